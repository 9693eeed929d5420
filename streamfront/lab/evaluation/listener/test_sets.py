"""Scenes for the listener: a person in a measured room, with noise, a television, or the device's own loudspeaker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus import devices
from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.effects import at_drr, peaking_at, pick, white
from streamfront.lab.corpus.mixing import Samples, at_level, excerpt
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.lab.corpus.speakers import files_by_speaker, read_speech
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import add_noise

LEVEL_DB = -30
"""The person's level at the microphone, in dBFS."""

_HISS = 10 ** (-75 / 20)
_LEAST_S, _MOST_S, _MOST_FILES = 7, 20, 60


class Scene(NamedTuple):
    """A recording at 16 kHz."""

    microphone: Samples
    spans: list[tuple[float, float]]
    """When each thing that the person says begins and ends, in seconds."""
    reference: Samples | None = None


@dataclass(frozen=True)
class Sources:
    """The recordings that scenes are mixed from. Speech is trimmed to where it is, by its energy."""

    voices: Sequence[Samples]
    short_words: Sequence[Samples]
    wake_words: Mapping[str, Sequence[Samples]]
    rooms: Sequence[Samples]
    noises: Sequence[Samples]
    music: Sequence[Samples]
    sounds: Sequence[Samples]
    chimes: Sequence[Samples]
    coughs: Sequence[Samples]

    @classmethod
    def read(cls, data: Path, wake_words: Path | None, *, for_tuning: bool = False) -> Self:
        """The test speakers, noises and rooms of a data folder, or else those that training uses."""
        side = "train" if for_tuning else "test"
        speakers = [*files_by_speaker([data / "read-speech" / side, data / "voices" / side]).values()]
        voices = [read_speech(paths, _MOST_S) for paths in speakers[:: max(len(speakers) // (2 * _MOST_FILES), 1)]]
        voices = [voice for voice in voices if len(voice) >= _LEAST_S * RATE]
        if len(voices) < 2:
            raise EvaluationError(f"{data} needs two {side} speakers with {_LEAST_S} s of speech")
        folders = sorted(path for path in wake_words.iterdir() if path.is_dir()) if wake_words else []
        if wake_words and not folders:
            raise EvaluationError(f"{wake_words} must hold a folder of recordings for each wake word, named after it")
        sounds = [*audio_files(data / "sounds" / side), *audio_files(data / "noise" / side)]
        coughs = "sneeze" if for_tuning else "cough"
        return cls(
            voices,
            [*map(trimmed, _some(audio_files(data / "commands")[for_tuning::2]))],
            {folder.name: [trimmed(read_mono(path, RATE)) for path in audio_files(folder)] for folder in folders},
            read_rooms(data, held_out=not for_tuning),
            _some(audio_files(data / "noise" / side)),
            _some(audio_files(data / "music" / side)),
            _some(sounds),
            [trimmed(read_mono(path, RATE)) for path in sounds if ("bell" if for_tuning else "ringtone") in str(path)],
            [clip for path in sounds if coughs in str(path) for clip in _clips(read_mono(path, RATE))],
        )

    def phrase(self, voice: Samples, seconds: float, rng: Generator) -> Samples:
        """About this much of a voice, from a random place."""
        start = rng.integers(max(len(voice) - int(seconds * RATE), 1))
        return trimmed(voice[start : start + int(seconds * RATE)])

    def scene(self, script: Sequence[Samples | float], rng: Generator, snr_db: float = 25) -> Scene:
        """A person near the microphone says these things, with pauses of these seconds between."""
        parts = [at_level(p, LEVEL_DB, RATE) if isinstance(p, np.ndarray) else _silence(p) for p in script]
        ends = np.cumsum([*map(len, parts)]) / RATE
        spoken = [isinstance(part, np.ndarray) for part in script]
        spans = [
            (float(end - len(p) / RATE), float(end))
            for p, end, is_speech in zip(parts, ends, spoken, strict=True)
            if is_speech
        ]
        heard = self.in_room(np.concatenate(parts), rng.uniform(3, 12), LEVEL_DB, rng)
        heard = add_noise(heard, pick(rng, self.noises), 10 ** (LEVEL_DB / 10), snr_db, rng)
        return Scene(heard + white(rng, len(heard)) * np.float32(_HISS), spans)

    def in_room(self, dry: Samples, drr_db: float, level_db: float, rng: Generator) -> Samples:
        """Through a measured response, whose reflections are scaled to this ratio of direct to reverberant sound."""
        return at_level(at_drr(dry, pick(rng, self.rooms), drr_db), level_db, RATE)

    def with_echo(self, scene: Scene, played: Samples, over_db: float, rng: Generator, patchy: bool = False) -> Scene:
        """With the echo of a distorting loudspeaker, 20 to 200 ms late, that plays this from the first sample.

        `patchy` leaves it as a device's own canceller would.
        """
        reference = peaking_at(np.resize(played, len(scene.microphone)), rng.uniform(0.3, 0.9))
        sound = devices.delayed(devices.distorted(reference, rng), int(rng.uniform(0.02, 0.2) * RATE))
        echo = at_level(devices.through(sound, pick(rng, self.rooms)), LEVEL_DB + over_db, RATE)
        echo = devices.half_cancelled(echo, rng) if patchy else echo
        return Scene(np.clip(scene.microphone + echo, -1, 1), scene.spans, reference)

    def playback(self, kind: str, rng: Generator, besides: Samples | None = None) -> Samples:
        """A `song`, or a `reply` in a voice other than `besides`."""
        choices = self.music if kind == "song" else [voice for voice in self.voices if voice is not besides]
        return excerpt(pick(rng, choices), _MOST_S * RATE, rng)


def trimmed(samples: Samples) -> Samples:
    """Clean speech, from its first sound to its last."""
    (spoken,) = activity(samples).nonzero()
    return samples[spoken[0] * HOP : (spoken[-1] + 1) * HOP] if len(spoken) else samples


def _clips(samples: Samples) -> list[Samples]:
    """The first second of each sound that follows 0.2 s of quiet."""
    (sounding,) = activity(samples).nonzero()
    return [trimmed(samples[start * HOP :][:RATE]) for start in sounding[np.diff(sounding, prepend=-np.inf) > 20]]


def _some(paths: Sequence[Path]) -> list[Samples]:
    return [read_mono(path, RATE) for path in paths[:: -(-len(paths) // _MOST_FILES)]]


def _silence(seconds: float) -> Samples:
    return np.zeros(round(seconds * RATE), np.float32)
