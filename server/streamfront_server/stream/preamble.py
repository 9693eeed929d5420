"""The first bytes of a stream, which may not be samples: a WAV header is honoured, a container refused."""

import io
import zlib
from dataclasses import dataclass
from typing import get_args

from streamfront.audio.containers.identify import HEAD_BYTES, SEARCH_BYTES, WAV, identify, locate
from streamfront.audio.containers.wav import read_header
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import AudioError, ConfigError
from streamfront.protocol import ServiceError, StoredAs, WavData

MAX_HEADER_BYTES = 1 << 18

_SIGNATURE_BYTES = 12
_MAX_WINDOWS = 16
_REPEATING_BYTES = 2048  # more than any MP3 frame, and so than any one that repeats


@dataclass(frozen=True)
class Preamble:
    """How many bytes come before the samples, and what they said."""

    length: int
    audio: AudioFormat
    wav: WavData | None = None


def read_preamble(head: bytes, declared: AudioFormat, ended: bool = False) -> Preamble | None:
    """The preamble of a stream that starts with `head`, or `None` until more bytes settle it."""
    if len(head) < _SIGNATURE_BYTES and not ended:
        return None
    container = identify(head[:HEAD_BYTES])
    if container is None:
        return Preamble(0, declared)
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
        self._windows_left = _MAX_WINDOWS

    def watch(self, data: bytes, ended: bool = False) -> None:
        while self._windows_left and (data or ended):
            room = SEARCH_BYTES - len(self._window)
            self._window += data[:room]
            data, is_full = data[room:], len(self._window) == SEARCH_BYTES
            if is_full:
                self._windows_left = self._windows_left - 1 if self._is_in_doubt() else 0
                self._window, self._searched = bytearray(), 0
            elif ended or len(self._window) > 2 * self._searched:
                self._is_in_doubt()
                return

    def _is_in_doubt(self) -> bool:
        """A steady tone can spell a chain of headers that repeats, and so can the silence at an MP3's start."""
        window, self._searched = bytes(self._window), len(self._window)
        found = locate(window)
        if found and len(zlib.compress(window, 1)) > min(0.8 * len(window), _REPEATING_BYTES):
            raise _unsupported(found[0].name)
        return found is not None


def _unsupported(name: str) -> ServiceError:
    remedy = "send raw PCM or plain WAV (in a browser, from an AudioWorklet, not MediaRecorder)"
    return ServiceError("unsupported_audio", f"this audio is {name}, which a stream cannot take; {remedy}")
