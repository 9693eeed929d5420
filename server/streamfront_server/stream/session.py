"""What `/v1/stream` and `/v1/listen` share: audio in every form, snapshots and the end."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

from streamfront import AudioError, ConfigError, protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import AudioQuery, Message, ServiceError, WavData, from_base64
from streamfront_server.runtime.limits import Checked
from streamfront_server.runtime.place import Place, Priced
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
    tells_of_faults = False
    """Whether this client takes `warning` messages."""

    source: AudioInput[R]
    _head: bytes | None = b""
    """The first bytes, held until it is clear whether they are samples; then `None`."""
    _coded: CodedInput | None = None
    _sniffer: FormatSniffer | None = None
    heard_audio = has_ended = False
    commands = 0
    """How many it has taken. A client that resumes sends the rest again."""

    def __init__(self, place: Place, query: Q, send: Callable[[Answer], Awaitable[None]]) -> None:
        self.place, self.query, self.send = place, query, send
        self.worker, self.settings = place.worker, place.settings

    # What a route supplies. All but `ready` may run in a thread, while the session's task waits.

    def price(self, audio: AudioFormat) -> Priced[Checked[R]]:
        """What analyses this stream, for audio in this format."""
        raise NotImplementedError

    def price_snapshot(self, snapshot: bytes) -> Priced[Checked[R]]:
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
    def declared(self) -> AudioFormat:
        """The stream's format as the client knows it. A listener chooses `array` anew if a header changes the rest."""
        return self.source.format if self.query.array else self.source.format.but(array=None)

    @property
    def input_bytes(self) -> int:
        return (self._coded or self.source).input_bytes

    def snapshot(self) -> protocol.Snapshot:
        snapshot = self.source.snapshot().but(commands=self.commands)
        if coded := self._coded:
            return snapshot.but(input_bytes=coded.input_bytes, coded=coded.kind, packet_ms=coded.decoder.packet_ms)
        return snapshot

    async def open(self) -> None:
        await self.begin(lambda: self.price(self.query.audio))

    def close(self) -> None:
        if self._coded:
            self._coded.decoder.close()

    async def obey(self, message: Message) -> None:
        match message:
            case protocol.Append():
                await self.take(from_base64(message.audio, "bad_message", f"{message.type}: its audio"))
            case protocol.Configure() | protocol.Restore() if self.heard_audio:
                raise ServiceError("bad_message", f"{message.type} must come before any audio")
            case protocol.Restore():
                await self.resume(message)
            case protocol.Gap():
                await self._fill_gap(message.ms)
            case protocol.SnapshotRequest():
                await self.send(self.snapshot())
            case protocol.End():
                await self._end()
            case _ if not isinstance(message, protocol.Keepalive):
                await self.obey_own(message)

    async def begin(self, price: Callable[[], Priced[Checked[R]]], *, is_clients_design: bool = False) -> None:
        """Start afresh with what this prices, and tell the client."""
        pool = self.worker.designing if is_clients_design else self.worker.opening
        self._adopt(await self.place.admit(pool, price))
        self._head, self._coded = b"", None
        if self.query.encoding == "opus":
            self._coded = CodedInput("opus", self.query.channels, self.settings)
        await self._send_ready()

    async def take(self, data: bytes) -> None:
        if not data:
            if self._coded and self._coded.kind == "opus":
                await self._fill_gap(None)
            return
        self.heard_audio = True
        if self._head is not None:
            data = await self._after_preamble(self._head + data)
        if self._sniffer:
            self._sniffer.watch(data)
        await self._analyse_all(data)

    async def _fill_gap(self, ms: float | None) -> None:
        if not self._coded or self._coded.kind != "opus":
            raise ServiceError("bad_message", "a gap is for bare Opus; in PCM, send the silence itself")
        self.heard_audio, self.commands = True, self.commands + 1
        await self._decode(self._coded, self._coded.conceal(ms))

    def _analyse_all(self, data: bytes) -> Awaitable[None]:
        if self._coded:
            return self._decode(self._coded, self._coded.decode(data))
        return self.place.pump(self.source, data, self.analyse, self.send)

    async def _after_preamble(self, head: bytes, ended: bool = False) -> bytes:
        """Settle what the stream holds. Bare packets may not be joined, so those are judged by the first alone."""
        declared, packets = self.declared, self._coded and self._coded.kind == "opus"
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
        declared = self.declared
        checked = await self.place.admit(self.worker.opening, lambda: self.price(preamble.audio))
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
            found = coded.decoder
            audio = self.declared.but(sample_rate=found.sample_rate, channels=found.channels, encoding="s16le")
        except ConfigError as error:
            raise AudioError(f"the recording cannot be used: {error}") from None
        if audio != self.declared:
            await self._reopen(Preamble(0, audio))
        self.source.cost += coded.cost
        self.place.weigh(self.source)
        coded.is_settled = True

    async def resume(self, message: protocol.Restore) -> None:
        def price() -> Priced[Checked[R]]:
            return self.price_snapshot(from_base64(message.data, "bad_snapshot", "the snapshot's data"))

        checked, self.commands = await self.place.admit(self.worker.designing, price), message.commands or 0
        input_bytes = checked.sample_bytes if message.input_bytes is None else message.input_bytes
        self._adopt(checked, input_bytes, message.wav)
        kind = message.coded or ("opus" if self.query.encoding == "opus" else None)
        self._coded = kind and CodedInput(kind, self.source.format.channels, self.settings, input_bytes)
        if self._coded and checked.sample_bytes:
            self._coded.keep_to(self.source.format, message.packet_ms)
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
        as_text = getattr(self.query, "format", None) == "json"
        self.source = AudioInput(checked, self.settings.max_magnitude, as_text, input_bytes, wav)

    def analyse(self, data: bytes) -> list[Answer]:
        answers = self.answers(self.source.push(data))
        return self._warnings() + answers

    def _flush(self) -> list[Answer]:
        answers = [answer for result in self.source.flush() for answer in self.answers(result)]
        return self._warnings() + answers

    def _warnings(self) -> list[Answer]:
        texts = self.source.pipe._input.warnings
        return [protocol.AudioWarning(message=texts.pop(0)) for _ in range(len(texts)) if self.tells_of_faults]
