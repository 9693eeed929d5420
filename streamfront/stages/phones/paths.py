"""The cheapest paths through phrases, step by step: a Viterbi search in which a phrase may begin anywhere.

A path's cost is the log of how much likelier the network finds its own best guess. The live search and the fitting
of tolerances both run this code.
"""

from collections.abc import Sequence

import numpy as np

from streamfront.native.compiler import inline
from streamfront.native.kernel import IntRow, Row, Table
from streamfront.stages.phones.dictionary import PHONES, SILENCE, Pronunciation
from streamfront.stages.phones.network import LABELS

ENTER, HOLD, SOUND = range(3)
"""The rows of a step's costs: of marking each phone, of not marking the next, and of its being the one that sounds."""
START = 100.0
"""A path holds this less its cost, so that a state of zeros holds none."""

_MOST_MARK_COST, _MOST_SOUND_COST, _SOUND_WEIGHT = 8.0, 6.0, 0.2
_WAITING_COST, _PAUSE_COST = 0.03, 0.15
_NO_PAUSE_COST, _PAUSE_MEMORY = 3.0, 0.8


def states_of(ways: Sequence[Pronunciation]) -> tuple[IntRow, IntRow]:
    """The phones of all these in a row, and where each one's begin, with the row's length last."""
    phones = np.array([PHONES.index(phone) for way in ways for phone in way], np.int64)
    return phones, np.cumsum([0, *map(len, ways)], dtype=np.int64)


@inline
def weigh_step(logs: Row, costs: Table, busy: Row) -> None:
    """From both heads' log probabilities to a step's costs. Silence's place under `ENTER` has the cost of beginning.

    People pause before they address a device, and in talk a chance match seldom follows a pause. `busy` tracks that.
    """
    best_mark, best_sound = logs[0], logs[LABELS]
    for phone in range(LABELS):
        best_mark, best_sound = max(best_mark, logs[phone]), max(best_sound, logs[LABELS + phone])
    for phone in range(LABELS):
        costs[SOUND, phone] = _SOUND_WEIGHT * min(best_sound - logs[LABELS + phone], _MOST_SOUND_COST)
        costs[ENTER, phone] = min(best_mark - logs[phone], _MOST_MARK_COST) + costs[SOUND, phone]
        costs[HOLD, phone] = min(best_mark - max(logs[phone], logs[SILENCE]), _MOST_MARK_COST) + _WAITING_COST
    costs[SOUND, SILENCE] += _PAUSE_COST
    costs[ENTER, SILENCE] = _NO_PAUSE_COST * busy[1]
    busy[1] = busy[0]
    busy[0] = _PAUSE_MEMORY * busy[0] + (1 - _PAUSE_MEMORY) * (1 - np.exp(logs[LABELS + SILENCE]))


@inline
def extend_paths(costs: Table, phones: IntRow, first: int, last: int, credits: Row, ages: Row) -> None:
    """Advance the paths through the phones `first` to `last` by a step. A path reaches the last only for that step."""
    credits[last] = 0
    for state in range(last, first - 1, -1):
        phone, following = phones[state], phones[min(state + 1, last)]
        sound = min(costs[SOUND, phone], costs[SOUND, following], costs[SOUND, SILENCE])
        held = max(credits[state] - costs[HOLD, phone] - sound, 0)
        before, age = (credits[state - 1], ages[state - 1]) if state > first else (START - costs[ENTER, SILENCE], 0)
        entered = before - costs[ENTER, phone]
        credits[state], ages[state] = max(entered, held), (age if entered > held else ages[state]) + 1
