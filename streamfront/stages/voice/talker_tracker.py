"""Following one talker by voice, level and nearness: the second edition of `foreground`.

It keeps two voices: the main talker's, and that of the last other talker, the rival. Each frame of speech adds evidence
to a bounded score, as in Page's CUSUM test, and two thresholds on that score give the verdict. Each second or so of
speech is then learned as one voice or the other, and a rival who is clearly nearer becomes the main talker.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import Design, MayRead, ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.errors import ModelError
from streamfront.native.compiler import inline
from streamfront.native.kernel import DoubleRow, Row, Table, kernel
from streamfront.native.maths import copy
from streamfront.stages.voice.talker_place import PLACES, place_evidence, remember_place
from streamfront.stages.voice.talker_tuning import Tuning
from streamfront.stages.voice.voice_statistics import (
    HEARD,
    LEAST_WEIGHT,
    LEVEL,
    NEARNESS,
    STATISTICS,
    WEIGHT,
    accumulate,
    cosine,
    level_weights,
    mean,
    measure,
    scale,
)

PERSON, UNDECIDED, OTHER = 1, 0, -1
"""The values of the signal `talker`."""

HISTORY_S, BLOCK_MS = 5, 50
"""How far back `Talker.follow` can reach, and how finely."""

MAIN, RIVAL, RECENT, CONTEXT, STRETCH = range(5)
"""The rows of `State.voices`: two voices, the last few syllables, the last second, and what is not yet learned."""
SCORE, VERDICT, HELD, SPOKEN_S, PAUSE_S, ABSENT_S, BEST_LEVEL, BEST_NEARNESS = range(8)
"""The values of `State.status`.

`HELD` is 1 if a program chose the voice. `ABSENT_S` counts others' speech since the main talker's last. The last two
are the main talker's level and nearness at their best, so that stepping back does not hand the floor to a television.
"""

_DECIDE_AFTER_S, _WORD_GAP_S, TURN_GAP_S = 0.7, 0.15, 0.4
_STRETCH_WEIGHT, _MAIN_WEIGHT, _RIVAL_WEIGHT = 0.6, 10.0, 4.0
_LEAST_MAIN_WEIGHT = 0.25  # so little may have been a cough or a bark: it shuts nobody out
_SETTLED_WEIGHT = 1.0  # the mean level and nearness of less speech are too unsteady to keep as a best
_DRIER_DB = 2.5  # a voice must be this much less reverberant to take over at once, so that a shout does not
_DRY_DB = 14.0  # beyond this nearness, estimates differ by the voice and not by the distance
_LOUDER_DB, _LOUDER_WEIGHT = 10.0, 3.5  # or else have this advantage, over 7 s of speech
_ABSENCE_S = 10.0  # for each unit of the main talker's weight, up to `follow_s`
_AS_NEAR_DB, _AS_DRY_DB = 3.0, 1.5


class State(NamedTuple):
    voices: Table
    status: DoubleRow
    history: Table
    """A ring of the statistics of each block of frames."""
    waiting: Row
    """A ring of the speech probability, for the look-ahead."""


class TalkerTracker(ModelStage):
    """The speech probability where the speech is the main talker's, and a verdict on whose it is.

    The main talker is the nearest, unless `Talker.follow` names one. It is no proof of identity.
    """

    type: Literal["talker_tracker"] = "talker_tracker"
    source: Reads = "voice.bands"
    speech: Reads = "speech"
    embedding: Reads = "voice.embedding"
    nearness: Reads = "voice.nearness"
    direction: MayRead = None
    """From an array's `direction` stage. Speech from the main talker's place is then more likely theirs."""
    target: Writes = "foreground"
    talker: Writes = "talker"
    """1 for the main talker, -1 for somebody else, and 0 in a pause or while it is not yet decided."""
    strictness: float = Field(default=0, ge=-1, le=1)
    """Above 0, fewer others get through and the main talker is missed more often. Try steps of 0.2."""
    follow_s: float = Field(default=20, ge=1, le=3600)
    """After this much of others' speech with none from the main talker, those who sound as near are heard too."""
    lookahead_ms: float = Field(default=40, ge=0, le=1000)
    """How much later speech a verdict may draw on. It adds to the latency."""
    model: ModelPath = None
    """A file from `tools/fit_tracker.py`, whose thresholds suit your own speaker network."""

    def design(
        self,
        grid: Grid,
        bands: Signal,
        speech: Signal,
        embedding: Signal,
        nearness: Signal,
        direction: Signal | None = None,
    ) -> Design:
        weights = level_weights(bands, speech, embedding, nearness)
        options = models.load("tracker", self.model, bands, self.edition).options
        if options.keys() != {*Tuning._fields} or min(options.values()) < 1e-6:
            raise ModelError(f"a tracker's model has these options, all positive: {', '.join(Tuning._fields)}")
        fitted = Tuning(**options)
        ahead = grid.frames_in(self.lookahead_ms)
        block, shift = max(grid.frames_in(BLOCK_MS), 1), self.strictness / 4
        places = {"places": (PLACES, direction.width if direction else 1)}
        return Design(
            _track,
            outputs=[Signal(kind="probability"), Signal()],
            coefficients={
                "weights": weights,
                "fitted": fitted,  # for `Talker.follow`, which strictness does not affect
                "tuning": fitted._replace(same_voice=fitted.same_voice + shift),
                "hop_s": grid.hop_s,
                "block": block,
                "follow_s": self.follow_s,
            },
            state={
                "voices": (STRETCH + 1, STATISTICS),
                "status": BEST_NEARNESS + 1,
                "history": (math.ceil(HISTORY_S / grid.hop_s / block) + 2, STATISTICS),
                "waiting": ahead + 1,
                **(places if direction else {}),
            },
            scratch={"now": STATISTICS, **({} if direction else places)},
            lookahead=ahead,
        )


