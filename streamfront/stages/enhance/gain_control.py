"""Automatic gain control (AGC) that adapts on speech alone, and a look-ahead limiter."""

import math
from typing import Literal, NamedTuple

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import AnyRateStage, Design, Reads, Signal, Writes
from streamfront.native.compiler import subroutine
from streamfront.native.kernel import DoubleRow, Row, kernel

_CEILING = 0.89  # -1 dBFS
_SURE, _FAINTEST = 0.5, 1e-6  # what counts as speech: its probability, and the mean square of its vowels, at -60 dBFS
_HANGOVER_S = 0.2  # after such a vowel, as in the active speech level of ITU-T P.56
_SLOTS, _SLOT_S = 9, 0.25  # the recent level is that of the last 2 s of speech, and of the slot that is being filled
_MEMORY_S, _JUMP = 5.0, 2.5  # the usual level starts anew when the recent one is 4 dB from it
_QUICK_SLOTS, _DROP = 4, 16  # or when that of the last second is 12 dB under it
_FIRST_S = 0.2  # an onset says little of the level
_RISE_S, _FALL_S, _RELEASE_S = 0.2, 0.1, 0.08

_ACTIVE_S, _SLOT_FILL_S, _LEVEL, _WEIGHT_S, _GAIN_DB, _CUT_DB, _APPLIED_DB, _METER = range(8)


class GainControl(AnyRateStage):
    """Brings speech to a level. The gain moves only during speech, and no sample passes -1 dBFS."""

    type: Literal["gain_control"] = "gain_control"
    source: Reads = "audio"
    speech: Reads = "speech"
    target: Writes = "audio"
    level_dbfs: float = Field(default=-23, ge=-60, le=-10)
    """The RMS level of the speech, without its pauses, in dB against a full-scale square wave."""
    max_gain_db: float = Field(default=40, ge=0, le=60)
    """The most that speech is turned up."""

    def design(self, grid: Grid, audio: Signal, speech: Signal) -> Design:
        audio.expect("audio")
        speech.expect("probability")
        return Design(
            _control_gain,
            outputs=[audio],
            coefficients={"rules": _Rules(grid.hop_s, self.level_dbfs, self.max_gain_db)},
            state={"waiting": audio.width, "slots": _SLOTS, "meter": _METER},
            lookahead=1,
        )


class _Rules(NamedTuple):
    hop_s: float
    level_dbfs: float
    max_gain_db: float


@subroutine
def _measure(power: float, hop_s: float, slots: DoubleRow, meter: DoubleRow) -> None:
    """Take a frame of speech into the level. `slots` holds energies, the newest first."""
    slots[0] += power * hop_s
    meter[_SLOT_FILL_S] += hop_s
    meter[_WEIGHT_S] = min(max(meter[_WEIGHT_S], 0) + hop_s, _MEMORY_S)
    meter[_LEVEL] += (power - meter[_LEVEL]) * hop_s / meter[_WEIGHT_S]
    if meter[_SLOT_FILL_S] < _SLOT_S:
        return
    slots[0] *= _SLOT_S / meter[_SLOT_FILL_S]
    total = latest = 0.0
    for slot in range(_SLOTS - 1, 0, -1):
        slots[slot] = slots[slot - 1]
        total += slots[slot]
        latest += slots[slot] * (slot <= _QUICK_SLOTS) / _QUICK_SLOTS
    slots[0] = meter[_SLOT_FILL_S] = 0
    if slots[_QUICK_SLOTS] > 0 and latest / _SLOT_S < meter[_LEVEL] / _DROP:
        slots[1:], total = latest, latest * (_SLOTS - 1)
    recent = total / ((_SLOTS - 1) * _SLOT_S)
    if slots[_SLOTS - 1] > 0 and not meter[_LEVEL] / _JUMP < recent < meter[_LEVEL] * _JUMP:
        meter[_LEVEL], meter[_WEIGHT_S] = recent, (_SLOTS - 1) * _SLOT_S


@kernel
def _control_gain(
    audio: Row, speech: Row, levelled: Row, rules: _Rules, waiting: Row, slots: DoubleRow, meter: DoubleRow
) -> None:
    power, peak, hop_s = 0.0, 1e-9, rules.hop_s
    for i in range(len(audio)):
        power += audio[i] * audio[i] / len(audio)
        peak = max(peak, abs(audio[i]), abs(waiting[i]))
    meter[_ACTIVE_S] = _HANGOVER_S if speech[0] > _SURE and power > _FAINTEST else max(meter[_ACTIVE_S] - hop_s, 0)
    if speech[0] > _SURE and meter[_ACTIVE_S] > 0:
        _measure(power, hop_s, slots, meter)
        if meter[_WEIGHT_S] > _FIRST_S:
            wanted_db = min(rules.level_dbfs - 10 * math.log10(max(meter[_LEVEL], _FAINTEST)), rules.max_gain_db)
            change_db = wanted_db - meter[_GAIN_DB]
            meter[_GAIN_DB] -= change_db * math.expm1(-hop_s / (_RISE_S if change_db > 0 else _FALL_S))

    # The gain runs in a straight line over the waiting frame. Each end suits the peaks of the frames on both its sides.
    over_db = meter[_GAIN_DB] + 20 * math.log10(peak / _CEILING)
    meter[_CUT_DB] = max(meter[_CUT_DB] * math.exp(-hop_s / _RELEASE_S), over_db, 0)
    before = 10 ** (min(meter[_APPLIED_DB], 60) / 20)
    meter[_APPLIED_DB] = meter[_GAIN_DB] - meter[_CUT_DB]
    slope = (10 ** (meter[_APPLIED_DB] / 20) - before) / len(audio)
    for i in range(len(audio)):
        levelled[i], waiting[i] = waiting[i] * (before + slope * (i + 1)), audio[i]
