"""Rooms as an array hears them: simulated by the image method, or from the Aachen database's pairs of microphones."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import io, signal

from streamfront.audio.resample import resample
from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples

LINE = np.c_[np.zeros(4), 0.04 * np.arange(4), np.zeros(4)]
CIRCLE = 0.032 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
PAIR = LINE[::2]
"""The microphones' offsets, in metres."""

_LENGTH = 12_000
_SABINE_S = 0.6  # the responses then decay by 60 dB in about 0.7 s
_DISTANCES_M, _LEAST_ANGLE = (2, 4), np.radians(30)
_STEPS, _STEP_M, _STEP_S = 12, 0.15, 0.3


class Room(NamedTuple):
    """Impulse responses, by place, microphone and sample."""

    places: Samples
    """The person's, and two others'."""
    walk: Samples | None = None
    """A path from the person's place."""


def living_room(microphones: np.ndarray, rng: Generator, *, with_walk: bool = False) -> Room:
    """An array near a wall, and places 2 to 4 m away that lie at least 30 degrees apart."""
    with needs_extra("peers"):
        import pyroomacoustics as pra

    size = np.array([rng.uniform(5, 7), rng.uniform(4.5, 5.5), 2.7])
    centre, places = rng.uniform([0.6, 2, 0.9], [1.2, 3, 0.9]), list[np.ndarray]()
    while len(places) < 3:
        offset = (place := rng.uniform([0.4, 0.4, 1], [*size[:2] - 0.4, 1.7])) - centre
        angles = [abs(np.angle(complex(*offset[:2]) / complex(*(other - centre)[:2]))) for other in places]
        if _DISTANCES_M[0] < np.linalg.norm(offset) < _DISTANCES_M[1] and min(angles, default=np.pi) > _LEAST_ANGLE:
            places.append(place)
    step = np.array([0, _STEP_M * np.sign(size[1] / 2 - places[0][1]), 0])
    places += [places[0] + number * step for number in range(_STEPS * with_walk)]
    pra.random.seed(int(rng.integers(1 << 31)))
    walls = pra.Material(pra.inverse_sabine(_SABINE_S, size)[0])
    room = pra.ShoeBox(size, RATE, materials=walls, max_order=48, use_rand_ism=True, max_rand_disp=0.1)
    room.add_microphone_array((centre + microphones).T)
    for place in places:
        room.add_source(place)
    room.compute_rir()
    responses = np.array([[np.pad(one, (0, _LENGTH))[:_LENGTH] for one in own] for own in room.rir], np.float32)
    responses = responses.swapaxes(0, 1)
    return Room(responses[:3], responses[3:] if with_walk else None)


def aachen_room(folder: Path, name: str, rng: Generator) -> Room:
    """Three of a room's places, as two microphones 17 cm apart measured them with no head between."""
    numbers = rng.permutation(len([*folder.glob(f"air_binaural_{name}_0_0_*.mat")]))[:3] + 1
    files = [[folder / f"air_binaural_{name}_{side}_0_{number}.mat" for side in (0, 1)] for number in numbers]
    places = [[resample(io.loadmat(file)["h_air"][0].astype("f"), 48_000, RATE) for file in pair] for pair in files]
    return Room(np.array(places)[..., :_LENGTH])


def heard_at(dry: Samples, responses: Samples) -> Samples:
    """By microphone and sample, timed so that the direct sound reaches the first microphone with no delay."""
    onset = int(np.argmax(np.abs(responses[0]) > 0.4 * np.abs(responses[0]).max()))
    return np.asarray(signal.fftconvolve(dry[None], responses, axes=1)[:, onset : onset + len(dry)], np.float32)


def heard_walking(dry: Samples, walk: Samples, start_s: float) -> Samples:
    """The same for somebody who walks at half a metre a second from this time on, and stops at the path's end."""
    position = np.clip((np.arange(len(dry)) / RATE - start_s) / _STEP_S, 0, len(walk) - 1)
    shares = (np.maximum(1 - np.abs(position - step), 0).astype(np.float32) for step in range(len(walk)))
    return np.sum([heard_at(dry * share, responses) for share, responses in zip(shares, walk, strict=True)], axis=0)


def heard_diffuse(noises: Sequence[Samples], room: Room) -> Samples:
    """Three noises from all around: through each place's reverberation, without its first 50 ms."""
    return np.sum([heard_at(*pair) for pair in zip(noises, room.places[..., RATE // 20 :], strict=True)], axis=0)
