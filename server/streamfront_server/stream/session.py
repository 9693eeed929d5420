"""What `/v1/stream` and `/v1/listen` share: audio in every form, snapshots and the end."""

import base64
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from streamfront import AudioError, ConfigError, protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import AudioQuery, Message, ServiceError, WavData
from streamfront_server.runtime.limits import Checked
from streamfront_server.runtime.place import Place
from streamfront_server.stream.audio_input import AudioInput
from streamfront_server.stream.coded_input import CodedInput
from streamfront_server.stream.preamble import FormatSniffer, Preamble, read_preamble

Q = TypeVar("Q", bound=AudioQuery)
R = TypeVar("R")
Answer = Message | bytes | str
"""Frames come as they go on the wire, and all else as a message."""


class Session(Generic[Q, R]):
    """A stream whose parameters are a `Q`, and whose audio gives an `R` at each push. It needs no socket.

    Call `open`, then `take` for audio and `obey` for messages, and `close` in the end. Answers go to `send`.
    """

    query_type: type[Q]
    client_messages: ClassVar[Mapping[str, type[Message]]]
    tells_of_waits = False
    """Whether every client takes `waiting` messages."""

    source: AudioInput[R]
    _head: bytes | None = b""
    """The first bytes, held until it is clear whether they are samples; then `None`."""
    _coded: CodedInput | None = None
    _sniffer: FormatSniffer | None = None
    heard_audio = has_ended = False

    def __init__(self, place: Place, query: Q, send: Callable[[Answer], Awaitable[None]]) -> None:
        self.place, self.query, self.send = place, query, send
        self.worker, self.settings = place.worker, place.settings

    # What a route supplies. All but `ready` may run in a thread, while the session's task waits.

    def build(self, audio: AudioFormat) -> Checked[R]:
        """What analyses this stream, for audio in this format."""
        raise NotImplementedError

    def restore(self, message: protocol.Restore, snapshot: bytes) -> tuple[Checked[R], int]:
        """The same from a snapshot, and the bytes of samples that it has had."""
        raise NotImplementedError

    def ready(self, **stream: Any) -> Message:
        raise NotImplementedError

    def answers(self, result: R) -> list[Answer]:
        """The messages that tell the client of this."""
        raise NotImplementedError

    async def obey_own(self, message: Message) -> None:
        """Act on a message that only this route has."""
        raise NotImplementedError

    @property
    def input_bytes(self) -> int:
        return (self._coded or self.source).input_bytes

    def snapshot(self) -> protocol.Snapshot:
        snapshot = self.source.snapshot()
        return snapshot.but(input_bytes=self._coded.input_bytes, coded=self._coded.kind) if self._coded else snapshot

    async def open(self) -> None:
        await self.begin(lambda: self.build(self.query.audio))

    def close(self) -> None:
        if self._coded:
            self._coded.close()

    async def obey(self, message: Message) -> None:
        match message:
            case protocol.Append():
                await self.take(_from_base64(message.audio, "bad_message", f"{message.type}: its audio"))
            case protocol.Configure() | protocol.Restore() if self.heard_audio:
                raise ServiceError("bad_message", f"{message.type} must come before any audio")
            case protocol.Restore():
                await self._resume(message)
            case protocol.SnapshotRequest():
                await self.send(self.snapshot())
            case protocol.End():
                await self._end()
            case _ if not isinstance(message, protocol.Keepalive):
                await self.obey_own(message)

    async def begin(self, build: Callable[[], Checked[R]], *, is_clients_design: bool = False) -> None:
        """Start afresh with what this builds, and tell the client."""
        pool = self.worker.designing if is_clients_design else self.worker.opening
        self._adopt(await self.place.when_compiled(pool, build))
        self._head, self._coded = b"", None
        if self.query.encoding == "opus":
            self._coded = CodedInput("opus", self.query.channels, self.settings)
        await self._send_ready()

    async def take(self, data: bytes) -> None:
        if not data:
            return
        self.heard_audio = True
        if self._head is not None:
            data = await self._after_preamble(self._head + data)
        if self._sniffer:
            self._sniffer.watch(data)
        await self._analyse_all(data)

    def _analyse_all(self, data: bytes) -> Awaitable[None]:
        if self._coded:
            return self._decode(self._coded, self._coded.decode(data))
        return self.place.pump(self.source, data, self.analyse, self.send)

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
        checked = await self.place.when_compiled(self.worker.opening, lambda: self.build(preamble.audio))
        self._adopt(checked, preamble.length, preamble.wav)
        if preamble.audio != declared:
            await self._send_ready()

    async def _decode(self, coded: CodedInput, pieces: Iterable[bytes]) -> None:
        """A packet is analysed whole, so that a snapshot lies between two. Other streams take turns there."""
        for samples in pieces:
            if samples and not coded.is_settled:
                await self._settle(coded)
            if samples:
                await self.place.pump(self.source, samples, self.analyse, self.send, whole=True)
            await self.place.give_way()

    async def _settle(self, coded: CodedInput) -> None:
        """Take the format of the first decoded samples."""
        try:
            audio = self.source.format.but(sample_rate=coded.sample_rate, channels=coded.channels, encoding="s16le")
        except ConfigError as error:
            raise AudioError(f"the recording cannot be used: {error}") from None
        if audio != self.source.format:
            await self._reopen(Preamble(0, audio))
        self.source.cost += coded.cost
        self.place.weigh(self.source)
        coded.is_settled = True

    async def _resume(self, message: protocol.Restore) -> None:
        def restore() -> tuple[Checked[R], int]:
            return self.restore(message, _from_base64(message.data, "bad_snapshot", "the snapshot's data"))

        checked, sample_bytes = await self.place.when_compiled(self.worker.designing, restore)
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
        await self.send(protocol.Done())
        self.has_ended = True

    async def _send_ready(self) -> None:
        self.place.weigh(self.source)
        bounds = {"max_message_bytes": self.settings.max_message_bytes, "idle_s": self.settings.idle_s}
        await self.send(self.ready(input_bytes=self.input_bytes, **bounds))

    def _adopt(self, checked: Checked[R], input_bytes: int = 0, wav: WavData | None = None) -> None:
        self.source = AudioInput(checked, self.settings.max_magnitude, self.query.is_text, input_bytes, wav)

    def analyse(self, data: bytes) -> list[Answer]:
        return self.answers(self.source.push(data))

    def _flush(self) -> list[Answer]:
        return [answer for result in self.source.flush() for answer in self.answers(result)]


def _from_base64(text: str, code: str, what: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise ServiceError(code, f"{what} is not base64") from None
