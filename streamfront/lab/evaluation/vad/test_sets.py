"""The test set for voice activity detection: labelled speech of several kinds, and sounds that are not speech."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.mixing import Samples, active_power, at_level
from streamfront.lab.corpus.public.labels import read_samples
from streamfront.lab.corpus.public.layout import recordings_of
from streamfront.lab.corpus.public.reading import labelled, read_spoken
from streamfront.lab.corpus.recordings import Spoken
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.lab.evaluation.detectors import frame_times
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import add_noise, read_babble, read_noises

SNRS_DB = (20, 10, 0)
FAINT_SNRS_DB = (-10, -5, 0, 5)
UNSTEADY_SNR_DB = -8

_SENTENCES_PER_STREAM = 3
_ROOM_SNR_DB = 15
_OPENING_FRAMES, _OPENINGS_PER_STREAM = 150, 8
_CHILD = re.compile(r"-age(0\d|1[0-2])$")


@dataclass(frozen=True)
class VadTestSet:
    """Everything that `evaluate vad` scores, at 16 kHz, with labels for each 10 ms."""

    meetings: Sequence[Spoken]
    clean: Sequence[Spoken]
    noisy: Mapping[int, Sequence[Spoken]]
    """The clean streams at each SNR, with the noises taking turns."""
    hard: Mapping[str, Sequence[Spoken]]
    """The clean streams in conditions that detectors find hard, by name."""
    unsteady: Sequence[Spoken]
    """Some of the clean streams, so far under noise that a detector is unsure, for counting dips in its score."""
    noises: Mapping[str, Sequence[Samples]]
    """Sounds with no speech, by kind, for counting false alarms."""
    voices: Mapping[str, Sequence[Spoken]]
    """Speech that is easy to miss, by kind."""


def read_test_set(data: Path, seed: int = 0) -> VadTestSet:
    """The test material of a data folder: `meetings/`, `read-speech/test` and `noise/test`.

    The test parts of `music/`, `sounds/` and `voices/`, the held-out `rooms/`, and what `public/` keeps out of
    training, are added where they exist.
    """
    meetings, rng = read_meetings(data / "meetings"), np.random.default_rng(seed)
    sentences = {path: read_mono(path, RATE) for path in audio_files(data / "read-speech/test")}
    clean = with_pauses([*sentences.values()], rng)
    recorded = [*read_noises(data / "noise/test", RATE).values()]
    babble = read_babble(data / "read-speech/test", RATE, seed)
    noisy = {snr_db: mixed(clean, [*recorded, babble], snr_db, rng) for snr_db in SNRS_DB}
    noises = {kind: [*_read_part(data, kind).values()] for kind in ("music", "sounds")}
    noises |= {"noise": recorded, "babble": [babble]}
    noises["songs"] = [*map(read_samples, recordings_of(data, "test", "songs"))]
    noises["household"] = [*map(read_samples, recordings_of(data, "validation", "sounds"))]
    rooms = read_rooms(data, held_out=True) if (data / "rooms").is_dir() else []
    voices = _by_speaker(_read_part(data, "voices")) | _altered(clean, rooms, rng)
    hard, unsteady = hard_conditions(clean, recorded, rooms, rng), mixed(clean[::3], recorded, UNSTEADY_SNR_DB, rng)
    voices["Conversation"] = [read_spoken(*each) for each in labelled(data, "test", "speech").items()]
    voices["Wake words"] = [read_spoken(*each) for each in labelled(data, "test", "words").items()]
    noises = {kind: some for kind, some in noises.items() if some}
    voices = {kind: some for kind, some in voices.items() if some}
    return VadTestSet(meetings, clean, noisy, hard, unsteady, noises, voices)


def hard_conditions(
    clean: Sequence[Spoken], noises: Sequence[Samples], rooms: Sequence[Samples], rng: np.random.Generator
) -> dict[str, list[Spoken]]:
    """Faint speech in loud noise; new streams that open anywhere in that; and far talkers, if there are rooms."""
    shares = ((clean[first :: len(FAINT_SNRS_DB)], snr_db) for first, snr_db in enumerate(FAINT_SNRS_DB))
    faint = [stream for streams, snr_db in shares for stream in mixed(streams, noises, snr_db, rng)]
    hard = {"Faint": faint, "Opening": [_opening(stream, rng) for stream in faint for _ in range(_OPENINGS_PER_STREAM)]}
    if rooms:
        far = [Spoken(effects.in_measured_room(r.samples, effects.pick(rng, rooms), 2), r.speech) for r in clean]
        hard["Rooms"] = mixed(far, noises, _ROOM_SNR_DB, rng)
    return hard


def _opening(stream: Spoken, rng: np.random.Generator) -> Spoken:
    start = int(rng.integers(max(len(stream.speech) - _OPENING_FRAMES, 1)))
    end = start + _OPENING_FRAMES
    return Spoken(stream.samples[start * HOP : end * HOP], stream.speech[start:end])


def _read_part(data: Path, kind: str) -> dict[str, Samples]:
    folder = data / kind / "test"
    return {path.stem: read_mono(path, RATE) for path in (audio_files(folder) if folder.is_dir() else ())}


def _by_speaker(voices: Mapping[str, Samples]) -> dict[str, list[Spoken]]:
    """A file's name ends in its speaker's age, who then speaks English, or in its language."""
    kinds = defaultdict(list)
    for name, samples in voices.items():
        adult = "English" if re.search(r"-(en|age\d+)$", name) else "Other languages"
        kinds["Children" if _CHILD.search(name) else adult].append(Spoken(samples, activity(samples)))
    return dict(sorted(kinds.items()))


def _altered(clean: Sequence[Spoken], rooms: Sequence[Samples], rng: np.random.Generator) -> dict[str, list[Spoken]]:
    """The clean streams at a level in dBFS, over hiss that is so many decibels weaker."""
    kinds: dict[str, tuple[Callable[[Samples], Samples], float, float]] = {
        "Quiet": (lambda samples: samples, -55, 20),
        "Whispered": (lambda samples: effects.whispered(samples, rng), -40, 25),
    }
    if rooms:
        kinds["Distant"] = lambda samples: effects.in_measured_room(samples, effects.pick(rng, rooms), 2), -40, 18
    hiss = [effects.white(rng, 60 * RATE)]
    return {
        kind: mixed([Spoken(at_level(alter(r.samples), level_db, RATE), r.speech) for r in clean], hiss, snr_db, rng)
        for kind, (alter, level_db, snr_db) in kinds.items()
    }


def read_meetings(folder: Path) -> list[Spoken]:
    """The recordings in a folder, labelled by the speaker turns in its `speech.rttm`."""
    files, turns = audio_files(folder), _read_turns(folder / "speech.rttm")
    if absent := set(turns) - {path.stem for path in files}:
        raise EvaluationError(f"speech.rttm names {min(absent)!r}, but {folder} has no such recording")
    recordings = []
    for path in files:
        samples = read_mono(path, RATE)
        times = frame_times(len(samples) // HOP)
        speech = np.zeros(len(times), np.bool_)
        for start, length in turns.get(path.stem, []):
            speech |= (start <= times) & (times < start + length)
        recordings.append(Spoken(samples, speech))
    return recordings


def _read_turns(path: Path) -> dict[str, list[tuple[float, float]]]:
    try:
        lines = path.read_text("utf-8-sig", "replace").splitlines()
    except OSError as error:
        raise EvaluationError(f"{path} cannot be read: {error.strerror}") from None
    turns = defaultdict(list)
    for number, fields in enumerate(map(str.split, lines), 1):
        if fields[:1] == ["SPEAKER"]:
            try:
                turns[fields[1]].append((float(fields[3]), float(fields[4])))
            except (IndexError, ValueError):
                raise EvaluationError(
                    f"{path}, line {number}: expected SPEAKER, file, channel, start, length"
                ) from None
    if not turns:
        raise EvaluationError(f"{path} has no SPEAKER line")
    return turns


def with_pauses(sentences: Sequence[Samples], rng: np.random.Generator) -> list[Spoken]:
    """Streams of a few sentences each, with one to three seconds of silence around every one."""
    streams = []
    for first in range(0, len(sentences), _SENTENCES_PER_STREAM):
        samples, speech = [], []
        for sentence in sentences[first : first + _SENTENCES_PER_STREAM]:
            labels, pause = activity(sentence), rng.integers(50, 150, 2)
            samples.append(np.pad(np.pad(sentence, (0, HOP))[: len(labels) * HOP], pause * HOP))
            speech.append(np.pad(labels, pause))
        streams.append(Spoken(np.concatenate(samples), np.concatenate(speech)))
    return streams


def mixed(clean: Sequence[Spoken], noises: Sequence[Samples], snr_db: float, rng: np.random.Generator) -> list[Spoken]:
    """Each stream in the next of the noises, scaled down if it would clip."""
    noisy = []
    for stream, noise in zip(clean, itertools.cycle(noises)):
        samples = add_noise(stream.samples, noise, active_power(stream.samples, RATE), snr_db, rng)
        noisy.append(Spoken(samples / max(np.abs(samples).max(), np.float32(1)), stream.speech))
    return noisy
