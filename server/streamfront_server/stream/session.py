"""What `/v1/stream` and `/v1/listen` share: audio in every form, snapshots and the end."""

import asyncio
import base64
import contextlib
import json
import re
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from streamfront import AudioError, ConfigError, protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import AudioQuery, Message, ServiceError, WavData
from streamfront_server.runtime import limits
from streamfront_server.runtime.access import check_token, offered_token
from streamfront_server.runtime.connection import Connection
from streamfront_server.runtime.limits import Checked
from streamfront_server.stream.audio_input import AudioInput
from streamfront_server.stream.coded_input import CodedInput
from streamfront_server.stream.preamble import FormatSniffer, Preamble, read_preamble

_LINGER_S = 0.05
_SHORT_TEXT = 1 << 15
_OPENS_AN_OBJECT = re.compile(rb'\s{0,8}\{\s*"\w+"\s*:')

Q = TypeVar("Q", bound=AudioQuery)
R = TypeVar("R")


class Session(Connection, Generic[Q, R]):
    """A connection whose URL is a `Q`, and whose audio gives an `R` at each push."""

    query_type: type[Q]
    client_messages: ClassVar[Mapping[str, type[Message]]]

    query: Q
    source: AudioInput[R]
    _head: bytes | None = b""
    """The first bytes, held until it is clear whether they are samples; then `None`."""
    _coded: CodedInput | None = None
    _sniffer: FormatSniffer | None = None
    _heard_audio = False

    # What a route supplies. All but `ready` may run in a thread, while this connection's task waits.

    def build(self, audio: AudioFormat) -> Checked[R]:
        """What analyses this stream, for audio in this format."""
        raise NotImplementedError

    def restore(self, message: protocol.Restore, snapshot: bytes) -> tuple[Checked[R], int]:
        """The same from a snapshot, and the bytes of samples that it has had."""
        raise NotImplementedError

    def ready(self, **stream: Any) -> Message:
        raise NotImplementedError

    def answers(self, result: R) -> list[bytes | str]:
        """The messages that tell the client of this."""
        raise NotImplementedError

    async def obey(self, message: Message) -> None:
        """Act on a message that only this route has."""
        raise NotImplementedError

    @property
    def input_bytes(self) -> int:
        return (self._coded or self.source).input_bytes

    def snapshot(self) -> protocol.Snapshot:
        snapshot = self.source.snapshot()
        return snapshot.but(input_bytes=self._coded.input_bytes, coded=self._coded.kind) if self._coded else snapshot

    async def authorise(self) -> None:
        check_token(offered_token(self.scope), self.settings)
        self.allow_long_text(self.settings.max_restore_bytes)

    async def converse(self) -> None:
        self.query = limits.read_query(self.scope, self.query_type)
        try:
            await self.begin(lambda: self.build(self.query.audio))
            await self._listen()
        finally:
            if self._coded:
                self._coded.close()

    async def hand_over(self) -> None:
        if hasattr(self, "source"):  # or it was still waiting for the compiler
            await self.send(self.snapshot().text())

    async def linger(self) -> None:
        """Audio that follows `end` would otherwise vanish without a word."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_S):
                while isinstance(data := await self.receive(), str) and protocol.APPEND not in data:
                    pass
                raise ServiceError("bad_message", "audio came after end; open a new stream for it")

    async def begin(self, build: Callable[[], Checked[R]], *, is_clients_design: bool = False) -> None:
        """Start afresh with what this builds, and tell the client."""
        pool = self.worker.designing if is_clients_design else self.worker.opening
        self._adopt(await self.when_compiled(pool, build))
        self._head, self._coded = b"", None
        if self.query.encoding == "opus":
            self._coded = CodedInput("opus", self.query.channels, self.settings)
        await self._send_ready()

    async def _listen(self) -> None:
        while True:
            data = await self.receive()
            if isinstance(data, bytes):
                if _OPENS_AN_OBJECT.match(data):
                    await self.worker.designing.run(_refuse_json, data)
                await self._take(data)
                continue
            match message := await self._parse(data):
                case protocol.Append():
                    await self._take(_from_base64(message.audio, "bad_message", f"{message.type}: its audio"))
                case protocol.Configure() | protocol.Restore() if self._heard_audio:
                    raise ServiceError("bad_message", f"{message.type} must come before any audio")
                case protocol.Restore():
                    await self._resume(message)
                case protocol.SnapshotRequest():
                    await self.send(self.snapshot().text())
                case protocol.End():
                    return await self._end()
                case protocol.Keepalive():
                    pass
                case _:
                    await self.obey(message)

    async def _parse(self, text: str) -> Message:
        if len(text) <= min(_SHORT_TEXT, self.settings.max_message_bytes):
            return protocol.parse(text, self.client_messages)
        message = None
        try:
            return (message := await self.worker.designing.run(protocol.parse, text, self.client_messages))
        finally:
            if not isinstance(message, protocol.Restore):
                self.check_length(text)

    async def _take(self, data: bytes) -> None:
        if not data:
            return
        if not self._heard_audio:
            self._heard_audio = True
            self.allow_long_text(0)
        if self._head is not None:
            data = await self._after_preamble(self._head + data)
        if self._sniffer:
            self._sniffer.watch(data)
        await self._analyse_all(data)

    def _analyse_all(self, data: bytes) -> Awaitable[None]:
        if self._coded:
            return self._decode(self._coded, self._coded.decode(data))
        return self.pump(self.source, data, self.analyse, self.send)

    async def _after_preamble(self, head: bytes, ended: bool = False) -> bytes:
        """Settle what the stream holds. Bare packets may not be joined, so those are judged by the first alone."""
        declared, packets = self.source.format, self._coded and self._coded.kind == "opus"
        preamble = read_preamble(head, declared, ended or bool(packets))
        self._head = None if preamble else head
        if not preamble:
            return b""
        if preamble.is_recording:
            self._coded = self._coded if self._coded and not packets else CodedInput("recording", 0, self.settings)
        elif self._coded and not packets:
            raise AudioError("a recording cannot be resumed part-way; start the recorder again, and send all of that")
        elif preamble.wav:
            self._coded = None
            await self._reopen(preamble)
        elif not packets:
            self._sniffer = FormatSniffer()
        return head[preamble.length :]

    async def _reopen(self, preamble: Preamble) -> None:
        declared = self.source.format
        checked = await self.when_compiled(self.worker.opening, lambda: self.build(preamble.audio))
        self._adopt(checked, preamble.length, preamble.wav)
        if preamble.audio != declared:
            await self._send_ready()

    async def _decode(self, coded: CodedInput, pieces: Iterable[bytes]) -> None:
        """A packet is analysed whole, so that a snapshot lies between two. Other streams take turns there."""
        for samples in pieces:
            if samples and not coded.is_settled:
                await self._settle(coded)
            if samples:
                await self.pump(self.source, samples, self.analyse, self.send, whole=True)
            await self.give_way()

    async def _settle(self, coded: CodedInput) -> None:
        """Take the format of the first decoded samples."""
        try:
            audio = self.source.format.but(sample_rate=coded.sample_rate, channels=coded.channels, encoding="s16le")
        except ConfigError as error:
            raise AudioError(f"the recording cannot be used: {error}") from None
        if audio != self.source.format:
            await self._reopen(Preamble(0, audio))
        self.source.cost += coded.cost
        self.weigh(self.source)
        coded.is_settled = True

    async def _resume(self, message: protocol.Restore) -> None:
        def restore() -> tuple[Checked[R], int]:
            return self.restore(message, _from_base64(message.data, "bad_snapshot", "the snapshot's data"))

        checked, sample_bytes = await self.when_compiled(self.worker.designing, restore)
        input_bytes = sample_bytes if message.input_bytes is None else message.input_bytes
        self._adopt(checked, input_bytes, message.wav)
        kind = message.coded or ("opus" if self.query.encoding == "opus" else None)
        self._coded = kind and CodedInput(kind, self.source.format.channels, self.settings, input_bytes)
        if self._coded and sample_bytes:
            self._coded.keep_to(self.source.format)
        self._head = None if input_bytes and kind != "recording" else b""
        await self._send_ready()

    async def _end(self) -> None:
        if self._head:
            await self._analyse_all(await self._after_preamble(self._head, ended=True))
        if self._sniffer:
            self._sniffer.watch(b"", ended=True)
        if self._coded:
            await self._decode(self._coded, self._coded.flush())
        for answer in await self.worker.analysing.run(self._flush):
            await self.send(answer)
        await self.send(protocol.Done().text())

    async def _send_ready(self) -> None:
        self.weigh(self.source)
        bounds = {"max_message_bytes": self.settings.max_message_bytes, "idle_s": self.settings.idle_s}
        await self.send(self.ready(input_bytes=self.input_bytes, **bounds).text())

    def _adopt(self, checked: Checked[R], input_bytes: int = 0, wav: WavData | None = None) -> None:
        self.source = AudioInput(checked, self.settings.max_magnitude, self.query.is_text, input_bytes, wav)

    def analyse(self, data: bytes) -> list[bytes | str]:
        return self.answers(self.source.push(data))

    def _flush(self) -> list[bytes | str]:
        return [answer for result in self.source.flush() for answer in self.answers(result)]


def _from_base64(text: str, code: str, what: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise ServiceError(code, f"{what} is not base64") from None


def _refuse_json(data: bytes) -> None:
    """PCM may happen to begin as a JSON object does, but not to be a whole one."""
    try:
        json.loads(data)
    except (ValueError, RecursionError):
        return
    raise ServiceError(
        "bad_message", "this binary message is JSON; send JSON as a text message, and only audio as binary"
    )
