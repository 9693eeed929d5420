"""Keeps a loudspeaker's first sounds from being taken for speech, while the echo canceller is still converging."""

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel

_AUDIBLE = 1e-5  # the mean square of a reference that may be heard: -50 dBFS
_ECHO_S = 0.8  # the canceller's longest delay, and a room's decay

_PLAYED_S, _ECHO_LEFT_S = range(2)


class EchoGate(Stage):
    """The speech probability, or 0 for as long as the first echo of a stream may be passing the canceller."""

    type: Literal["echo_gate"] = "echo_gate"
    source: Reads = "speech"
    reference: Reads = "reference"
    target: Writes = "speech"
    converge_ms: float = Field(default=900, ge=0, le=MAX_WINDOW_MS)
    """How much sound the loudspeaker must have made before the canceller is trusted."""

    def design(self, grid: Grid, speech: Signal, reference: Signal) -> Design:
        speech.expect("probability")
        reference.expect("samples")
        coefficients = {"hop_s": grid.hop_s, "converge_s": self.converge_ms / 1000}
        return Design(_gate_echo, outputs=[speech], coefficients=coefficients, state={"clocks": 2})


@kernel
def _gate_echo(speech: Row, reference: Row, gated: Row, hop_s: float, converge_s: float, clocks: DoubleRow) -> None:
    gated[0] = speech[0]
    if clocks[_PLAYED_S] < converge_s:
        energy = 0.0
        for sample in reference:
            energy += sample * sample
        clocks[_ECHO_LEFT_S] = max(clocks[_ECHO_LEFT_S] - hop_s, 0)
        if energy > _AUDIBLE * len(reference):
            clocks[_PLAYED_S], clocks[_ECHO_LEFT_S] = clocks[_PLAYED_S] + hop_s, _ECHO_S
        if clocks[_ECHO_LEFT_S] > 0:
            gated[0] = 0
