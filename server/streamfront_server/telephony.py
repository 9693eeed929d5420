"""`/v1/twilio`: Twilio Media Streams. Twilio takes no features back, so they go to the application's callback."""

from __future__ import annotations

import asyncio
import base64
import inspect
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel
from starlette.types import Receive, Scope, Send

from streamfront import Frames
from streamfront.presets import preset
from streamfront.protocol import Query, ServiceError
from streamfront_server import vetting
from streamfront_server.access import check_token, offered_token
from streamfront_server.connection import Connection
from streamfront_server.feed import Feed
from streamfront_server.worker import Worker

RATE = 8000
_SILENCE = b"\xff"
_JITTER_MS = 50
_START_S = 5.0
_LAST_CALLBACK_S = 5.0
_SETTINGS = ("preset", "outputs", "analysis_rate")

Track = Literal["inbound", "outbound"]


@dataclass(frozen=True)
class Call:
    """One side of a telephone call."""

    call_sid: str
    stream_sid: str
    track: Track
    parameters: Mapping[str, str]
    """The `<Parameter>`s of the TwiML, without the token."""
    ended: bool = False
    """True in the track's last callback, however the call ended."""


OnCall = Callable[[Call, Frames], Awaitable[None] | None]


class _Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class _Format(_Part):
    encoding: Literal["audio/x-mulaw"]
    sample_rate: Literal[8000]
    channels: Literal[1]


class _Start(_Part):
    call_sid: str
    stream_sid: str
    tracks: list[Track] = Field(min_length=1, max_length=2)
    custom_parameters: dict[str, str] = {}
    media_format: _Format


class _Media(_Part):
    track: Track = "inbound"
    timestamp: int | None = Field(default=None, ge=0)
    payload: str


class _Message(_Part):
    event: str
    start: _Start | None = None
    media: _Media | None = None


@dataclass
class _Side:
    call: Call
    feed: Feed
    began_ms: int | None = None
    """The timestamp that the side's first sample has."""


class TwilioConnection(Connection):
    def __init__(self, worker: Worker, on_call: OnCall | None, scope: Scope, receive: Receive, send: Send) -> None:
        super().__init__(worker, scope, receive, send)
        self._on_call = on_call

    async def authorise(self) -> None:
        """Twilio sends neither our headers nor a query, so the token comes as a parameter of `start`."""
        if self._on_call is None:
            raise ServiceError("bad_request", "this server takes no calls; give create_app an on_call callback")
        try:
            async with asyncio.timeout(min(_START_S, self.settings.idle_s)):
                while (message := _parse(await self.receive())).event == "connected":
                    pass
        except TimeoutError:
            raise ServiceError("idle", "no start message came", 0) from None
        if message.event != "start" or not message.start:
            raise ServiceError("bad_message", "a call must begin with a start message")
        self._start = message.start
        token = self._start.custom_parameters.pop("token", "").encode()
        check_token(token or offered_token(self.scope), self.settings)

    async def converse(self) -> None:
        sides = await self.worker.opening.run(self._open)
        self.weigh(*(side.feed for side in sides.values()))
        try:
            while (message := _parse(await self.receive())).event != "stop":
                if message.event == "start":
                    raise ServiceError("bad_message", "the call has already started")
                if message.event == "media":
                    if not message.media or message.media.track not in sides:
                        raise ServiceError("bad_message", "media must belong to a track that start named")
                    await self._take(message.media, sides[message.media.track])
        finally:
            async with asyncio.timeout(_LAST_CALLBACK_S):
                for side in sides.values():
                    await self._tell(replace(side.call, ended=True), await self.worker.analysing.run(side.feed.flush))

    def _open(self) -> dict[Track, _Side]:
        start = self._start
        chosen = {name: value for name, value in start.custom_parameters.items() if name in _SETTINGS}
        query = Query(sample_rate=RATE, analysis_rate=RATE, encoding="mulaw").but(**chosen)
        config = preset(query.preset)
        sides = {}
        for track in start.tracks:
            vetted = vetting.build(config, query.outputs or (*config.outputs, "speech"), query.audio, self.settings)
            call = Call(start.call_sid, start.stream_sid, track, start.custom_parameters)
            sides[track] = _Side(call, Feed(vetted, self.settings.max_magnitude, as_text=False))
        return sides

    async def _take(self, media: _Media, side: _Side) -> None:
        try:
            audio = base64.b64decode(media.payload, validate=True)
        except ValueError:
            raise ServiceError("bad_audio", "the media's payload is not base64") from None
        if media.timestamp is not None:
            began_ms = media.timestamp - side.feed.input_bytes * 1000 // RATE
            side.began_ms = began_ms if side.began_ms is None else side.began_ms
            missing_ms = began_ms - side.began_ms
            if missing_ms > 1000 * self.settings.idle_s:
                raise ServiceError("bad_audio", f"the media's timestamp jumps by more than {self.settings.idle_s:g} s")
            if missing_ms > _JITTER_MS:  # packets were lost; silence keeps the times right
                audio = _SILENCE * (missing_ms * RATE // 1000) + audio

        def analyse(data: bytes) -> list[Frames]:
            frames = side.feed.push(data)
            return [frames] if len(frames) else []

        await self.pump(side.feed, audio, analyse, lambda frames: self._tell(side.call, frames))

    async def _tell(self, call: Call, frames: Frames) -> None:
        try:
            if self._on_call and inspect.isawaitable(answer := self._on_call(call, frames)):
                await answer
        except Exception as error:  # whatever its type, it is not the caller's fault
            raise RuntimeError("the on_call callback failed") from error


def _parse(text: bytes | str) -> _Message:
    try:
        return _Message.model_validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "message"
        raise ServiceError("bad_message", f"not a Twilio message: {where}: {problem['msg']}") from None
