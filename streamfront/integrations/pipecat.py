"""streamfront's voice detector as a Pipecat `VADAnalyzer`."""

from __future__ import annotations

from collections import deque

from streamfront.extras import needs_extra
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike

with needs_extra("pipecat"):
    from pipecat.audio.vad.vad_analyzer import VADAnalyzer, VADParams

_WINDOW_S = 0.032  # Pipecat smooths the volume once a window, and its defaults suit this length
_HOLD_MS = 60


class StreamfrontVADAnalyzer(VADAnalyzer):
    """Use it wherever Pipecat takes a `vad_analyzer`, at any sample rate.

    Pipecat starts a turn only after an unbroken run of confident windows, and our probability
    dips between syllables. The confidence is therefore the highest probability of the last 60 ms.

    Args:
        config: The preset or config that gives `speech`.
        sample_rate: By default, the rate of the Pipecat pipeline.
        params: Pipecat's own thresholds and times.
    """

    def __init__(
        self, config: ConfigLike = "vad", *, sample_rate: int | None = None, params: VADParams | None = None
    ) -> None:
        # Built now, so that a bad config or a first compilation does not wait for a call.
        self._pipe = Pipeline(config, sample_rate=sample_rate or 48_000, outputs=["speech"])
        self._recent: deque[float] = deque(maxlen=max(self._pipe.layout.grid.frames_in(_HOLD_MS), 1))
        super().__init__(sample_rate=sample_rate, params=params)

    def set_sample_rate(self, sample_rate: int) -> None:
        """Pipecat calls this as a pipeline starts, so it begins a new stream."""
        super().set_sample_rate(sample_rate)
        self._pipe = Pipeline(self._pipe.config, sample_rate=self.sample_rate)
        self._recent.clear()

    def num_frames_required(self) -> int:
        return round(_WINDOW_S * self.sample_rate)

    def voice_confidence(self, buffer: bytes) -> float:
        self._recent.extend(self._pipe.push(buffer)["speech"].tolist())
        return max(self._recent, default=0.0)
