"""Scenes for an array: a person across a room, after some seconds of whatever else is heard there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import pick
from streamfront.lab.corpus.mixing import Samples, active_power, at_level, excerpt
from streamfront.lab.evaluation.array.rooms import Room, heard_at, heard_diffuse, heard_walking
from streamfront.lab.evaluation.listener.test_sets import LEVEL_DB, Sources

CONDITIONS = "quiet", "noise", "diffuse noise", "television"
LEAD_S, TAIL_S = 5.0, 1.5

_SELF_NOISE_DB = -45


class Scene(NamedTuple):
    microphones: Samples
    """By sample and microphone, at 16 kHz."""
    dry: Samples
    """What the person says, with no room."""
    spans: list[tuple[float, float]]
    """When each thing that anybody says begins and ends, in seconds."""


def scene(
    sources: Sources,
    room: Room,
    script: Sequence[Samples | float],
    condition: str,
    rng: Generator,
    *,
    down_db: float = 5,
    colleague: Sequence[int] = (),
) -> Scene:
    """The person says these things, with pauses of these seconds between, and walks if the room has a path.

    Args:
        sources: The noises, and the television's voices.
        room: The person's place, the television's or the colleague's, and the noise's.
        script: It comes after `LEAD_S` of the condition alone.
        condition: One of `CONDITIONS`.
        rng: Draws the other sound.
        down_db: How far that lies under the person.
        colleague: The places in the script of what somebody else says, just as loudly.
    """
    parts = [
        at_level(part, LEVEL_DB, RATE) if isinstance(part, np.ndarray) else np.zeros(round(part * RATE), np.float32)
        for part in (LEAD_S, *script, TAIL_S)
    ]
    ends = np.cumsum([*map(len, parts)]) / RATE
    spans = [(float(end - len(part) / RATE), float(end)) for part, end in zip(parts, ends, strict=True) if part.any()]
    dry, theirs = (
        np.concatenate([part * ((at - 1 in colleague) == is_other) for at, part in enumerate(parts)])
        for is_other in (False, True)
    )
    heard = _at(heard_at(dry, room.places[0]) if room.walk is None else heard_walking(dry, room.walk, LEAD_S), 0)
    if colleague:
        heard += _at(heard_at(theirs, room.places[1]), 0)
    if condition == "television":
        voices = [at_level(pick(rng, sources.voices), LEVEL_DB, RATE) for _ in range(2)]
        heard += _at(heard_at(excerpt(np.concatenate(voices), len(dry), rng), room.places[1]), -down_db)
    elif condition != "quiet":
        noise = pick(rng, sources.noises)
        noises = [excerpt(noise, len(dry), rng) for _ in room.places]
        heard += _at(
            heard_at(noises[0], room.places[2]) if condition == "noise" else heard_diffuse(noises, room), -down_db
        )
    heard += _at(rng.standard_normal(heard.shape, np.float32), _SELF_NOISE_DB)
    return Scene(np.ascontiguousarray(heard.T), dry, spans)


def _at(heard: Samples, over_db: float) -> Samples:
    """Scaled so that the first microphone has it at this level over the person's."""
    return heard * np.float32(10 ** ((LEVEL_DB + over_db) / 20) / (active_power(heard[0], RATE) + 1e-20) ** 0.5)
