"""Tells the people around a device from a television, by comparing speech with a wake word and with what preceded it.

The word shows how loud and how reverberant a person sounds. Speech that went on before it shows the same of the
background. A small network weighs those, and the likeness of the voices, over four spans of recent speech. It is also
given the talker tracker's verdict.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import Design, MayRead, ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import DoubleRow, Row, Table, WordTable, kernel
from streamfront.stages.networks.layers import LINEAR, dense, packed, read_layer
from streamfront.stages.voice import voice_statistics as statistics
from streamfront.stages.voice.speaker_network import EMBEDDING
from streamfront.stages.voice.talker_tracker import OTHER, PERSON, TURN_GAP_S, UNDECIDED
from streamfront.stages.voice.voice_statistics import LEAST_WEIGHT, LEVEL, NEARNESS, STATISTICS, WEIGHT, cosine, mean

SPANS_S = 0.05, 0.2, 0.6, 2.0
"""The time constants of recent speech."""
FEATURES, UNITS = 8 * len(SPANS_S) + 6 + EMBEDDING, 32

WORD, BACKGROUND = range(2)
"""The rows of `State.references`."""
FLOOR, VERDICT, _PAUSE_S, LOGIT, HANDED_ON, IN_TURN, _UNPROVEN_S, STATUS = range(8)
"""The values of `State.status`, and their count.

`HANDED_ON` is 1 once the tracker follows another voice than the word's, and `IN_TURN` while a turn is open. `FLOOR`
says who may speak, as one of these:
"""
ONE_VOICE, ONE_VOICE_FIRST, ANYBODY = range(3)
"""Only the tracker's main talker; others too, but with no verdict, so that their start waits; anybody who is near."""
TALKING_WEIGHT = 0.2
"""A background of less, which is about half a second of speech, is nobody talking."""

_ACCEPT, _RESUME, _REJECT = 2.0, 1.2, -0.7  # the log odds at which the verdict turns
_ELSEWHERE = 4.0  # the log odds that an array adds for speech from another place than the background's
_UNDER_DB, _ACCEPT_A_DB = (3, 8), 0.7
_SMOOTHING_S = 0.05
_PROOF_S = 0.8  # an echo is found within this time of a playback's start


class State(NamedTuple):
    references: Table
    recent: Table
    status: DoubleRow


class Proximity(ModelStage):
    """The speech probability where the speech is about as near as a wake word was, and a verdict on that.

    It is part of a `Listener`, which gives it the word and says when to hear only the tracker's main talker.
    """

    type: Literal["proximity"] = "proximity"
    source: Reads = "voice.bands"
    speech: Reads = "speech"
    embedding: Reads = "voice.embedding"
    nearness: Reads = "voice.nearness"
    foreground: Reads = "foreground"
    talker: Reads = "talker"
    odds: MayRead = None
    """From `echo_odds`, if there is a canceller."""
    beam: MayRead = None
    """A beamformer's verdict, if there is an array."""
    target: Writes = "near.speech"
    verdict: Writes = "near.talker"
    """1 for somebody who is heard, -1 for somebody who is not, and 0 in a pause or while it is not yet decided."""
    model: ModelPath = None
    """A file from `tools/fit_proximity.py`, which suits your own speaker network."""

    def design(
        self,
        grid: Grid,
        bands: Signal,
        speech: Signal,
        embedding: Signal,
        nearness: Signal,
        foreground: Signal,
        talker: Signal,
        odds: Signal | None = None,
        beam: Signal | None = None,
    ) -> Design:
        model = models.load("proximity", self.model, bands, self.edition)
        return Design(
            _gate_far_speech,
            outputs=[speech, Signal()],
            coefficients={
                "weights": statistics.level_weights(bands, speech, embedding, nearness),
                "hidden": packed(read_layer(model, "hidden", FEATURES, UNITS)),
                "head": packed(read_layer(model, "head", UNITS, 1)),
                "hop_s": grid.hop_s,
                "has_odds": int(odds is not None),
            },
            state={"references": (2, STATISTICS), "recent": (len(SPANS_S), STATISTICS), "status": STATUS},
            scratch={"now": STATISTICS, "features": FEATURES, "units": UNITS, "logit": UNITS},
        )


@inline
def compute_features(now: Row, verdict: float, hop_s: float, recent: Table, references: Table, features: Row) -> None:
    """Add a frame to the spans of recent speech, and compare each with both references. Levels are in tens of dB."""
    for span in range(len(recent)):
        speech, row = recent[span], features[8 * span :]
        statistics.accumulate(speech, 1 / (1 + hop_s / SPANS_S[span]), now)
        row[0], row[1] = math.sqrt(max(speech[WEIGHT], 0) / SPANS_S[span]), mean(speech, NEARNESS) / 10
        for which in range(2):
            reference, at = references[which], 2 + 3 * which
            is_known = reference[WEIGHT] >= LEAST_WEIGHT
            row[at] = is_known * cosine(speech, reference)
            row[at + 1] = is_known * min(max(mean(speech, LEVEL) - mean(reference, LEVEL), -30), 30) / 10
            row[at + 2] = is_known * (mean(speech, NEARNESS) - mean(reference, NEARNESS)) / 10
    word, background, row = references[WORD], references[BACKGROUND], features[8 * len(recent) :]
    row[0], row[1] = math.sqrt(min(max(word[WEIGHT], 0), 0.5)), math.sqrt(min(max(background[WEIGHT], 0), 2))
    row[2], row[3] = cosine(word, background), word[WEIGHT] >= LEAST_WEIGHT
    row[4], row[5] = row[3] * (verdict > 0), row[3] * (verdict < 0)
    for i in range(EMBEDDING):  # the voice itself tells a whisper, which is faint but near
        row[6 + i] = recent[1, i] / max(recent[1, WEIGHT], 1e-9)


