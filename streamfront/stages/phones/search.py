"""Keyword spotting: a search of the phone network's output for wake words and commands."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import IntRow, Row, Table, kernel
from streamfront.stages.networks.filterbank import WidebandStage
from streamfront.stages.phones.dictionary import SILENCE
from streamfront.stages.phones.network import AHEAD, LABELS, STEP_S, STEPPED, phone_model
from streamfront.stages.phones.paths import (
    HISTORY,
    SOUND,
    SOUND_WEIGHT,
    START,
    crowding_cost,
    extend_paths,
    states_of,
    weigh_step,
)
from streamfront.stages.phones.spelling import spell
from streamfront.stages.phones.tolerance import DECADES, Tolerances

MOST_PHRASES = 16
"""Of wake words, and of commands."""
FIELDS = "number", "score", "start_ago_s", "end_ago_s"

_STATES = 1024
_COMMAND_DECADES = 1.2  # a command is heard only now and then, and a false one does little harm
_WAKE_COSTS, _COMMAND_COSTS = (0.5, 26), (1.2, 12)
"""A tolerance's least for each phone, and its most in all. More would admit another word in a long phrase."""
_SETTLING_STEPS, _MOST_WAITING_STEPS, _LONGEST_PHONE_STEPS = 3, 20, 12
_SOUNDING_COST, _RIVAL_COST = 0.75 * SOUND_WEIGHT, 1.5
_SPOKEN = -0.7  # the log probability of silence under which speech is going on
_NUMBER, _SCORE, _CREDIT, _START, _END, _MARK = range(6)


class _Ways(NamedTuple):
    """Each way to say each phrase."""

    phones: IntRow
    firsts: IntRow
    numbers: IntRow
    usual_costs: Row
    costs_a_score: Row


class _State(NamedTuple):
    credits: Row
    ages: Row
    """The steps since each path began."""
    powers: Row
    best: Row
    """The saying that is about to be reported: its number, score and credit, and the ages of its start and ends."""


