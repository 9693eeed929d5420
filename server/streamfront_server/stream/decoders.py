"""Coded audio to 16-bit PCM, by FFmpeg's decoders: what a browser's `MediaRecorder` sends, and bare Opus packets."""

import math
import re
from collections.abc import Generator, Iterator

import av

from streamfront.errors import AudioError
from streamfront.protocol import OPUS_RATE, ServiceError
from streamfront_server.stream.demuxer import Demuxer, Packet, Track

_CODECS = ("opus", "vorbis", "aac", "flac", "pcm_s16le", "pcm_f32le")
_NAMES = {"matroska": "WebM", "ogg": "Ogg", "mp4": "MP4"}
_BOUNDARY = re.compile(
    rb"(?P<matroska>\x1a\x45\xdf\xa3.{1,8}?\x42[\x82\x86])|(?P<ogg>OggS\0\x02)|(?P<mp4>\0\0\0.ftyp)"
    rb"|(?P<fragment>\0...moof\0\0\0\x10mfhd.{8})",
    re.DOTALL,
)
_LONGEST_BOUNDARY = 24
_PIECE_BYTES = 1 << 14
_MAX_MP4_HEADER_BYTES = 1 << 16
_FRAGMENTS_PER_DEMUXER = 100
_MAX_EMPTY_FRAGMENTS = 3
_JITTER_S = 0.15  # a browser stamps packets by when it got their samples
_USUAL_PACKET_MS, _CONCEALED_S = 20.0, 1


class Decoder:
    """Base of both kinds. It gives interleaved samples in the format of its first ones."""

    def __init__(self) -> None:
        self.sample_rate = self.channels = 0
        """Known by the first samples."""
        self.packet_ms: float | None = None
        """The length of the latest bare packet."""
        self._name = "Opus"
        self._codec: av.AudioCodecContext | None = None
        self._converter: av.AudioResampler | None = None
        self._samples = 0

    def decode(self, message: bytes) -> Iterator[bytes]:
        """The samples that this message completes, a packet at a time. An empty piece is work that gave none."""
        try:
            yield from self._decode(message)
        except (av.FFmpegError, ValueError) as error:  # an `AudioError` too
            raise self._damage(error) from None

    def flush(self) -> Iterator[bytes]:
        """The samples that the end of the stream completes."""
        yield from self.decode(b"")

    def conceal(self, ms: float) -> bytes:
        raise NotImplementedError

    def close(self) -> None:
        """Give up its thread, if it has one."""

    def _decode(self, message: bytes) -> Iterator[bytes]:
        raise NotImplementedError

    def _open(self, track: Track) -> None:
        if track.codec not in _CODECS:
            remedy = "record Opus, Vorbis, AAC or FLAC"
            raise ServiceError("unsupported_audio", f"a stream cannot take {track.codec} in {self._name}; {remedy}")
        name = "libopus" if track.codec == "opus" and "libopus" in av.codecs_available else track.codec
        codec = av.CodecContext.create(name, "r")
        assert isinstance(codec, av.AudioCodecContext)
        codec.sample_rate, codec.layout, codec.extradata = track.sample_rate, f"{track.channels}c", track.extradata
        codec.thread_count = 1
        self._codec, self._converter = codec, None

    def _samples_of(self, packet: Packet) -> bytes:
        assert self._codec
        pieces = []
        for frame in self._codec.decode(packet):
            found = frame.sample_rate, frame.layout.nb_channels
            if not self.sample_rate:
                self.sample_rate, self.channels = found
            frames = [frame]
            if found != (self.sample_rate, self.channels) or frame.format.name != "s16":
                self._converter = self._converter or av.AudioResampler("s16", f"{self.channels}c", self.sample_rate)
                frame.pts = None
                frames = self._converter.resample(frame)
            for frame in frames:
                pieces.append(memoryview(frame.planes[0])[: 2 * self.channels * frame.samples])
                self._samples += frame.samples
        return b"".join(pieces)

    def _damage(self, error: Exception) -> AudioError:
        cause = getattr(error, "strerror", None) or str(error)
        seconds = self._samples / (self.sample_rate or 1)
        return AudioError(f"the {self._name} cannot be read after {seconds:.2f} s: {cause}")