@inline
def _odds_to_accept(speech: Row, same_voice: bool, in_turn: bool, references: Table) -> float:
    """A television speaks for far longer than people do. So more is asked of a new voice near its level."""
    word, background = references[WORD], references[BACKGROUND]
    if same_voice and word[WEIGHT] >= LEAST_WEIGHT:
        return _RESUME if in_turn else _ACCEPT
    if word[WEIGHT] < LEAST_WEIGHT or background[WEIGHT] < TALKING_WEIGHT:
        return _ACCEPT
    under_db = mean(word, LEVEL) - max(mean(speech, LEVEL), mean(background, LEVEL))
    return _ACCEPT + _ACCEPT_A_DB * (min(max(under_db, _UNDER_DB[0]), _UNDER_DB[1]) - _UNDER_DB[0])


@inline
def _decide(is_speech: bool, logit: float, accept: float, hop_s: float, status: DoubleRow) -> None:
    """Two thresholds turn the verdict. Speech that ends with none is judged by the nearer of them."""
    status[_PAUSE_S] = 0 if is_speech else status[_PAUSE_S] + hop_s
    status[LOGIT] += is_speech * (logit - status[LOGIT]) * min(hop_s / _SMOOTHING_S, 1)
    has_ended = status[VERDICT] == UNDECIDED and status[_PAUSE_S] >= _SMOOTHING_S and status[LOGIT] != 0
    if status[_PAUSE_S] >= TURN_GAP_S:
        status[VERDICT] = status[LOGIT] = UNDECIDED
    elif has_ended or not _REJECT < status[LOGIT] < accept:
        status[VERDICT] = PERSON if status[LOGIT] > (accept + _REJECT) / 2 else OTHER


@inline
def _may_be_echo(odds: float, hop_s: float, references: Table, status: DoubleRow) -> bool:
    """The echo gate holds back no speech that is going on. Under a television that lets a first echo through."""
    status[_UNPROVEN_S] = status[_UNPROVEN_S] + hop_s / -odds if odds < 0 else 0
    is_unsure = odds <= 0 and status[_UNPROVEN_S] < _PROOF_S
    return is_unsure and references[BACKGROUND, WEIGHT] >= TALKING_WEIGHT and status[VERDICT] != PERSON


@kernel
def _gate_far_speech(
    bands: Row,
    speech: Row,
    embedding: Row,
    nearness: Row,
    foreground: Row,
    talker: Row,
    odds: Row,
    beam: Row,
    heard: Row,
    verdict: Row,
    weights: Row,
    hidden: WordTable,
    head: WordTable,
    hop_s: float,
    has_odds: int,
    state: State,
    now: Row,
    features: Row,
    units: Row,
    logit: Row,
) -> None:
    references, recent, status = state
    probability = 0.0 if has_odds and _may_be_echo(odds[0], hop_s, references, status) else speech[0]
    is_speech = probability > 0.5
    statistics.measure(bands, weights, embedding, nearness[0], hop_s * is_speech, now)
    voice = 0.0 if status[HANDED_ON] else talker[0]
    compute_features(now, voice, hop_s, recent, references, features)
    logit[0] = 2 * _ACCEPT  # with nothing to compare speech with, all of it is heard
    if is_speech and max(references[WORD, WEIGHT], references[BACKGROUND, WEIGHT]) >= LEAST_WEIGHT:
        dense(hidden, features, units, 0.0)
        dense(head, units, logit, LINEAR)
    if len(beam) and beam[0]:
        logit[0] = max(logit[0], 0) + _ELSEWHERE if beam[0] > 0 else min(logit[0], -_ELSEWHERE)
    _decide(is_speech, logit[0], _odds_to_accept(recent[1], voice > 0, status[IN_TURN] > 0, references), hop_s, status)
    if is_speech and status[VERDICT] == UNDECIDED and references[BACKGROUND, WEIGHT] >= TALKING_WEIGHT:
        status[VERDICT] = OTHER  # it is the background's until it proves otherwise
    heard[0], verdict[0] = probability * (status[VERDICT] >= 0), np.sign(status[VERDICT])
    if status[FLOOR] == ONE_VOICE:
        heard[0], verdict[0] = min(heard[0], foreground[0]), min(verdict[0], talker[0])
    elif status[FLOOR] == ONE_VOICE_FIRST:
        verdict[0] = min(verdict[0], max(talker[0], UNDECIDED))
