"""Keeps what the echo canceller leaves of a loudspeaker from being taken for a person's speech.

`EchoOdds` runs with the canceller, and says how far its output can be trusted. `EchoGate` applies that to `speech`.
"""

import math
from typing import Literal, NamedTuple

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, AnyRateStage, Design, Reads, Signal, Writes
from streamfront.native.compiler import subroutine
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.stages.echo.blocks import EchoStage, energy_of

UNPROVEN = -1
"""In place of the odds: the loudspeaker is playing, and an echo has been neither found nor ruled out.

Under noise it is a multiple of this, which says how many times longer an echo would take to find.
"""

_AUDIBLE, _LOUD = 2e-6, 1e-4  # mean squares of the reference: -57 and -40 dBFS
_DECAY_S, _PROOF_S = 0.3, 1.5  # of a room; and the sound, past the longest delay, that rules an echo out
_FAINT_DB, _PEAK_S = -45, 0.3  # what is left counts as faint once its recent peak is under this, in dBFS
_DB_A_NAT, _MOST_NATS = 5, 3.5
_GOING_ON_S = 0.3
_CLEAR_DB, _DB_A_STEP = 18, 3  # patience grows by 1 for each step that the peak-to-floor ratio is under the first
_FLOOR_RISE_S = 0.5

_PLAYED_S, _ECHO_LEFT_S, _FOUND_S, _PEAK, _METER = range(5)
_HELD_S, _PASSING_S = range(2)


class EchoOdds(EchoStage):
    """The factor by which the odds of speech fall, where residual echo is likely. It is negative until that is known.

    It is 0 while the canceller converges on an echo that it has just found. After that it falls as the echo return loss
    enhancement (ERLE) rises, since a person would have come through the canceller and so kept the ERLE low. It falls
    further where what is left is faint.
    """

    type: Literal["echo_odds"] = "echo_odds"
    source: Reads = "samples"
    reference: Reads = "reference"
    delay: Reads = "echo_delay_ms"
    removed: Reads = "echo_removed_db"
    target: Writes = "echo.odds"
    converge_ms: float = Field(default=500, ge=0, le=MAX_WINDOW_MS)
    """How long the canceller is given, once it has found an echo."""
    doubt_above_db: float = Field(default=12, ge=0, le=120)
    """The ERLE from which the odds of speech fall. 15 dB further on, they are a twentieth."""
    noise_patience: int = Field(default=1, ge=1, le=10)
    """Sound that is barely over the noise takes longer to know for an echo, so `converge_ms` and the gate's `hold_ms`
    last up to this many times longer for it. The canceller that a reference brings has 4."""

    def design(self, grid: Grid, residual: Signal, reference: Signal, delay: Signal, removed: Signal) -> Design:
        residual.expect("samples")
        reference.expect("samples")
        reach_s = delay.analysis.get("max_delay_ms", 500) / 1000
        rules = _Rules(grid.hop_s, reach_s, self.converge_ms / 1000, self.doubt_above_db, self.noise_patience)
        state, scratch = {"meter": _METER}, dict[str, int]()
        (state if self.noise_patience > 1 else scratch)["extremes"] = 4
        return Design(_weigh_echo, [Signal()], {"rules": rules}, state, scratch, endless=True)


class _Rules(NamedTuple):
    hop_s: float
    reach_s: float
    converge_s: float
    erle_threshold_db: float
    noise_patience: int


@subroutine
def _peak_to_floor_db(samples: Row, hop_s: float, extremes: DoubleRow) -> float:
    """How far recent sound stands over the noise, in the samples or in their slope, which leaves out a rumble.

    `extremes` holds the peak power of each, and the inverse of its floor.
    """
    power = slope = 0.0
    for i in range(1, len(samples)):
        power, slope = power + samples[i] ** 2, slope + (samples[i] - samples[i - 1]) ** 2
    ratio = 1.0
    for at, energy in ((0, power + QUIETEST), (2, slope + QUIETEST)):
        extremes[at] = max(energy, extremes[at] * math.exp(-hop_s / _PEAK_S))
        extremes[at + 1] = max(1 / energy, extremes[at + 1] * math.exp(-hop_s / _FLOOR_RISE_S))
        ratio = max(ratio, extremes[at] * extremes[at + 1])
    return 10 * math.log10(ratio)


