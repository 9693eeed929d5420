"""Keeps what the echo canceller leaves of a loudspeaker from being taken for a person's speech."""

import math
from typing import Literal, NamedTuple

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.stages.echo.blocks import energy_of

_AUDIBLE, _LOUD = 2e-5, 1e-4  # mean squares of the reference: -47 and -40 dBFS
_ECHO_S = 0.8  # the canceller's longest delay, and a room's decay
_FAINT_DB, _PEAK_S = -45, 0.3  # what is left counts as faint once its recent peak is under this, in dBFS
_DB_A_NAT, _MOST_NATS = 5, 3.5

_PLAYED_S, _ECHO_LEFT_S, _PEAK = range(3)


class EchoGate(Stage):
    """The speech probability, less sure where residual echo is likely.

    It is 0 while the canceller converges on the loudspeaker's first sound. After that, its odds fall as the echo return
    loss enhancement (ERLE) rises, since a person would have come through the canceller and so kept the ERLE low.
    They fall further where what is left is faint.
    """

    type: Literal["echo_gate"] = "echo_gate"
    source: Reads = "speech"
    residual: Reads = "samples"
    reference: Reads = "reference"
    removed: Reads = "echo_removed_db"
    target: Writes = "speech"
    converge_ms: float = Field(default=900, ge=0, le=MAX_WINDOW_MS)
    """How much sound the loudspeaker must have made before the canceller is trusted."""
    doubt_above_db: float = Field(default=12, ge=0, le=120)
    """The ERLE from which the odds of speech fall. 15 dB further on, they are a twentieth."""

    def design(self, grid: Grid, speech: Signal, residual: Signal, reference: Signal, removed: Signal) -> Design:
        speech.expect("probability")
        residual.expect("samples")
        reference.expect("samples")
        rules = _Rules(grid.hop_s, self.converge_ms / 1000, self.doubt_above_db)
        return Design(_gate_echo, outputs=[speech], coefficients={"rules": rules}, state={"meter": 3})


class _Rules(NamedTuple):
    hop_s: float
    converge_s: float
    doubt_above_db: float


@kernel
def _gate_echo(
    speech: Row, residual: Row, reference: Row, removed_db: Row, gated: Row, rules: _Rules, meter: DoubleRow
) -> None:
    left = energy_of(residual, 0, len(residual)) / len(residual) + QUIETEST
    meter[_PEAK] = max(left, meter[_PEAK] * math.exp(-rules.hop_s / _PEAK_S))
    faint_db = min(max(_FAINT_DB - 10 * math.log10(meter[_PEAK]), 0), max(removed_db[0], 0))
    doubt_db = max(removed_db[0] + faint_db - rules.doubt_above_db, 0)
    kept = speech[0] * math.exp(-min(doubt_db / _DB_A_NAT, _MOST_NATS))
    gated[0] = min(max(kept / max(kept + 1 - speech[0], 1e-9), 0), 1)
    if meter[_PLAYED_S] < rules.converge_s:
        meter[_ECHO_LEFT_S] = max(meter[_ECHO_LEFT_S] - rules.hop_s, 0)
        power = energy_of(reference, 0, len(reference)) / len(reference)
        if power > _AUDIBLE:
            meter[_PLAYED_S] += rules.hop_s * min(power / _LOUD, 1)
            meter[_ECHO_LEFT_S] = _ECHO_S
        if meter[_ECHO_LEFT_S] > 0:
            gated[0] = 0
