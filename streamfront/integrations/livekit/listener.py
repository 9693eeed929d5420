"""The listener as the detector and the audio input of a LiveKit session."""

import asyncio
import contextlib
import functools
import weakref
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, Self

from streamfront.errors import ConfigError, needs_extra
from streamfront.integrations.frame_listener import FrameListener
from streamfront.integrations.livekit.tap import Tap
from streamfront.presets import ConfigLike

with needs_extra("livekit"):
    from livekit import rtc
    from livekit.agents import AgentSession
    from livekit.agents.vad import VAD, VADCapabilities, VADEvent, VADEventType, VADStream
    from livekit.agents.voice.io import AudioInput

_UPDATE_S = 0.03


class StreamfrontListener(VAD):
    """Give it to an `AgentSession` as its `vad`, and `attach` it once that has started. It needs no noise filter.

    The session then hears only the requests, cleaned, with silence between them. Handlers of `"listener_event"` are
    called with each `ListenerEvent` but `turn_audio`.

    Args:
        config: As for `Listener`.
        options: Those of `Listener`, such as `wake`. With `echo=True`, the agent's own voice is taken out.
    """

    def __init__(self, config: ConfigLike | None = None, **options: Any) -> None:
        super().__init__(capabilities=VADCapabilities(update_interval=_UPDATE_S))
        self._frames = FrameListener(config, **options)
        self.listener = self._frames.listener
        """The `Listener`, for `wake()`, `sleep()` and its timings."""
        self._streams = weakref.WeakSet[_Stream]()
        self._request: list[rtc.AudioFrame] | None = None  # what the open turn has given the recogniser
        self._heard_s = self._spoken_s = self._paused_s = 0.0
        self._rate = 16_000

    @classmethod
    async def load(cls, config: ConfigLike | None = None, **options: Any) -> Self:
        """Make one in a thread, so that a first compilation does not stall the event loop."""
        return await asyncio.to_thread(cls, config, **options)

    @property
    def model(self) -> str:
        return "listener"

    @property
    def provider(self) -> str:
        return "streamfront"

    def stream(self) -> VADStream:
        self._streams.add(stream := _Stream(self))
        return stream

    def attach(self, session: AgentSession[Any]) -> None:
        """Take over the session's audio input and its turn detection, and follow its replies."""
        if session.vad is not self:
            raise ConfigError("give this listener to the session too, as AgentSession(vad=listener)")
        if session.input.audio is None:
            raise ConfigError("there is no audio input to attach to yet; call this after session.start()")
        session.update_options(turn_detection="vad")
        session.input.audio = _Input(session.input.audio, functools.partial(self._hear, session))
        if self._frames.playout and session.output.audio:
            session.output.audio = Tap(session.output.audio, self._frames.playout)

    async def _hear(self, session: AgentSession[Any], frame: rtc.AudioFrame | None) -> list[rtc.AudioFrame]:
        """What the session is given for this frame, or for the end of its input."""
        given, steps = [], self._frames.finish()
        if frame:
            self._rate, self._heard_s = frame.sample_rate, self._heard_s + frame.duration
            self.listener.replying = session.agent_state == "speaking"
            steps = self._frames.hear(bytes(frame.data), frame.sample_rate, frame.num_channels)
        for step in steps:
            match step:
                case bytes():
                    given.append(rtc.AudioFrame(step, self._rate, 1, len(step) // 2))
                    self._count(given[-1])
                case "interrupt":
                    # Until the reply has stopped, LiveKit's echo warm-up would give the recogniser silence.
                    if (speech := session.current_speech) and speech.allow_interruptions:
                        with contextlib.suppress(TimeoutError):  # a tool may be holding it up
                            await asyncio.wait_for(asyncio.shield(session.interrupt()), 1)
                case "speech" if self._request is None:
                    self._request, self._spoken_s = [], 0.0
                    self._tell(VADEventType.START_OF_SPEECH)
                case "end":
                    request, self._request = self._request or [], None
                    self._tell(VADEventType.END_OF_SPEECH, frames=request)
                case str():
                    pass
                case _:
                    self.emit("listener_event", step)  # type: ignore[arg-type]
        return given

    def _count(self, frame: rtc.AudioFrame) -> None:
        if self._request is not None:
            is_speech = self._frames.state == "speech"
            self._spoken_s += frame.duration * is_speech
            self._paused_s = 0.0 if is_speech else self._paused_s + frame.duration
            if is_speech:
                self._request.append(frame)
            self._tell(VADEventType.INFERENCE_DONE, probability=float(is_speech))

    def _tell(self, kind: VADEventType, **fields: Any) -> None:
        is_start, index = kind == VADEventType.START_OF_SPEECH, round(self._heard_s * self.listener.format.sample_rate)
        paused_s = 0.0 if is_start else self._paused_s
        # LiveKit interrupts a reply by the length of speech. That is the listener's to decide, so none is told.
        spoken_s = self._spoken_s if kind == VADEventType.END_OF_SPEECH else 0.0
        event = VADEvent(kind, index, self._heard_s, spoken_s, paused_s, speaking=self._request is not None, **fields)
        for stream in self._streams:
            if not stream._event_ch.closed:
                stream._event_ch.send_nowait(event)


class _Stream(VADStream):
    """Gives the listener's events. Its own audio has been through the listener already, and so is not looked at."""

    async def _main_task(self) -> None:
        async for _ in self._input_ch:
            pass


class _Input(AudioInput):
    """It is no generator, since LiveKit cancels a read whenever its chain of inputs changes."""

    def __init__(
        self, source: AudioInput, hear: Callable[[rtc.AudioFrame | None], Awaitable[list[rtc.AudioFrame]]]
    ) -> None:
        super().__init__(label="Streamfront", source=source)
        self._source, self._hear, self._ready, self._has_ended = source, hear, deque[rtc.AudioFrame](), False

    async def __anext__(self) -> rtc.AudioFrame:
        while not self._ready:
            if self._has_ended:
                raise StopAsyncIteration
            frame = await anext(self._source, None)
            self._has_ended = frame is None
            self._ready += await self._hear(frame)
        return self._ready.popleft()
