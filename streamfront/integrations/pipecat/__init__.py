"""streamfront in Pipecat: its listener, its voice detector and its cleaner."""

import functools
from collections import deque
from typing import Any

from streamfront.cleaner import cleaning_config
from streamfront.errors import needs_extra
from streamfront.integrations.frame_cleaner import FrameCleaner
from streamfront.integrations.pipecat.listener import StreamfrontListener as StreamfrontListener
from streamfront.integrations.pipecat.tap import Output, tap_output
from streamfront.integrations.playout import Playout
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike, load_config
from streamfront.presets.outputs import endpointing_on
from streamfront.segmenter import with_endpointer
from streamfront.stages.voice.endpointer import Endpointer

with needs_extra("pipecat"):
    from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
    from pipecat.audio.vad.vad_analyzer import VADAnalyzer, VADParams
    from pipecat.frames.frames import FilterControlFrame, FilterEnableFrame

_WINDOW_S = 0.032  # Pipecat smooths the volume once a window, and its defaults suit this length
_HOLD_MS = 60
_START_S = 0.1  # Pipecat's own 0.2 s misses short words, as its least volume misses quiet ones


class StreamfrontVADAnalyzer(VADAnalyzer):
    """Use it wherever Pipecat takes a `vad_analyzer`, at any sample rate.

    Pipecat starts a turn only after an unbroken run of confident windows, and our probability
    dips between syllables. The confidence is therefore the highest probability of the last 60 ms.

    Args:
        config: The preset or config that gives `speech`.
        sample_rate: By default, the rate of the Pipecat pipeline.
        params: Pipecat's own thresholds and times. By default those of the config's endpointer, if it has one.
            Otherwise speech of any volume starts a turn after 0.1 s.
        endpoint_on: With "foreground", only the main talker starts a turn. By default "speech", or as the config says.
    """

    def __init__(
        self,
        config: ConfigLike = "vad",
        *,
        sample_rate: int | None = None,
        params: VADParams | None = None,
        endpoint_on: str | None = None,
    ) -> None:
        # Built now, so that a bad config or a first compilation does not wait for a call.
        given = load_config(config)
        config, endpointer = with_endpointer(endpointing_on(given, endpoint_on))
        self._verdict = endpointer.source
        self._pipe = Pipeline(config, sample_rate=sample_rate or 48_000, outputs=[self._verdict])
        self._hysteresis, self._voiced = 0.0, False
        if params is None and any(isinstance(stage, Endpointer) for stage in given.stages):
            self._hysteresis = endpointer.start_above - endpointer.end_below
            times = {"start_secs": endpointer.start_ms / 1000, "stop_secs": endpointer.end_ms / 1000}
            params = VADParams(confidence=endpointer.start_above, min_volume=0, **times)
        params = params or VADParams(min_volume=0, start_secs=_START_S)
        self._recent: deque[float] = deque(maxlen=max(self._pipe.layout.grid.frames_in(_HOLD_MS), 1))
        super().__init__(sample_rate=sample_rate, params=params)

    def set_sample_rate(self, sample_rate: int) -> None:
        """Pipecat calls this as a pipeline starts, so it begins a new stream."""
        super().set_sample_rate(sample_rate)
        self._pipe = Pipeline(self._pipe.config, sample_rate=self.sample_rate)
        self._recent.clear()
        self._voiced = False

    def num_frames_required(self) -> int:
        return round(_WINDOW_S * self.sample_rate)

    def voice_confidence(self, buffer: bytes) -> float:
        self._recent.extend(self._pipe.push(buffer)[self._verdict].tolist())
        confidence, threshold = max(self._recent, default=0.0), self.params.confidence
        # Pipecat has one threshold. Between an endpointer's two, speech that has started is lifted to it.
        self._voiced = confidence >= threshold - self._hysteresis * self._voiced
        return max(confidence, threshold) if self._voiced else confidence


class StreamfrontAudioFilter(BaseAudioFilter):
    """Takes noise out, and with `echo` the bot's own voice. Use it as a transport's `audio_in_filter`, at any rate.

    Args:
        config: `"clean-asr"` for a recogniser, `"clean"` for ears, or a config as for `Cleaner`.
        max_attenuation_db: The most that noise is turned down, in place of the config's.
        level_dbfs: Bring speech to this level, such as -23.
        channels: The transport's `audio_in_channels`, which Pipecat does not tell a filter.
        echo: Cancel the echo of the output that is given to `tap`.
        audio: Other options of `Pipeline`, such as `stereo` for two loudspeakers, or `channel`.
    """

    def __init__(
        self,
        config: ConfigLike = "clean-asr",
        *,
        max_attenuation_db: float | None = None,
        level_dbfs: float | None = None,
        channels: int = 1,
        echo: bool = False,
        **audio: Any,
    ) -> None:
        config = cleaning_config(load_config(config), max_attenuation_db, level_dbfs)
        self._playout = Playout() if echo else None
        self._cleaner_for = functools.partial(FrameCleaner, config, channels=channels, playout=self._playout, **audio)
        # Built now, so that a bad config or a first compilation does not wait for a call.
        self._cleaner_for(sample_rate=48_000 if echo else 16_000)
        self._sample_rate = 0
        self._enabled = True
        self._cleaner: FrameCleaner | None = None

    def tap(self, output: Output) -> Output:
        """Listen to what `transport.output()` plays, and give it back, to take its usual place in the pipeline."""
        return tap_output(output, self._playout)

    async def start(self, sample_rate: int) -> None:
        self._sample_rate = sample_rate
        self._begin()

    async def stop(self) -> None:
        self._cleaner = None

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame) and frame.enable != self._enabled:
            self._enabled = frame.enable
            if self._cleaner:
                self._begin()  # what it holds would be stale when it is next heard

    async def filter(self, audio: bytes) -> bytes:
        return self._cleaner.clean(audio) if self._cleaner and self._enabled else audio

    def _begin(self) -> None:
        self._cleaner = self._cleaner_for(sample_rate=self._sample_rate)
