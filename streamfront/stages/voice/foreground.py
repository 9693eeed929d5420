"""The first edition of `foreground`, which goes by level alone. `talker_tracker.py` has the second."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import DoubleRow, Row, kernel

_VOICE_HZ = 150, 4000
_SMOOTHING_S, _NOISE_S = 0.04, 1.0
_RISE_S, _FALL_S = 0.6, 3.0  # the time constants of the main talker's level, counted in their loud frames
_PEAK_FALL_DB_A_SECOND, _NEAR_PEAK_DB = 10, 6
_HOLD_S, _HOLD_S_A_DB = (0.2, 0.8), 0.1  # the louder a syllable, the longer it vouches for the weak ones after it

_POWER, _NOISE, _PEAK, _MAIN, _MAIN_HEARD_S, _OTHER_HEARD_S, _CONFIDENCE, _HOLD_LEFT_S = range(8)


class Foreground(Stage):
    """The speech probability, where the speech is nearly as loud as the main talker's has been.

    This is the first edition of `foreground`; add it to a config to stay on that. The main talker is the loudest one.
    Only ratios of energies count, so a microphone's gain does not.
    """

    type: Literal["foreground"] = "foreground"
    source: Reads = "voice.bands"
    speech: Reads = "speech"
    target: Writes = "foreground"
    margin_db: float = Field(default=9, ge=1, le=60)
    """How far a syllable may lie under the main talker's usual peak, and still count."""
    follow_s: float = Field(default=20, ge=1, le=3600)
    """After this much quieter speech with none from the main talker, the quieter talker becomes the main one."""
    lookahead_ms: float = Field(default=40, ge=0, le=250)
    """How much of a word's weak beginning its vowel vouches for."""

    def design(self, grid: Grid, bands: Signal, speech: Signal) -> Design:
        bands.expect("energy")
        speech.expect("probability")
        centres, ahead = bands.frequencies(), grid.frames_in(self.lookahead_ms)
        return Design(
            _foreground,
            outputs=[Signal(kind="probability")],
            coefficients={
                "weights": ((_VOICE_HZ[0] < centres) & (centres < _VOICE_HZ[1])).astype(np.float32),
                "hop_s": grid.hop_s,
                "margin_db": self.margin_db,
                "follow_s": self.follow_s,
            },
            state={"meter": 8, "waiting": ahead + 1},
            lookahead=ahead,
        )


@inline
def _level_db(power: float, speech: float, hop_s: float, meter: DoubleRow) -> float:
    """The smoothed power less the noise's, in decibels over the quietest."""
    meter[_POWER] += (power - meter[_POWER]) * min(hop_s / _SMOOTHING_S, 1)
    if speech < 0.1 or meter[_POWER] < meter[_NOISE]:
        meter[_NOISE] += (min(meter[_POWER], 10 * meter[_NOISE] + 1e-9) - meter[_NOISE]) * hop_s / _NOISE_S
    return 10 * math.log10(max(meter[_POWER] - meter[_NOISE], 0) / QUIETEST + 1)


@inline
def _learn(hop_s: float, meter: DoubleRow) -> None:
    """Move the main talker's level towards the latest peak. The first frames are simply averaged."""
    meter[_MAIN_HEARD_S] = min(max(meter[_MAIN_HEARD_S], 0) + hop_s, _FALL_S)
    rise = meter[_PEAK] - meter[_MAIN]
    meter[_MAIN] += rise * hop_s / min(_RISE_S if rise > 0 else _FALL_S, meter[_MAIN_HEARD_S])


@kernel
def _foreground(
    bands: Row,
    speech: Row,
    foreground: Row,
    frame: int,
    weights: Row,
    hop_s: float,
    margin_db: float,
    follow_s: float,
    meter: DoubleRow,
    waiting: Row,
) -> None:
    power = 0.0
    for band in range(len(bands)):
        power += weights[band] * bands[band]
    level = _level_db(power, speech[0], hop_s, meter)
    excess = level - meter[_MAIN] + margin_db

    meter[_HOLD_LEFT_S] = max(meter[_HOLD_LEFT_S] - hop_s, 0)
    confidence = 0.5 + 0.5 * math.tanh(excess)
    meter[_CONFIDENCE] = max(confidence, meter[_CONFIDENCE]) if meter[_HOLD_LEFT_S] > 0 else confidence
    if excess > 0 and speech[0] > 0.2:
        meter[_HOLD_LEFT_S] = max(meter[_HOLD_LEFT_S], min(_HOLD_S[0] + _HOLD_S_A_DB * excess, _HOLD_S[1]))

    meter[_PEAK] = max(meter[_PEAK] - _PEAK_FALL_DB_A_SECOND * hop_s, level if speech[0] > 0.5 else 0)
    if speech[0] > 0.5:
        meter[_OTHER_HEARD_S] = 0 if excess > 0.6 * margin_db else meter[_OTHER_HEARD_S] + hop_s
        if excess > 0 and level > meter[_PEAK] - _NEAR_PEAK_DB:
            _learn(hop_s, meter)
    if meter[_OTHER_HEARD_S] > follow_s:
        meter[_MAIN] = meter[_MAIN_HEARD_S] = meter[_OTHER_HEARD_S] = 0

    waiting[frame % len(waiting)] = speech[0]
    foreground[0] = min(max(waiting[(frame + 1) % len(waiting)] * meter[_CONFIDENCE], 0), 1)
