"""The training recordings of a data folder, with some speakers and noises held out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import StreamfrontError
from streamfront.lab.corpus.activity import HOP, RATE, Flags, activity, band_energies
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.rooms import read_rooms

T = TypeVar("T")

_OPTIONAL = "voices/train", "sounds/train", "music/train", "rooms"
_HELD_OUT_EVERY = 12
_CLEAN_RANGE_DB = 35
THROATY = re.compile("voice|laugh|cheer|sneeze|cough|snore|emote|fatigue|baby|dog|rooster|monkey|animal|leopard|squeak")
"""Matches the names of sounds that come out of a throat, or seem to."""


@dataclass(frozen=True)
class Spoken:
    """Clean speech, and whether each 10 ms of it is speech."""

    samples: Samples
    speech: Flags


@dataclass(frozen=True)
class Corpus:
    """Recordings at 16 kHz, by kind."""

    sentences: Sequence[Spoken]
    words: Sequence[Sequence[Spoken]]
    """By speaker."""
    ambient: Sequence[Samples]
    events: Sequence[Samples]
    music: Sequence[Samples]
    calls: Sequence[Samples] = ()
    """The noises that come out of a throat."""
    rooms: Sequence[Samples] = ()
    """Measured room impulse responses."""


def read(data: Path) -> tuple[Corpus, Corpus]:
    """The training and the held-out recordings of the required folders. Their music is too scarce to hold any out."""
    sentences = [_spoken(path) for path in audio_files(data / "read-speech/train")]
    speakers = defaultdict(list)
    for path in audio_files(data / "commands"):
        if _is_clean(word := _spoken(path)):
            speakers[path.name.partition("_")[0]].append(word)
    ambient, events, music = (
        _audible(audio_files(data / "noise/train" / kind)) for kind in ("ambient", "events", "music")
    )
    training, held = (
        Corpus(_part(sentences, out), _part([*speakers.values()], out), _part(ambient, out), _part(events, out), music)
        for out in (False, True)
    )
    if not all(
        part.sentences and part.words and part.ambient and part.events and part.music for part in (training, held)
    ):
        raise StreamfrontError(f"{data} has too few usable recordings: each kind needs two, to hold one out")
    return training, held


def read_broadly(data: Path) -> tuple[Corpus, Corpus]:
    """As `read`, with those of `voices/train`, `sounds/train`, `music/train` and `rooms/` that exist.

    Whole speakers, pieces and rooms are held out. If no piece of music can be, the held-out scenes have that of `read`.
    """
    voices, sounds, music, rooms = (_optional(data / name) for name in _OPTIONAL)
    unnamed = [path for path in voices if path.parent.name == "picovoice"]  # their speakers recur under other names
    voices = [path for path in voices if path.parent.name != "picovoice"]
    training, held = (
        replace(
            old,
            sentences=[*old.sentences, *map(_spoken, _named_part(voices, out) + ([] if out else unnamed))],
            ambient=[*old.ambient, *_audible(_named_part(sounds, out))],
            music=[*([] if out else old.music), *_audible(_named_part(music, out))] or old.music,
            rooms=read_rooms(data, held_out=out) if rooms else (),
        )
        for out, old in zip((False, True), read(data), strict=True)
    )
    return training, held


def read_all(data: Path) -> tuple[Corpus, Corpus]:
    """As `read_broadly`, with calls, and a long recording once for each few seconds of it.

    A folder that holds no more than `read` needs is read so.
    """
    if not any((data / name).exists() for name in _OPTIONAL):
        return read(data)
    events, sounds = audio_files(data / "noise/train/events"), _optional(data / "sounds/train")
    training, held = (
        replace(
            corpus,
            sentences=[s for s in corpus.sentences if s.speech.any() for _ in range(len(s.samples) // (6 * RATE) + 1)],
            calls=_calls(_part(events, out)) + _calls(_named_part(sounds, out)),
        )
        for out, corpus in zip((False, True), read_broadly(data), strict=True)
    )
    return training, held


def _optional(folder: Path) -> list[Path]:
    """The recordings in a folder that may be absent. One that is there and holds none is an error."""
    return audio_files(folder) if folder.exists() else []


def _calls(paths: Sequence[Path]) -> list[Samples]:
    """The recordings whose names suggest a throat. A long one counts once for each two seconds of it."""
    calls = _audible([path for path in paths if THROATY.search(f"{path.parent.name}/{path.stem}")])
    return [call for call in calls for _ in range(len(call) // (2 * RATE) + 1)]


def _audible(paths: Sequence[Path]) -> list[Samples]:
    return [samples for path in paths if (samples := read_mono(path, RATE)).any()]


def _named_part(paths: Sequence[Path], held_out: bool) -> list[Path]:
    """Files whose names differ only by a final number stay together."""
    groups = defaultdict(list)
    for path in paths:
        groups[re.sub(r"-\d$", "", path.stem)].append(path)
    return [path for group in _part([*groups.values()], held_out, 2 * _HELD_OUT_EVERY) for path in group]


def _part(items: Sequence[T], held_out: bool, every: int = _HELD_OUT_EVERY) -> list[T]:
    return [item for number, item in enumerate(items) if (number % every == 1) == held_out]


def _spoken(path: Path) -> Spoken:
    samples = read_mono(path, RATE)
    samples = np.pad(samples, (0, max(-len(samples) % HOP, RATE // 4 - len(samples))))
    return Spoken(samples, activity(samples))


def _is_clean(word: Spoken) -> bool:
    """Whether the rule's labels can be trusted, and the word can stand for speech without noise."""
    quiet, loud = np.percentile(band_energies(word.samples)[:, 2:].sum(axis=1), [20, 98])
    return bool(word.speech.sum() >= 10 and loud > quiet * 10 ** (_CLEAN_RANGE_DB / 10))
