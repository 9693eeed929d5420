"""The first bytes of a stream, which may not be samples: a WAV header, a recording, or a format that is refused."""

import io
import re
import zlib
from dataclasses import dataclass
from typing import get_args

from streamfront.audio import misread
from streamfront.audio.containers.identify import HEAD_BYTES, MP4, OGGS, SEARCH_BYTES, WAV, WEBM, identify, locate
from streamfront.audio.containers.wav import read_header
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import AudioError, ConfigError
from streamfront.protocol import ServiceError, StoredAs, WavData

MAX_HEADER_BYTES = 1 << 18

_RECORDINGS = (WEBM, MP4, *OGGS)
_SIGNATURE_BYTES = 14
_WEBM_BLOCK = re.compile(rb"\xa3(?:[\x80-\xff]|[\x40-\x7f].|\x10\0..)[\x81\x82]..[\0\x80]", re.DOTALL)
_LEAST_WEBM_BLOCKS = 8
_OPUS_BYTES = range(8, 3 * 1276)  # a shorter packet tells nothing
_LEAST_PACKETS, _LEAST_PACKET_BYTES, _MAX_PACKETS = 8, 400, 200
_MAX_WINDOWS = 16
_REPEATING_BYTES = 2048  # more than any MP3 frame, and so than any one that repeats


@dataclass(frozen=True)
class Preamble:
    """How many bytes come before the samples, and what they said."""

    length: int
    audio: AudioFormat
    wav: WavData | None = None
    is_recording: bool = False
    """It is WebM, Ogg or MP4, whose format only its decoder can tell."""


def read_preamble(head: bytes, declared: AudioFormat, ended: bool = False) -> Preamble | None:
    """The preamble of a stream that starts with `head`, or `None` until more bytes settle it."""
    if len(head) < _SIGNATURE_BYTES and not ended:
        return None
    container = identify(head[:HEAD_BYTES])
    if container is None or container in _RECORDINGS:
        return Preamble(0, declared, is_recording=container is not None)
    if container is not WAV:
        raise _unsupported(container.name)
    samples, header = read_header(io.BytesIO(head[:MAX_HEADER_BYTES]))
    if samples is None:
        if len(header) == len(head) and not ended:
            return None
        raise AudioError(f"the WAV header is cut off, damaged or longer than {MAX_HEADER_BYTES >> 10} KiB")
    if samples.encoding is None or samples.big_endian:
        raise _unsupported("big-endian WAV" if samples.big_endian else "compressed WAV")
    try:
        wav = WavData(ends_at=None if samples.size is None else len(header) + samples.size)
        encoding = samples.encoding
        if encoding in get_args(StoredAs):  # `AudioInput` converts these for the pipeline
            wav, encoding = wav.but(stored_as=encoding), "f32le"
        audio = declared.but(sample_rate=samples.sample_rate, channels=samples.channels, encoding=encoding)
        return Preamble(len(header), audio, wav)
    except ConfigError as error:
        raise AudioError(f"the WAV header cannot be used: {error}") from None


class FormatSniffer:
    """Watches the start of raw PCM for a format that only many bytes give away, such as an MP3 with no tag.

    The audio is analysed meanwhile, so real PCM waits for nothing.
    """

    def __init__(self) -> None:
        self._window, self._searched = bytearray(), 0
        self._windows_left, self._packets_left = _MAX_WINDOWS, _MAX_PACKETS
        self._packets: list[bytes] = []

    def watch(self, data: bytes, ended: bool = False) -> None:
        """Take one message."""
        if self._packets_left and len(data) in _OPUS_BYTES:
            self._watch_for_opus(data)
        at_the_start = self._windows_left == _MAX_WINDOWS and len(self._window) < misread.HEAD_BYTES
        if at_the_start and (name := misread.file_format(bytes(self._window + data[: misread.HEAD_BYTES]))):
            raise _unsupported(name)  # before the library does, in words that are meant for Python
        while self._windows_left and (data or ended):
            room = SEARCH_BYTES - len(self._window)
            self._window += data[:room]
            data, is_full = data[room:], len(self._window) == SEARCH_BYTES
            if is_full:
                self._windows_left = self._windows_left - 1 if self._needs_more() else 0
                self._window, self._searched = bytearray(), 0
            elif ended or len(self._window) > 2 * self._searched:
                self._needs_more()
                return

    def _needs_more(self) -> bool:
        """A steady tone can spell a chain of headers that repeats, and so can the silence at an MP3's start."""
        window, self._searched = bytes(self._window), len(self._window)
        found = locate(window)
        if found and len(zlib.compress(window, 1)) > min(0.8 * len(window), _REPEATING_BYTES):
            raise _unsupported(found[0].name)
        if has_webm_blocks(window) and _is_incompressible(window, 0.9):
            remedy = "start the recorder again for each connection, and send all of its data"
            raise ServiceError("unsupported_audio", f"this audio is WebM without its header; {remedy}")
        return found is not None

    def _watch_for_opus(self, message: bytes) -> None:
        """An encoder's packets open with the same six bits, which name its mode. The rest looks like pure chance."""
        self._packets_left -= 1
        if self._packets and (message[0] ^ self._packets[0][0]) >> 2:
            self._packets.clear()
        self._packets.append(message)
        if len(self._packets) >= _LEAST_PACKETS and sum(map(len, self._packets)) >= _LEAST_PACKET_BYTES:
            if _is_incompressible(b"".join(self._packets), 1):
                raise ServiceError("unsupported_audio", "these messages are Opus packets; put encoding=opus in the URL")
            self._packets.clear()


def has_webm_blocks(data: bytes | bytearray) -> bool:
    """Whether these bytes hold more headers of WebM's blocks of audio than chance would give."""
    return len(_WEBM_BLOCK.findall(data)) >= _LEAST_WEBM_BLOCKS


def _is_incompressible(data: bytes, least_ratio: float) -> bool:
    return len(zlib.compress(data, 1)) > least_ratio * len(data)


def _unsupported(name: str) -> ServiceError:
    remedy = "send raw PCM, plain WAV, or WebM, Ogg or fragmented MP4 from its first byte"
    return ServiceError("unsupported_audio", f"this audio is {name}, which a stream cannot take; {remedy}")
