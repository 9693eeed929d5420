"""`/v1/twilio`: Twilio Media Streams. Twilio takes no features back, so they go to the application's callbacks."""

import asyncio
import inspect
import itertools
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from typing import Any

from starlette.types import Receive, Scope, Send

from streamfront import Frames, ListenerEvent
from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.audio.reference.columns import picked_channels
from streamfront.core.audio_format import AudioFormat
from streamfront.presets import echo, preset
from streamfront.protocol import Query, ServiceError, listen
from streamfront_server.listen import listeners
from streamfront_server.listen.listeners import CheckedListener
from streamfront_server.runtime import limits
from streamfront_server.runtime.access import check_token, offered_token
from streamfront_server.runtime.connection import Connection
from streamfront_server.runtime.place import Priced
from streamfront_server.runtime.worker import Worker
from streamfront_server.stream.audio_input import AudioInput
from streamfront_server.twilio.calls import Call, Callbacks, CallListener
from streamfront_server.twilio.messages import Dtmf, Media, Message, Start, check_signature, parse
from streamfront_server.twilio.track_clock import RATE, SILENCE, TrackClock
from streamfront_server.twilio.track_reference import TrackReference

_START_S = 5.0
_QUIET_S = 1.0  # with no packet on any track, open speech is ended
_PADDING_STEP, _PADDING_STEPS = RATE // 20, 40
_LAST_CALLBACK_S = 5.0
_SETTINGS = ("preset", "outputs", "analysis_rate")
_LISTENER_SETTINGS = (
    *("wake", "commands", "sensitivity", "follow_talker", "live_audio", "max_attenuation_db", "level_dbfs"),
    *listen.Timings.model_fields,
)

News = Frames | ListenerEvent


@dataclass
class _Side:
    """One track. It has a pipeline, a listener or both."""

    call: Call
    reference: TrackReference | None
    source: AudioInput[Frames] | None
    listener: CheckedListener | None
    clock: TrackClock = field(default_factory=TrackClock)
    position: int = 0
    """The samples that it has taken, with those that wait for their reference."""
    _has_speech: bool = False

    def __post_init__(self) -> None:
        self._listener_input = AudioInput(self.listener, MAX_MAGNITUDE, as_text=False) if self.listener else None
        self.inputs: list[AudioInput[Any]] = [one for one in (self._listener_input, self.source) if one]

    @property
    def speaking(self) -> bool:
        return self._has_speech or bool(self.listener and self.listener.is_in_turn)

    @property
    def is_unsettled(self) -> bool:
        return self.speaking or bool(self.reference and self.reference.held)

    def analyse(self, audio: bytes) -> list[News]:
        news: list[News] = []
        if self.source and len(frames := self.source.push(audio)):
            news.append(frames)
            self._has_speech = frames.events[-1].type == "speech_start" if frames.events else self._has_speech
        return [*news, *self._listen(audio)]

    def flush(self) -> tuple[list[ListenerEvent], Frames | None]:
        held = self.reference.pairs(wait=False) if self.reference else b""
        events = [*self._listen(held), *itertools.chain(*self._listener_input.flush())] if self._listener_input else []
        return events, Frames.concatenate([self.source.push(held), *self.source.flush()]) if self.source else None

    def _listen(self, audio: bytes) -> list[ListenerEvent]:
        if not (self._listener_input and self.listener and self.call.listener):
            return []
        events = []
        while self.call.listener._commands:
            events += self.listener.obey(self.call.listener._commands.popleft())
        return events + self._listener_input.push(audio)