@inline
def _similarity(speech: Row, voice: Row, tuning: Tuning) -> float:
    """The cosine, corrected for attenuation: the less speech a mean has, the farther it lies from the true voice."""
    voice_part = 1 + tuning.voice_shortfall / max(voice[WEIGHT], 0.1)
    speech_part = 1 + tuning.speech_shortfall / max(speech[WEIGHT], 0.05)
    return cosine(speech, voice) * math.sqrt(voice_part * speech_part)


@inline
def _drier_db(speech: Row, status: DoubleRow) -> float:
    return min(mean(speech, NEARNESS), _DRY_DB) - min(status[BEST_NEARNESS], _DRY_DB)


@inline
def _advantage_db(speech: Row, status: DoubleRow, tuning: Tuning) -> float:
    """How much nearer some speech is than the main talker has ever been."""
    return mean(speech, LEVEL) - status[BEST_LEVEL] + tuning.nearness_share * _drier_db(speech, status)


@inline
def _is_nearer(speech: Row, status: DoubleRow, tuning: Tuning) -> bool:
    """Whether it has a claim to be the main talker's. A voice that a program chose gives way to none."""
    advantage_db = _advantage_db(speech, status, tuning)
    if _drier_db(speech, status) > _DRIER_DB:
        return advantage_db > tuning.take_over_db and not status[HELD]
    return advantage_db > _LOUDER_DB and speech[WEIGHT] > _LOUDER_WEIGHT and not status[HELD]