class OpusPackets(Decoder):
    """One packet of RFC 6716 to a message. The two header packets of an Ogg file are passed over."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self._open(Track("opus", OPUS_RATE, channels, None))
        self.sample_rate, self.channels, self.packet_ms = OPUS_RATE, channels, _USUAL_PACKET_MS
        self._empty_frame = b""

    def conceal(self, ms: float) -> bytes:
        """What stands in for missing audio. Given a frame of no bytes, Opus fades into its comfort noise."""
        length, samples = 2 * self.channels * round(ms * self.sample_rate / 1000), b""
        while self._empty_frame and len(samples) < min(length, 2 * self.channels * OPUS_RATE * _CONCEALED_S):
            samples += self._samples_of(av.Packet(self._empty_frame))
        return samples[:length].ljust(length, b"\0")

    def _decode(self, message: bytes) -> Iterator[bytes]:
        if message and not message.startswith((b"OpusHead", b"OpusTags")):
            if samples := self._samples_of(av.Packet(message)):
                self.packet_ms = 1000 * len(samples) / (2 * self.channels * self.sample_rate)
                self._empty_frame = bytes([message[0] & 0xFC])  # its mode, and the code for a single frame
            yield samples


class Recordings(Decoder):
    """WebM, Ogg or fragmented MP4, cut anywhere. A recorder that is started again begins another recording.

    Each packet's samples follow those of the last, unless its timestamp jumps: then silence fills the gap.
    """

    def __init__(self) -> None:
        super().__init__()
        self._name = "recording"
        self._demuxer: Demuxer | None = None
        self._tail = b""  # the last bytes, which may turn out to have begun a boundary
        self._mp4_header = b""
        self._due_s = math.inf  # the next packet's time, by its recording's clock
        self._fragments = self._empty_fragments = self._sequence_number = 0

    def close(self) -> None:
        if self._demuxer:
            self._demuxer.close()

    def _decode(self, message: bytes) -> Iterator[bytes]:
        if not message:
            yield from self._finish()
        for at in range(0, len(message), _PIECE_BYTES):
            window, given = self._tail + message[at : at + _PIECE_BYTES], len(self._tail)
            for boundary in _BOUNDARY.finditer(window):
                if boundary.end() > len(self._tail):
                    yield from self._feed(window[given : boundary.start()])
                    given = yield from self._cross(boundary, max(given, boundary.start()))
            yield from self._feed(window[given:])
            self._tail = window[-_LONGEST_BOUNDARY:]

    def _cross(self, boundary: re.Match[bytes], given: int) -> Generator[bytes, None, int]:
        """Begin another demuxer if this boundary calls for one. Gives the place from which it is to be fed."""
        kind = str(boundary.lastgroup)
        if kind != "fragment":
            yield from self._finish()
            self._demuxer, self._name = Demuxer(kind), _NAMES[kind]
            self._due_s = math.inf
            self._codec, self._mp4_header, self._fragments, self._empty_fragments = None, b"", 0, 0
            return boundary.start()
        if self._name != "MP4":
            return given
        if not self._fragments:
            self._mp4_header = self._mp4_header[: len(self._mp4_header) - (given - boundary.start())]
        self._count_fragment(int.from_bytes(boundary[0][-4:]))
        if self._fragments % _FRAGMENTS_PER_DEMUXER or not 0 < len(self._mp4_header) < _MAX_MP4_HEADER_BYTES:
            return given
        yield from self._finish()  # since FFmpeg's index of an MP4 grows with every packet
        self._demuxer = Demuxer("mp4")
        yield from self._feed(self._mp4_header)
        return boundary.start()

    def _count_fragment(self, sequence_number: int) -> None:
        """FFmpeg takes a damaged box for one that it does not know, and skips it without a word."""
        if self._fragments and sequence_number > self._sequence_number + 1:
            raise AudioError(f"its fragment {self._sequence_number + 1} is damaged or missing")
        if self._empty_fragments > _MAX_EMPTY_FRAGMENTS:
            raise AudioError("its fragments give no audio")
        self._fragments, self._empty_fragments = self._fragments + 1, self._empty_fragments + 1
        self._sequence_number = sequence_number

    def _feed(self, data: bytes) -> Iterator[bytes]:
        if self._name == "MP4" and not self._fragments and len(self._mp4_header) < _MAX_MP4_HEADER_BYTES:
            self._mp4_header += data
        if data:
            yield from self._demux(data)

    def _finish(self) -> Iterator[bytes]:
        if self._demuxer:
            yield from self._demux(b"")
            self.close()

    def _demux(self, data: bytes) -> Iterator[bytes]:
        if not (demuxer := self._demuxer):
            raise AudioError("it does not start at its beginning")
        for packet in demuxer.packets(data):
            if not self._codec and demuxer.track:
                self._open(demuxer.track)
            self._empty_fragments = 0
            yield from self._gap_before(packet)
            yield (samples := self._samples_of(packet))
            self._due_s += len(samples) / (2 * self.channels * self.sample_rate or 1)
        yield b""

    def _gap_before(self, packet: Packet) -> Iterator[bytes]:
        """Silence for the packets that were lost or left out, a second at a time."""
        if packet.pts is not None and packet.time_base:
            due_s, self._due_s = self._due_s, float(packet.pts * packet.time_base)
            missing = round((self._due_s - due_s) * self.sample_rate) if self._due_s > due_s + _JITTER_S else 0
            for left in range(missing, 0, -self.sample_rate or 1):
                self._samples += (count := min(left, self.sample_rate))
                yield bytes(2 * self.channels * count)