class PhraseSearch(WidebandStage):
    """Finds typed phrases, each saying once, about 0.3 s after its end.

    In that frame it gives the phrase's `number`, counted from 1 through `wake` and then `commands`; its `score`, which
    is 1 less the lowest sensitivity that hears it; and how many seconds before the frame it began and ended.
    Other frames are zeros.
    """

    type: Literal["phrase_search"] = "phrase_search"
    source: Reads = "phones.logs"
    target: Writes = "phrases"
    wake: tuple[str, ...] = Field(default=(), max_length=MOST_PHRASES)
    """Wake words: English words, or a `Phrase`'s text."""
    commands: tuple[str, ...] = Field(default=(), max_length=MOST_PHRASES)
    """Phrases that may be as short as "stop", and are heard more readily."""
    sensitivity: float = Field(default=0.5, ge=0, le=1)
    """A third more gives about ten times the false wakes."""

    @field_validator("wake", "commands")
    @classmethod
    def _spelled(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(str(spell(text)) for text in texts)

    def design(self, grid: Grid, logs: Signal) -> Design:
        if "phones.lag_s" not in logs.analysis or grid.hop_s > STEP_S:
            raise ConfigError("it reads the `logs` of a phone_network stage, with a hop_ms of at most 30")
        tolerances = Tolerances.of(phone_model(logs.analysis["phones.model"], logs.analysis["phones.edition"]))
        phrases = [*(spell(text).for_waking() for text in self.wake), *map(spell, self.commands)]
        rows = []
        for number, phrase in enumerate(phrases, 1):
            is_command = number > len(self.wake)
            least, most = _COMMAND_COSTS if is_command else _WAKE_COSTS
            for way, (cost, slope) in zip(phrase.ways, tolerances.lines(phrase), strict=True):
                rows.append(
                    (number, min(max(cost + is_command * _COMMAND_DECADES * slope, least * len(way)), most), slope)
                )
        phones, firsts = states_of([way for phrase in phrases for way in phrase.ways])
        if not 0 < len(phones) <= _STATES:
            raise ConfigError(f"its phrases have {len(phones)} sounds in all their ways; it takes 1 to {_STATES}")
        numbers, costs, slopes = np.array(rows, np.float32).T.copy()
        return Design(
            _phrase_search,
            outputs=[Signal(len(FIELDS), labels=FIELDS)],
            coefficients={
                "ways": _Ways(phones, firsts, numbers.astype(np.int64), costs, DECADES * slopes),
                "least_score": 1 - self.sensitivity,
                "lag_s": float(logs.analysis["phones.lag_s"]),
            },
            state={"credits": _STATES, "ages": _STATES, "powers": HISTORY, "best": 6},  # the same for any phrases
            scratch={"costs": (3, LABELS)},
            cost=4 * len(phones),
        )


@inline
def _has_rival(ways: _Ways, state: _State, is_spoken: bool) -> bool:
    """Whether another phrase, begun no later, is going as well, as "next song" is when "next" has been heard.

    While speech goes on, so may the phrase itself, if the best path got to its end by skipping phones.
    """
    credits, ages, _, best = state
    for way in range(len(ways.numbers)):
        is_other = ways.numbers[way] != best[_NUMBER]
        if is_other or is_spoken:
            least = best[_CREDIT] + (-_RIVAL_COST if is_other else _RIVAL_COST)
            for at in range(ways.firsts[way], ways.firsts[way + 1] - 1):
                if ages[at] > best[_END] + 4 and credits[at] > least:
                    return True
    return False


@kernel
def _phrase_search(
    logs: Row, found: Row, ways: _Ways, least_score: float, lag_s: float, state: _State, costs: Table
) -> None:
    credits, ages, powers, best = state
    for i in range(len(found)):
        found[i] = 0
    if not logs[STEPPED]:
        return
    weigh_step(logs, costs, powers)
    for i in range(_START, _MARK + 1):
        best[i] = best[i] + 1 if best[_NUMBER] else 0
    for way in range(len(ways.numbers)):
        last = ways.firsts[way + 1] - 1
        extend_paths(costs, ways.phones, ways.firsts[way], last, credits, ages)
        score = 0.5 + (ways.usual_costs[way] - START + credits[last]) / ways.costs_a_score[way]
        if score > least_score:
            score -= crowding_cost(powers, ages[last]) / ways.costs_a_score[way]
        overlaps = not best[_NUMBER] or ages[last] > best[_END]
        is_better = not best[_NUMBER] or score > best[_SCORE]
        goes_on = ways.numbers[way] != best[_NUMBER] and credits[last] > best[_CREDIT] - _RIVAL_COST
        if score > least_score and overlaps and (is_better or (goes_on and best[_MARK] > _SETTLING_STEPS)):
            best[_NUMBER], best[_SCORE], best[_CREDIT] = ways.numbers[way], score, credits[last]
            best[_START], best[_END], best[_MARK] = ages[last], 0, 0
        elif ways.numbers[way] == best[_NUMBER] and best[_END] <= 2 and best[_MARK] < _LONGEST_PHONE_STEPS:
            sound = costs[SOUND, ways.phones[last]]
            if sound < min(_SOUNDING_COST, costs[SOUND, SILENCE]):  # its last phone goes on
                best[_END] = 0
    is_spoken = logs[LABELS + SILENCE] < _SPOKEN and best[_END] < _LONGEST_PHONE_STEPS
    if best[_END] < _SETTLING_STEPS or (best[_END] < _MOST_WAITING_STEPS and _has_rival(ways, state, is_spoken)):
        return
    found[0], found[1] = best[_NUMBER], min(best[_SCORE], 1)
    found[2], found[3] = lag_s + (best[_START] + 0.5) * STEP_S, lag_s + (best[_END] - 0.5) * STEP_S
    best[_NUMBER] = 0
    for at in range(len(ways.phones)):
        credits[at] = 0 if ages[at] > best[_END] + 1 else credits[at]
    for ago in range(AHEAD + int(min(best[_END], HISTORY)), HISTORY):  # a command may follow in the same breath
        powers[ago] = 0