@inline
def _match(speech: Row, voices: Table, tuning: Tuning) -> float:
    """The evidence that some speech is the main talker's, in units of similarity."""
    main, rival, level = voices[MAIN], voices[RIVAL], mean(speech, LEVEL)
    as_rival = _similarity(speech, rival, tuning) - tuning.per_rival_db * abs(level - mean(rival, LEVEL))
    evidence = _similarity(speech, main, tuning) - tuning.same_voice
    if main[HEARD] >= LEAST_WEIGHT:  # until a saved voice is heard, it has no level, and may itself be the rival
        evidence -= tuning.rival_share * max(as_rival - tuning.same_rival, 0)
        louder, nearer = level - mean(main, LEVEL), mean(speech, NEARNESS) - mean(main, NEARNESS)
        evidence += tuning.per_level_db * min(max(louder, -tuning.most_quieter_db), tuning.most_louder_db)
        evidence += tuning.per_nearness_db * min(max(nearer, -tuning.most_nearness_db), tuning.most_nearness_db)
    return evidence


@inline
def _evidence(voices: Table, status: DoubleRow, by_place: float, follow_s: float, tuning: Tuning) -> float:
    """Over 0 if the speech going on should be heard: it is the main talker's, or might be a new main talker's."""
    main, context = voices[MAIN], voices[CONTEXT]
    evidence = _match(voices[RECENT], voices, tuning) + by_place
    if status[HELD]:
        return evidence + (status[VERDICT] == PERSON) * tuning.hysteresis / max(main[WEIGHT], _LEAST_MAIN_WEIGHT)
    advantage_db = _advantage_db(context, status, tuning)
    margin_db = advantage_db - tuning.hear_db
    if status[ABSENT_S] > min(follow_s, _ABSENCE_S * main[WEIGHT]):
        margin_db = max(advantage_db + _AS_NEAR_DB, mean(context, NEARNESS) - mean(main, NEARNESS) + _AS_DRY_DB)
    return max(evidence, tuning.per_advantage_db * margin_db) if margin_db > 0 else evidence


@inline
def _decide(status: DoubleRow, tuning: Tuning) -> None:
    score = status[SCORE]
    if status[PAUSE_S] >= TURN_GAP_S:
        status[VERDICT] = status[SPOKEN_S] = 0
    elif not status[SPOKEN_S] or (status[SPOKEN_S] < tuning.settle_s and status[PAUSE_S] < _WORD_GAP_S):
        return
    elif score >= tuning.accept:
        status[VERDICT] = PERSON
    elif score <= -tuning.reject:
        status[VERDICT] = OTHER
    elif status[VERDICT] == UNDECIDED and (status[SPOKEN_S] >= _DECIDE_AFTER_S or status[PAUSE_S] >= _WORD_GAP_S):
        status[VERDICT] = PERSON if score > -tuning.undecided_floor else OTHER


@inline
def _add_to_voice(voice: Row, stretch: Row, most_weight: float) -> None:
    """What came before fades, so that the voice never weighs more than this."""
    accumulate(voice, min(max(most_weight - stretch[WEIGHT], 0) / max(voice[WEIGHT], LEAST_WEIGHT), 1), stretch)


@inline
def _note_best(main: Row, status: DoubleRow, restart: bool) -> None:
    level, nearness = mean(main, LEVEL), mean(main, NEARNESS)
    status[BEST_LEVEL] = level if restart else max(level, status[BEST_LEVEL])
    status[BEST_NEARNESS] = nearness if restart else max(nearness, status[BEST_NEARNESS])
    status[ABSENT_S] = 0


@inline
def _is_open(voices: Table, status: DoubleRow) -> bool:
    """Whether there is no main talker yet."""
    return voices[MAIN, WEIGHT] < _LEAST_MAIN_WEIGHT and not status[HELD]