class TwilioConnection(Connection):
    def __init__(self, callbacks: Callbacks, worker: Worker, scope: Scope, receive: Receive, send: Send) -> None:
        super().__init__(worker, scope, receive, send)
        self._callbacks = callbacks
        self._sides: dict[str, _Side] = {}

    async def authorise(self) -> None:
        """Twilio sends neither our headers nor a query, so the token comes as a parameter of `start`."""
        if not any(self._callbacks):
            raise ServiceError("bad_request", "this server takes no calls; give create_app an on_call or on_turn")
        check_signature(self.scope, self.settings)
        try:
            async with asyncio.timeout(min(_START_S, self.settings.idle_s)):
                while (message := parse(await self.receive())).event == "connected":
                    pass
        except TimeoutError:
            raise ServiceError("idle", "no start message came", 0) from None
        if message.event != "start" or not message.start:
            raise ServiceError("bad_message", "a call must begin with a start message")
        self._start = message.start
        token = self._start.custom_parameters.pop("token", "").encode()
        check_token(token or offered_token(self.scope), self.settings)

    async def converse(self) -> None:
        listens = self._callbacks.on_turn and "inbound" in self._start.tracks
        listener = await self.admit(self.worker.opening, self._price_listener) if listens else None
        self._sides = await self.when_compiled(self.worker.opening, lambda: self._open(listener))
        self.weigh(*(each for side in self._sides.values() for each in side.inputs))
        try:
            while (message := await self._next_message()).event != "stop":
                if message.event == "start":
                    raise ServiceError("bad_message", "the call has already started")
                if message.event == "media":
                    await self._take(message.media)
                elif message.event == "dtmf" and message.dtmf:
                    await self._pass_on(message.dtmf)
        finally:
            async with asyncio.timeout(_LAST_CALLBACK_S):
                for side in self._sides.values():
                    events, last = await self.worker.analysing.run(side.flush)
                    for event in events:
                        await self._report(side, event)
                    await _tell(self._callbacks.on_call, replace(side.call, ended=True), last)

    def _open(self, inbound: CheckedListener | None) -> dict[str, _Side]:
        start = self._start
        query = Query(sample_rate=RATE, analysis_rate=RATE, encoding="mulaw").but(**start.given(_SETTINGS))
        config = preset(query.preset)
        outputs, cancels = query.outputs or (*config.outputs, "speech"), _cancels_echo(start)
        sides: dict[str, _Side] = {}
        for track in start.tracks:
            reference = TrackReference() if cancels and track == "inbound" else None
            own = [name for name in outputs if reference or not cancels or name not in echo.OUTPUTS] or ["speech"]
            audio, source = query.audio.but(**picked_channels(bool(reference))), None
            listener = inbound if track == "inbound" else None
            if self._callbacks.on_call:
                source = AudioInput(limits.build(config, own, audio, self.settings), MAX_MAGNITUDE, as_text=False)
            steering = CallListener() if listener else None
            call = Call(start.call_sid, start.stream_sid, track, start.custom_parameters, listener=steering)
            sides[track] = _Side(call, reference, source, listener)
        return sides

    def _price_listener(self) -> Priced[CheckedListener]:
        """It works at 16 kHz, which wake word engines and recognisers need."""
        audio = AudioFormat(sample_rate=RATE, encoding="mulaw", **picked_channels(_cancels_echo(self._start)))
        return listeners.price(listen.Query(**self._start.given(_LISTENER_SETTINGS)), audio, self.worker)

    async def _next_message(self) -> Message:
        if unsettled := [side for side in self._sides.values() if side.is_unsettled]:
            try:
                async with asyncio.timeout(_QUIET_S):
                    return parse(await self.receive())
            except TimeoutError:
                for side in unsettled:
                    await self._end_speech(side)
        return parse(await self.receive())

    async def _end_speech(self, side: _Side) -> None:
        """Give no more silence than ends the speech, since the packets may only be held up."""
        await self._analyse(side, b"", wait=False)
        for _ in range(_PADDING_STEPS):
            if side.speaking:
                await self._analyse(side, SILENCE * _PADDING_STEP, wait=False)

    async def _take(self, media: Media | None) -> None:
        if not media or media.track not in self._sides:
            raise ServiceError("bad_message", "media must belong to a track that start named")
        side, audio = self._sides[media.track], media.audio()
        await self._analyse(side, SILENCE * side.clock.gap_before(media.timestamp, side.position))
        side.clock.place(media.timestamp, side.position)
        if side.clock.offset_s != side.call.offset_s:
            await self._analyse(side, b"", wait=False)
            side.call = replace(side.call, offset_s=side.clock.offset_s)
        await self._analyse(side, audio, media.timestamp)
        for other in self._sides.values():
            if other is not side:
                if other.reference:
                    other.reference.play(media.timestamp, audio)
                await self._analyse(other, SILENCE * other.clock.gap_beside(len(audio)))

    async def _analyse(self, side: _Side, audio: bytes, timestamp_ms: int | None = None, *, wait: bool = True) -> None:
        """Unless `wait` is false, audio may be held back until its reference has come."""
        side.position += len(audio)
        if side.reference:
            side.reference.hear(timestamp_ms, audio)
            audio = side.reference.pairs(wait=wait)
        if audio and side.inputs:
            await self.pump(side.inputs[0], audio, side.analyse, lambda news: self._report(side, news))

    async def _report(self, side: _Side, news: News) -> None:
        await _tell(self._callbacks.on_call if isinstance(news, Frames) else self._callbacks.on_turn, side.call, news)

    async def _pass_on(self, dtmf: Dtmf) -> None:
        """A key comes with no timestamp, so it gets the time that the audio has reached."""
        sides = list(self._sides.values())
        side = self._sides.get(dtmf.track.removesuffix("_track"), sides[0])
        now_s = max(each.call.offset_s + each.position / RATE for each in sides)
        await _tell(self._callbacks.on_dtmf, side.call, dtmf.digit, now_s)


def _cancels_echo(start: Start) -> bool:
    if (track := start.custom_parameters.get("reference_track")) not in (None, "outbound"):
        raise ServiceError("bad_request", "reference_track can only be outbound")
    if track and len(set(start.tracks)) < 2:
        raise ServiceError("bad_request", 'reference_track needs both tracks; give the stream track="both_tracks"')
    return bool(track)


async def _tell(callback: Callable[..., Awaitable[None] | None] | None, *news: Any) -> None:
    try:
        if callback and inspect.isawaitable(answer := callback(*news)):
            await answer
    except Exception as error:  # whatever its type, it is not the caller's fault
        raise RuntimeError("the application's callback for calls failed") from error
