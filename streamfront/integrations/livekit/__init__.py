"""streamfront in LiveKit Agents: its listener, its voice detector and its cleaner."""

import asyncio
import functools
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from streamfront.audio.input import Input
from streamfront.cleaner import Cleaner, cleaning_config
from streamfront.core.plan import plan_for
from streamfront.errors import ConfigError, needs_extra
from streamfront.integrations.frame_cleaner import FrameCleaner
from streamfront.integrations.livekit.events import WINDOW_S, Segment, Tuning
from streamfront.integrations.livekit.listener import StreamfrontListener as StreamfrontListener
from streamfront.integrations.livekit.tap import Tap
from streamfront.integrations.playout import Playout
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike, load_config
from streamfront.presets.outputs import complete, endpointing_on

with needs_extra("livekit"):
    from livekit import rtc
    from livekit.agents import NotGiven, NotGivenOr
    from livekit.agents.vad import VAD, VADCapabilities, VADEvent, VADStream
    from livekit.agents.voice.io import AudioOutput

log = logging.getLogger("streamfront")

_LOADING_S = 5.0  # ample to load kernels from the cache


def _in_background(load: Callable[[], object]) -> Future[object]:
    """Load kernels in a thread. LiveKit kills a process that takes 10 s to start, and a first compilation may."""
    thread = ThreadPoolExecutor(1, "streamfront-load")
    loaded = thread.submit(load)
    thread.shutdown(wait=False)
    return loaded


class StreamfrontVAD(VAD):
    """Use it wherever LiveKit takes a `vad`. The options have LiveKit's names, and its unit of seconds.

    Those left out come from the endpointer of `config`, the preset or config that gives `speech`.
    With `endpoint_on="foreground"`, only the main talker starts a turn.
    """

    def __init__(
        self,
        config: ConfigLike = "vad",
        *,
        endpoint_on: str | None = None,
        min_speech_duration: float | None = None,
        min_silence_duration: float | None = None,
        activation_threshold: float | None = None,
        deactivation_threshold: float | None = None,
        prefix_padding_duration: float = 0.5,
        max_buffered_speech: float = 60.0,
    ) -> None:
        super().__init__(capabilities=VADCapabilities(update_interval=WINDOW_S))
        self._tuning = tuning = Tuning(
            complete(endpointing_on(load_config(config), endpoint_on), ["speech", endpoint_on or "speech"]),
            min_speech_duration=min_speech_duration,
            min_silence_duration=min_silence_duration,
            activation_threshold=activation_threshold,
            deactivation_threshold=deactivation_threshold,
            prefix_padding_duration=prefix_padding_duration,
            max_buffered_speech=max_buffered_speech,
        )
        self._loaded = _in_background(lambda: Pipeline(tuning.config, sample_rate=48_000))

    @property
    def model(self) -> str:
        return "vad"

    @property
    def provider(self) -> str:
        return "streamfront"

    @property
    def min_silence_duration(self) -> float:
        """LiveKit's turn detector checks that this leaves it time to work."""
        return self._tuning.endpointer.end_ms / 1000

    def update_options(self, **options: NotGivenOr[float] | None) -> None:
        """Change any of the constructor's keyword options, for open streams too. Speech in progress goes on."""
        given = {name: value for name, value in options.items() if not isinstance(value, NotGiven | None)}
        self._tuning = self._tuning.but(given)

    def stream(self) -> VADStream:
        return _Stream(self)