@inline
def _learn(voices: Table, status: DoubleRow, tuning: Tuning) -> None:
    """Add the stretch to the main talker's voice or to the rival's, unless it fits neither. The rival may take over."""
    main, rival, stretch = voices[MAIN], voices[RIVAL], voices[STRETCH]
    evidence = _match(stretch, voices, tuning)
    nearer = _is_nearer(stretch, status, tuning) and cosine(stretch, main) < tuning.one_voice
    if _is_open(voices, status):
        accumulate(main, evidence > 0, stretch)
        _note_best(main, status, True)
    elif evidence > tuning.learn and not nearer:
        unsettled = main[HEARD] < _SETTLED_WEIGHT
        _add_to_voice(main, stretch, _MAIN_WEIGHT)
        _note_best(main, status, unsettled)
    elif evidence < -tuning.learn_rival or nearer:
        known = _similarity(stretch, rival, tuning) > tuning.same_rival and nearer <= _is_nearer(rival, status, tuning)
        _add_to_voice(rival, stretch, _RIVAL_WEIGHT if known else 0)
        if cosine(rival, main) > tuning.one_voice:  # the main talker was taken for somebody else
            scale(rival, 0)
        elif rival[WEIGHT] > _STRETCH_WEIGHT / 2 and _is_nearer(rival, status, tuning):
            copy(main, stretch)
            copy(rival, main)
            copy(stretch, rival)
            _note_best(main, status, True)


@inline
def _hear_speech(
    now: Row, by_place: float, voices: Table, status: DoubleRow, hop_s: float, follow_s: float, tuning: Tuning
) -> None:
    accumulate(voices[RECENT], 1 / (1 + hop_s / tuning.recent_s), now)
    accumulate(voices[CONTEXT], 1 / (1 + hop_s / tuning.context_s), now)
    accumulate(voices[STRETCH], 1, now)
    status[PAUSE_S] = 0
    status[SPOKEN_S] += hop_s
    status[ABSENT_S] += hop_s
    if _is_open(voices, status):
        status[SCORE] = tuning.highest
    else:
        score = status[SCORE] + tuning.gain * now[WEIGHT] * _evidence(voices, status, by_place, follow_s, tuning)
        status[SCORE] = min(max(score, -tuning.lowest), tuning.highest)


@inline
def _hear_pause(voices: Table, status: DoubleRow, hop_s: float, tuning: Tuning) -> None:
    """The longer a pause, the less the speech before it says about who comes next."""
    status[PAUSE_S] += hop_s
    if status[PAUSE_S] > _WORD_GAP_S:
        scale(voices[RECENT], 1 / (1 + hop_s / tuning.fade_s))
        scale(voices[CONTEXT], 1 / (1 + hop_s / tuning.fade_s))
        status[SCORE] /= 1 + hop_s / tuning.score_fade_s


@kernel
def _track(
    bands: Row,
    speech: Row,
    embedding: Row,
    nearness: Row,
    direction: Row,
    foreground: Row,
    talker: Row,
    frame: int,
    ended: bool,
    weights: Row,
    tuning: Tuning,
    hop_s: float,
    block: int,
    follow_s: float,
    state: State,
    places: Table,
    now: Row,
) -> None:
    voices, status, history, waiting = state
    if not ended:
        speaking = speech[0] > 0.5
        measure(bands, weights, embedding, nearness[0], hop_s * speaking, now)
        accumulate(history[frame // block % len(history)], frame % block > 0, now)
        remember_place(direction, speaking, status[VERDICT] == PERSON and status[SCORE] > 0, hop_s, places)
        if speaking:
            _hear_speech(
                now, place_evidence(places) if len(direction) else 0.0, voices, status, hop_s, follow_s, tuning
            )
        else:
            _hear_pause(voices, status, hop_s, tuning)
        _decide(status, tuning)
        if voices[STRETCH, WEIGHT] >= _STRETCH_WEIGHT or (voices[STRETCH, WEIGHT] and status[PAUSE_S] >= TURN_GAP_S):
            if voices[STRETCH, WEIGHT] >= _STRETCH_WEIGHT / 4:
                _learn(voices, status, tuning)
            scale(voices[STRETCH], 0)

    heard = status[VERDICT] > 0 or (status[VERDICT] == UNDECIDED and status[SCORE] > -tuning.undecided_floor)
    waiting[frame % len(waiting)] = speech[0]
    foreground[0] = min(max(waiting[(frame + 1) % len(waiting)], 0), 1) if heard else 0
    talker[0] = np.sign(status[VERDICT])
