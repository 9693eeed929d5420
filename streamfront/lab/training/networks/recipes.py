"""What each network is trained on, and how."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamfront.lab.corpus import lookalikes, recordings, sounds
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.training.networks.detector import Detector
from streamfront.lab.training.networks.masker import Masker
from streamfront.lab.training.networks.network import Network
from streamfront.lab.training.networks.scenes import World
from streamfront.lab.training.networks.talks import Talkers
from streamfront.lab.training.run import Schedule


class Recipe(NamedTuple):
    network: Callable[[], Network]
    read: Callable[[Path], tuple[Corpus, Corpus]]
    world: World
    schedule: Schedule
    frames: int
    """How much of each stream one step learns from."""
    talks_a_step: float
    most_talks: int


_SCHEDULE = Schedule(3e-3, rising_steps=40, falling_share=0.85, last_share=0.005, every=1)
_BRIEF = (
    *2 * [sounds.breaths],
    *2 * [sounds.knocks],
    sounds.rustles,
    *2 * [sounds.events],
    sounds.textures,
)

# Rooms in which people talk now and then, and much else goes on.
_ROOMS = World(
    longest_frames=3400,
    levels_db=(-60, -12),
    talkers=Talkers((0.4, 0.42, 0.1, 0.08), in_rooms=0.6, shrill=0.06, whispering=0.035),
    speechless=0.36,
    longest_gap_frames=800,
    crosstalk=0.2,
    murmurs=0.25,
    disturbed=0.5,
    narrow=0.33,
    sounds={
        sounds.steady: (0.03, -7),
        sounds.ambient: (0.11, -7),
        sounds.events: (0.05, -5),
        lookalikes.everyday: (0.14, -6),
        lookalikes.calls: (0.11, -4),
        lookalikes.wails: (0.045, -3),
        lookalikes.buzzes: (0.015, -5),
        sounds.strange: (0.05, -5),
        sounds.mimics: (0.025, -2),
        sounds.creatures: (0.015, -2),
        sounds.crowd: (0.06, -2),
        sounds.recorded_music: (0.17, -5),
        lookalikes.medley: (0.04, -4),
        sounds.music: (0.04, -4),
        sounds.knocks: (0.02, -5),
        sounds.rustles: (0.02, -2),
        sounds.breaths: (0.025, 0),
        sounds.textures: (0.02, -5),
        sounds.signals: (0.015, -5),
    },
    noises=(0.22, 0.58, 0.15, 0.05),
    snr_spans_db=(12, 14, 32),
    brief=(*_BRIEF, *3 * [lookalikes.everyday], lookalikes.calls),
    sounds_per_talk=1.2,
    pristine=0.35,
    changing=0.4,
    prompt=0.2,
    coarse=0.05,
)

# One talker at a time, nearly always in noise.
_NOISES = World(
    longest_frames=2400,
    levels_db=(-60, -15),
    talkers=Talkers((0.36, 0.14, 0.2, 0.3), in_rooms=0.3),
    speechless=0.03,
    longest_gap_frames=200,
    crosstalk=0,
    murmurs=0,
    disturbed=0.15,
    narrow=0.55,
    sounds={
        sounds.steady: (0.12, -5),
        sounds.ambient: (0.19, -5),
        sounds.events: (0.09, -4),
        sounds.babble: (0.32, -3),
        sounds.recorded_music: (0.04, -3),
        sounds.music: (0.09, -3),
        sounds.knocks: (0.04, -4),
        sounds.rustles: (0.03, -2),
        sounds.breaths: (0.01, 0),
        sounds.textures: (0.06, -4),
        sounds.signals: (0.01, -4),
    },
    noises=(0.08, 0.55, 0.28, 0.09),
    snr_spans_db=(12, 15, 30),
    brief=_BRIEF,
)

RECIPES = {
    "vad": Recipe(Detector, recordings.read_all, _ROOMS, _SCHEDULE._replace(every=3), 192, 0.6, 14_000),
    "mask": Recipe(Masker, recordings.read, _NOISES, _SCHEDULE, 80, 0.25, 5000),
}
