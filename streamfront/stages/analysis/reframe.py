"""Windows cut anew from hops of audio, so that any analysis can hear what the cleaner gives."""

from typing import Literal

from streamfront.core.grid import Grid
from streamfront.core.stage import AnyRateStage, Design, Reads, Signal, Writes
from streamfront.native.kernel import Row, kernel
from streamfront.native.maths import copy


class Reframe(AnyRateStage):
    """Cuts `audio` into windows. Each lies where the input's window of the same frame does.

    It looks ahead by a window less a hop. A stream's last windows may reach past its last hop. With the edges `pad` and
    `centre` they end in silence, as the input's do, and with the others in a reflection of that hop.
    """

    type: Literal["reframe"] = "reframe"
    source: Reads = "audio"
    target: Writes = "samples"
    """By default the windows replace the input's, for every later stage."""

    def design(self, grid: Grid, audio: Signal) -> Design:
        audio.expect("audio")
        hops = -(-(grid.window - grid.lead) // grid.hop)
        per_ms = grid.rate / 1000
        analysis = {"analysis_rate": grid.rate, "hop_ms": grid.hop / per_ms, "window_ms": grid.window / per_ms}
        coefficients = {
            "lookahead": hops - 1,
            "lead": grid.lead,
            "skip": int(grid.edges == "centre"),
            "reflection": float(grid.edges in ("snip", "mirror")),
        }
        return Design(
            _reframe,
            outputs=[Signal(grid.window, "samples", analysis=analysis)],
            coefficients=coefficients,
            state={"held": grid.lead + hops * grid.hop},
            lookahead=hops - 1,
        )


@kernel
def _reframe(
    audio: Row, window: Row, frame: int, ended: bool, lookahead: int, lead: int, skip: int, reflection: float, held: Row
) -> None:
    hop, kept = len(audio), len(held) - len(audio)
    for i in range(kept):
        held[i] = held[hop + i]
    for i in range(hop):
        held[kept + i] = held[max(kept - 1 - i, 0)] * reflection if ended else audio[i]
    if frame == lookahead:
        for i in range(lead):
            held[lead - 1 - i] = held[min(lead + i + skip, len(window) - 1)]
    copy(held[: len(window)], window)
