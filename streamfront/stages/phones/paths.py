"""The cheapest paths through phrases, step by step: a Viterbi search in which a phrase may begin anywhere.

A path's cost is the log of how much likelier the network finds its own best guess. The live search and the fitting
of tolerances both run this code.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamfront.core.stage import QUIETEST
from streamfront.native.compiler import inline
from streamfront.native.kernel import IntRow, Row, Table
from streamfront.stages.phones.dictionary import PHONES, SILENCE, Pronunciation
from streamfront.stages.phones.network import AHEAD, LABELS, POWER

ENTER, HOLD, SOUND = range(3)
"""The rows of a step's costs: of marking each phone, of not marking the next, and of its being the one that sounds."""
START = 100.0
"""A path holds this less its cost, so that a state of zeros holds none."""

HISTORY = 128
"""The steps for which the speech's power is kept."""
SOUND_WEIGHT = 0.05

PHONE_BONUS = 0.8  # the network leaves out more phones than it makes up
_MOST_MARK_COST, _MOST_SOUND_COST, _PAUSE_COST = 12.0, 6.0, 0.12
_CROWDING_COST, _CLEAR_DB, _CROWDED_DB = 9.0, -18.0, -2.0
_GAP_STEPS, _BEFORE_STEPS = 2, 30


def states_of(ways: Sequence[Pronunciation]) -> tuple[IntRow, IntRow]:
    """The phones of all these in a row, and where each one's begin, with the row's length last."""
    phones = np.array([PHONES.index(phone) for way in ways for phone in way], np.int64)
    return phones, np.cumsum([0, *map(len, ways)], dtype=np.int64)


@inline
def weigh_step(logs: Row, costs: Table, powers: Row) -> None:
    """From the network's output to a step's costs. `powers` has the speech's power in each step, the newest first."""
    best_mark, best_sound = logs[SILENCE] - PHONE_BONUS, logs[LABELS + SILENCE]
    for phone in range(1, LABELS):
        best_mark, best_sound = max(best_mark, logs[phone]), max(best_sound, logs[LABELS + phone])
    for phone in range(LABELS):
        costs[SOUND, phone] = SOUND_WEIGHT * min(best_sound - logs[LABELS + phone], _MOST_SOUND_COST)
        costs[ENTER, phone] = min(best_mark - logs[phone], _MOST_MARK_COST) + costs[SOUND, phone]
        costs[HOLD, phone] = min(best_mark - max(logs[phone], logs[SILENCE] - PHONE_BONUS), _MOST_MARK_COST)
    costs[SOUND, SILENCE] += _PAUSE_COST
    for ago in range(HISTORY - 1, 0, -1):
        powers[ago] = powers[ago - 1]
    powers[0] = logs[POWER]
    powers[AHEAD] *= 1 - math.exp(logs[LABELS + SILENCE])


@inline
def crowding_cost(powers: Row, age: float) -> float:
    """The cost of speech in the second before a path of this age, by how loud it was against the path's own.

    People pause before they address a device, or speak over what goes on. A chance match in talk seldom does either.
    """
    start = AHEAD + int(min(max(age, 1), HISTORY - AHEAD - _GAP_STEPS - _BEFORE_STEPS))
    inside, before = QUIETEST, 0.0
    for ago in range(AHEAD, start):
        inside += abs(powers[ago]) / (start - AHEAD)
    for ago in range(start + _GAP_STEPS, start + _GAP_STEPS + _BEFORE_STEPS):
        before += abs(powers[ago]) / _BEFORE_STEPS
    ratio_db = 10 / math.log(10) * math.log(before / inside + QUIETEST)
    return _CROWDING_COST * min(max((ratio_db - _CLEAR_DB) / (_CROWDED_DB - _CLEAR_DB), 0), 1)


@inline
def extend_paths(costs: Table, phones: IntRow, first: int, last: int, credits: Row, ages: Row) -> None:
    """Advance the paths through the phones `first` to `last` by a step. A path reaches the last only for that step."""
    credits[last] = 0
    for state in range(last, first - 1, -1):
        phone, following = phones[state], phones[min(state + 1, last)]
        sound = min(costs[SOUND, phone], costs[SOUND, following], costs[SOUND, SILENCE])
        held = max(credits[state] - costs[HOLD, phone] - sound, 0)
        before, age = (credits[state - 1], ages[state - 1]) if state > first else (START, 0)
        entered = before - costs[ENTER, phone]
        credits[state], ages[state] = max(entered, held), (age if entered > held else ages[state]) + 1
