"""Keeps what the echo canceller leaves of a loudspeaker from being taken for a person's speech."""

import math
from typing import Literal, NamedTuple

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel

_AUDIBLE, _LOUD = 2e-5, 1e-4  # mean squares of the reference: -47 and -40 dBFS
_ECHO_S = 0.8  # the canceller's longest delay, and a room's decay
_DB_A_NAT, _MOST_NATS = 5, 3

_PLAYED_S, _ECHO_LEFT_S = range(2)


class EchoGate(Stage):
    """The speech probability, less sure where residual echo is likely.

    It is 0 while the canceller converges on the loudspeaker's first sound. After that, its odds fall as the echo return
    loss enhancement (ERLE) rises, since a person would have come through the canceller and so kept the ERLE low.
    """

    type: Literal["echo_gate"] = "echo_gate"
    source: Reads = "speech"
    reference: Reads = "reference"
    removed: Reads = "echo_removed_db"
    target: Writes = "speech"
    converge_ms: float = Field(default=900, ge=0, le=MAX_WINDOW_MS)
    """How much sound the loudspeaker must have made before the canceller is trusted."""
    doubt_above_db: float = Field(default=12, ge=0, le=120)
    """The ERLE from which the odds of speech fall. 15 dB further on, they are a twentieth."""

    def design(self, grid: Grid, speech: Signal, reference: Signal, removed: Signal) -> Design:
        speech.expect("probability")
        reference.expect("samples")
        rules = _Rules(grid.hop_s, self.converge_ms / 1000, self.doubt_above_db)
        return Design(_gate_echo, outputs=[speech], coefficients={"rules": rules}, state={"clocks": 2})


class _Rules(NamedTuple):
    hop_s: float
    converge_s: float
    doubt_above_db: float


@kernel
def _gate_echo(speech: Row, reference: Row, removed_db: Row, gated: Row, rules: _Rules, clocks: DoubleRow) -> None:
    kept = speech[0] * math.exp(-min(max(removed_db[0] - rules.doubt_above_db, 0) / _DB_A_NAT, _MOST_NATS))
    gated[0] = min(max(kept / max(kept + 1 - speech[0], 1e-9), 0), 1)
    if clocks[_PLAYED_S] < rules.converge_s:
        power = 0.0
        for sample in reference:
            power += sample * sample / len(reference)
        clocks[_ECHO_LEFT_S] = max(clocks[_ECHO_LEFT_S] - rules.hop_s, 0)
        if power > _AUDIBLE:
            clocks[_PLAYED_S] += rules.hop_s * min(power / _LOUD, 1)
            clocks[_ECHO_LEFT_S] = _ECHO_S
        if clocks[_ECHO_LEFT_S] > 0:
            gated[0] = 0