class _Stream(VADStream):
    _vad: StreamfrontVAD

    async def _main_task(self) -> None:
        await asyncio.shield(asyncio.wrap_future(self._vad._loaded))  # audio waits in the channel meanwhile
        # A window takes microseconds, which is less than a trip to another thread would.
        segment: Segment | None = None
        flushed = False
        async for item in self._input_ch:
            if not isinstance(item, rtc.AudioFrame):
                flushed = True
                continue
            # LiveKit requires a flush to drop open speech. But it flushes before the end of input too, where
            # that would lose the last words, so a flush takes effect only once more audio follows it.
            if flushed:
                segment, flushed = None, False
            if segment and segment.format != (item.sample_rate, item.num_channels):
                await self._send(segment.finish())
                segment = None
            segment = segment or Segment(self._vad._tuning, item.sample_rate, item.num_channels)
            segment.retune(self._vad._tuning)
            await self._send(segment.push(item))
        if segment:
            await self._send(segment.finish())

    async def _send(self, events: Iterator[VADEvent]) -> None:
        for event in events:
            self._event_ch.send_nowait(event)
            await asyncio.sleep(0)  # a backlog of audio must not hold up the agent's other tasks


class StreamfrontFrameProcessor(rtc.FrameProcessor[rtc.AudioFrame]):
    """Takes noise out, and with `echo` the agent's own voice. Use it as `noise_cancellation`, one to a stream.

    Args:
        config: `"clean-asr"` for a recogniser, `"clean"` for ears, or a config as for `Cleaner`.
        max_attenuation_db: The most that noise is turned down, in place of the config's.
        level_dbfs: Bring speech to this level, such as -23.
        echo: Cancel the echo of the output that is given to `tap`.
        audio: Other options of `Pipeline`, such as `stereo` for two loudspeakers, or `channel`.
    """

    def __init__(
        self,
        config: ConfigLike = "clean-asr",
        *,
        max_attenuation_db: float | None = None,
        level_dbfs: float | None = None,
        echo: bool = False,
        **audio: Any,
    ) -> None:
        config = cleaning_config(load_config(config), max_attenuation_db, level_dbfs)
        plan_for(config, 48_000)  # refuse a bad one now: later, LiveKit would only log the error
        Input(echo=echo, **{"channels": 2, **audio})
        self._loaded = _in_background(lambda: Cleaner(config, sample_rate=48_000, channels=2, echo=echo, **audio))
        self._playout = Playout() if echo else None
        self._enabled, self._has_waited = True, False
        # Pre-connect audio has its own rate, and may come between the live track's frames. Each keeps its own state.
        self._cleaner_for = functools.lru_cache(2)(
            functools.partial(FrameCleaner, config, playout=self._playout, **audio)
        )

    def tap(self, output: AudioOutput | None) -> AudioOutput:
        """An output that listens to what `output` plays: `session.output.audio = tap(session.output.audio)`."""
        if not self._playout:
            raise ConfigError("a tap needs a frame processor that was made with echo=True")
        if output is None:
            raise ConfigError("there is no audio output to tap yet; call this after session.start()")
        return Tap(output, self._playout)

    @property
    def enabled(self) -> bool:
        return self._enabled

    @enabled.setter
    def enabled(self, value: bool) -> None:
        if value != self._enabled:
            self._close()  # what it holds would be stale when it is next heard
        self._enabled = value

    def _process(self, frame: rtc.AudioFrame) -> rtc.AudioFrame:
        if not self._enabled:  # LiveKit passes pre-connect audio without reading `enabled`
            return frame
        shape = frame.sample_rate, frame.num_channels
        if not self._is_loaded():  # the agent must not hear itself meanwhile
            is_echo = self._playout and self._playout.is_audible
            return rtc.AudioFrame.create(*shape, frame.samples_per_channel) if is_echo else frame
        cleaned = self._cleaner_for(*shape).clean(bytes(frame.data))
        return rtc.AudioFrame(cleaned, *shape, frame.samples_per_channel, userdata=frame.userdata)

    def _is_loaded(self) -> bool:
        """This runs on the agent's event loop, which a first compilation would stall for the best part of a minute."""
        if not self._has_waited:
            self._has_waited = True
            if wait([self._loaded], _LOADING_S).not_done:
                log.warning("streamfront passes audio on uncleaned until its kernels are compiled.")
        return self._loaded.done()

    def _on_stream_info_updated(self, *, room_name: str, participant_identity: str, publication_sid: str) -> None:
        self._close()  # another track, perhaps another person's

    def _close(self) -> None:
        self._cleaner_for.cache_clear()
