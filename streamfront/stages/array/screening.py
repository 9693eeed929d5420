"""Silences a microphone whose own noise would spoil the mask and the beam."""

import math
from typing import Literal

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import DoubleRow, DoubleTable, Row, Table, kernel
from streamfront.stages.array.spectra import ArrayStage

_SNR, _QUIET, _VERDICT = range(3)  # each microphone's power over its floor, the inverse of that floor, and one of these
_UNJUDGED, _KEPT, _SILENCED = range(3)
_FLOOR_S = 1.0
_WORSE, _NOISIER, _RECOVERED = 8.0, 4.0, 2.0  # power ratios to the best microphone: of its SNR, and of its floor
_CLEAR = 10.0  # the SNR from which somebody is speaking
_SUSPECT = 30.0  # until then, a floor this far over most others' is enough
_EMPHASIS = 0.9


class MicrophoneScreening(ArrayStage):
    """Silences any microphone that has both more noise and a lower SNR than the best. The mix is then of the rest.

    A lower gain gives neither. A channel with a talker of its own comes back as soon as they speak.
    """

    type: Literal["microphone_screening"] = "microphone_screening"
    source: Reads = "microphones"
    mix: Reads = "samples"
    target: Writes = "microphones"
    new_mix: Writes = "samples"

    def design(self, grid: Grid, microphones: Signal, mix: Signal) -> Design:
        microphones.expect("samples")
        mix.expect("samples")
        if not microphones.channels:
            raise ConfigError("its source needs a channel axis, as `microphones` has")
        return Design(
            _screen_microphones,
            outputs=[microphones, mix],
            coefficients={"rise": math.exp(-grid.hop_s / _FLOOR_S)},
            state={"tracked": (microphones.channels, _VERDICT + 1)},
            endless=True,
        )


@inline
def _emphasised_power(samples: Row) -> float:
    summed = 0.0
    for i in range(1, len(samples)):
        summed += (samples[i] - _EMPHASIS * samples[i - 1]) ** 2
    return summed / len(samples) + QUIETEST


@inline
def _is_suspect(own: DoubleRow, tracked: DoubleTable) -> bool:
    quieter = 0
    for channel in range(len(tracked)):  # digital silence is no proof that others are noisy
        quieter += _SUSPECT * own[_QUIET] < tracked[channel, _QUIET] < 0.5 / QUIETEST
    return 2 * quieter >= len(tracked) and own[_SNR] < _CLEAR


@kernel
def _screen_microphones(
    microphones: Table, mix: Row, kept: Table, new_mix: Row, rise: float, tracked: DoubleTable
) -> None:
    best = count = 0
    for channel in range(len(tracked)):
        own, power = tracked[channel], _emphasised_power(microphones[channel])
        own[_QUIET] = min(max(1 / power, own[_QUIET] * rise), 1 / QUIETEST)
        own[_SNR] = power * own[_QUIET]
        best = channel if own[_SNR] > tracked[best, _SNR] else best
    new_mix[:] = 0
    for channel in range(len(tracked)):
        own = tracked[channel]
        worse, noisier = tracked[best, _SNR] / own[_SNR], tracked[best, _QUIET] / own[_QUIET]
        if tracked[best, _SNR] > _CLEAR and min(worse, noisier) < _RECOVERED:
            own[_VERDICT] = _KEPT
        elif worse > _WORSE and noisier > _NOISIER:
            own[_VERDICT] = _SILENCED
        is_kept = own[_VERDICT] == _KEPT or (own[_VERDICT] == _UNJUDGED and not _is_suspect(own, tracked))
        for i in range(len(mix)):
            kept[channel, i] = microphones[channel, i] * is_kept
            new_mix[i] += kept[channel, i]
        count += is_kept
    for i in range(len(mix)):
        new_mix[i] = mix[i] if count == len(tracked) else new_mix[i] / max(count, 1)
