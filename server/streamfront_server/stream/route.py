"""`/v1/stream`: the conversation that docs/protocol.md describes."""

import asyncio
import base64
import contextlib
import json
import re

from streamfront import Frames, load_config, protocol
from streamfront.presets import preset
from streamfront.protocol import Query, ServiceError, WavData
from streamfront_server.runtime import limits
from streamfront_server.runtime.access import check_token, offered_token
from streamfront_server.runtime.connection import Connection
from streamfront_server.stream.audio_input import AudioInput
from streamfront_server.stream.preamble import FormatSniffer, Preamble, read_preamble

_LINGER_S = 0.05
_SHORT_TEXT = 256
_OPENS_AN_OBJECT = re.compile(rb'\s{0,8}\{\s*"\w+"\s*:')


class StreamConnection(Connection):
    _source: AudioInput
    _head: bytes | None = b""
    """The first bytes, held until it is clear whether they are samples; then `None`."""
    _sniffer: FormatSniffer | None = None
    _heard_audio = False

    async def authorise(self) -> None:
        check_token(offered_token(self.scope), self.settings)

    async def converse(self) -> None:
        self._query = limits.read_query(self.scope, Query)
        self._encode = protocol.frames_as_json if self._query.format == "json" else protocol.frames_as_binary
        await self.worker.opening.run(self._open)
        await self._send_ready()
        while True:
            data = await self.receive()
            if isinstance(data, str):
                if not await self._obey(data):
                    return
            elif data:
                if _OPENS_AN_OBJECT.match(data):
                    await self.worker.designing.run(_refuse_json, data)
                self._heard_audio = True
                if self._head is not None:
                    data = await self._after_preamble(self._head + data)
                if self._sniffer:
                    self._sniffer.watch(data)
                await self.pump(self._source, data, self._analyse, self.send)

    async def hand_over(self) -> None:
        await self._send_snapshot()

    async def linger(self) -> None:
        """Audio that follows `end` would otherwise vanish without a word."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_S):
                while isinstance(await self.receive(), str):
                    pass
                raise ServiceError("bad_message", "audio came after end; open a new stream for it")

    async def _after_preamble(self, head: bytes, ended: bool = False) -> bytes:
        declared = self._source.pipe.format
        preamble = read_preamble(head, declared, ended)
        self._head = None if preamble else head
        if preamble and preamble.wav:
            await self.worker.opening.run(self._reopen, preamble)
            if preamble.audio != declared:
                await self._send_ready()
        elif preamble:
            self._sniffer = FormatSniffer()
        return head[preamble.length :] if preamble else b""

    async def _obey(self, text: str) -> bool:
        """Act on a text message; false once the stream has ended."""
        if len(text) <= _SHORT_TEXT:
            message = protocol.parse(text, protocol.FROM_CLIENT)
        else:
            message = await self.worker.designing.run(protocol.parse, text, protocol.FROM_CLIENT)
        match message:
            case protocol.Configure() | protocol.Restore() if self._heard_audio:
                raise ServiceError("bad_message", f"{message.type} must come before any audio")
            case protocol.Configure():
                await self.worker.designing.run(self._configure, message)
                await self._send_ready()
            case protocol.Restore():
                await self.worker.designing.run(self._restore, message)
                await self._send_ready()
            case protocol.SnapshotRequest():
                await self._send_snapshot()
            case protocol.End():
                if self._head:
                    held = await self._after_preamble(self._head, ended=True)
                    await self.pump(self._source, held, self._analyse, self.send)
                if self._sniffer:
                    self._sniffer.watch(b"", ended=True)
                for answer in await self.worker.analysing.run(self._flush):
                    await self.send(answer)
                await self.send(protocol.Done().text())
                return False
        return True

    async def _send_ready(self) -> None:
        self.weigh(self._source)
        bounds = {"max_message_bytes": self.settings.max_message_bytes, "idle_s": self.settings.idle_s}
        await self.send(protocol.Ready.of(self._source.pipe, input_bytes=self._source.input_bytes, **bounds).text())

    async def _send_snapshot(self) -> None:
        await self.send(self._source.snapshot().text())

    # The rest may run in a thread, while this connection's task waits for it.

    def _open(self) -> None:
        query = self._query
        self._adopt(limits.build(preset(query.preset), query.outputs, query.audio, self.settings))

    def _reopen(self, preamble: Preamble) -> None:
        checked = limits.build(self._source.pipe.config, None, preamble.audio, self.settings)
        self._adopt(checked, preamble.length, preamble.wav)

    def _configure(self, message: protocol.Configure) -> None:
        outputs = self._query.outputs if message.outputs is None else message.outputs
        self._adopt(limits.build(load_config(message.config), outputs, self._query.audio, self.settings))

    def _restore(self, message: protocol.Restore) -> None:
        try:
            data = base64.b64decode(message.data, validate=True)
        except ValueError:
            raise ServiceError("bad_snapshot", "the snapshot's data is not base64") from None
        checked, sample_bytes = limits.restore(data, self.settings)
        self._adopt(checked, sample_bytes if message.input_bytes is None else message.input_bytes, message.wav)

    def _adopt(self, checked: limits.CheckedPipeline, input_bytes: int = 0, wav: WavData | None = None) -> None:
        self._source = AudioInput(checked, self.settings.max_magnitude, self._query.format == "json", input_bytes, wav)
        self._head = None if input_bytes else b""

    def _analyse(self, data: bytes) -> list[bytes | str]:
        return self._answers(self._source.push(data))

    def _flush(self) -> list[bytes | str]:
        return self._answers(self._source.flush())

    def _answers(self, frames: Frames) -> list[bytes | str]:
        answers: list[bytes | str] = []
        for event in frames.events:
            answers.append(protocol.EventMessage(type=event.type, time=event.time).text())
        if len(frames):
            answers.append(self._encode(frames, self._source.input_bytes))
        return answers


def _refuse_json(data: bytes) -> None:
    """PCM may happen to begin as a JSON object does, but not to be a whole one."""
    try:
        json.loads(data)
    except (ValueError, RecursionError):
        return
    raise ServiceError(
        "bad_message", "this binary message is JSON; send JSON as a text message, and only audio as binary"
    )