@kernel
def _weigh_echo(
    residual: Row,
    reference: Row,
    delay_ms: Row,
    removed_db: Row,
    odds: Row,
    rules: _Rules,
    meter: DoubleRow,
    extremes: DoubleRow,
) -> None:
    left = energy_of(residual, 0, len(residual)) / len(residual) + QUIETEST
    meter[_PEAK] = max(left, meter[_PEAK] * math.exp(-rules.hop_s / _PEAK_S))
    patience = 1
    if rules.noise_patience > 1:
        over_noise_db = _peak_to_floor_db(residual, rules.hop_s, extremes) + max(removed_db[0], 0)
        patience = min(1 + int(max(_CLEAR_DB - over_noise_db, 0) / _DB_A_STEP), rules.noise_patience)
    meter[_FOUND_S] = meter[_FOUND_S] + rules.hop_s / patience if delay_ms[0] > 0 else 0
    meter[_ECHO_LEFT_S] = max(meter[_ECHO_LEFT_S] - rules.hop_s, 0)
    if meter[_PLAYED_S] < rules.reach_s + _PROOF_S:
        power = energy_of(reference, 0, len(reference)) / len(reference)
        if power > _AUDIBLE:
            meter[_PLAYED_S] += rules.hop_s * min(float(power) / _LOUD, 1.0)
            meter[_ECHO_LEFT_S] = (rules.reach_s + _DECAY_S) * (meter[_PLAYED_S] < rules.reach_s + _PROOF_S)
    if not delay_ms[0] > 0:
        odds[0] = UNPROVEN * patience if meter[_ECHO_LEFT_S] > 0 else 1
    elif meter[_FOUND_S] < rules.converge_s:
        odds[0] = 0
    else:
        faint_db = min(max(_FAINT_DB - 10 * math.log10(meter[_PEAK]), 0), max(removed_db[0], 0))
        excess_db = max(removed_db[0] + faint_db - rules.erle_threshold_db, 0)
        odds[0] = math.exp(-min(excess_db / _DB_A_NAT, _MOST_NATS))


class EchoGate(AnyRateStage):
    """The speech probability, less sure where residual echo is likely.

    Nothing tells a loudspeaker from headphones until the microphone hears something. So speech that begins during a
    stream's first playback is held back, until the canceller has had time to know it for an echo.
    """

    type: Literal["echo_gate"] = "echo_gate"
    source: Reads = "speech"
    odds: Reads = "echo.odds"
    """From `echo_odds`, as a number or as a window of samples."""
    target: Writes = "speech"
    hold_ms: float = Field(default=500, ge=0, le=MAX_WINDOW_MS)
    """How much speech is held back, once in a stream. On headphones, a person is heard after this."""

    def design(self, grid: Grid, speech: Signal, odds: Signal) -> Design:
        speech.expect("probability")
        at = max(odds.width - 1 - grid.hop // 2, 0)
        coefficients = {"hop_s": grid.hop_s, "hold_s": self.hold_ms / 1000, "at": at}
        return Design(_gate_echo, outputs=[speech], coefficients=coefficients, state={"timers": 2})


@kernel
def _gate_echo(speech: Row, odds: Row, gated: Row, hop_s: float, hold_s: float, at: int, timers: DoubleRow) -> None:
    factor = min(odds[at], 1.0)
    if factor < UNPROVEN / 2:
        patience, factor = round(factor / UNPROVEN), 1.0 if timers[_HELD_S] >= hold_s else 0.0
        timers[_HELD_S] += hop_s / patience * (speech[0] > 0.5 and not timers[_PASSING_S] > 0)
    if factor < 0.01:
        factor = 1.0 if timers[_PASSING_S] > 0 else 0.0  # a person who was already speaking is not cut off
    kept = speech[0] * factor
    gated[0] = speech[0] if factor == 1 else min(max(kept / max(kept + 1 - speech[0], 1e-9), 0), 1)
    timers[_PASSING_S] = _GOING_ON_S if gated[0] > 0.5 else max(timers[_PASSING_S] - hop_s, 0)
