"""The first bytes of a stream, which may not be samples: a WAV header is honoured, a container refused."""

from __future__ import annotations

import struct
from dataclasses import dataclass

import numpy as np

from streamfront.audio.pcm import AudioFormat
from streamfront.errors import AudioError, ConfigError
from streamfront.protocol import ServiceError, WavData

MAX_HEADER_BYTES = 1 << 17
WIDTHS = {"u8": 1, "s24le": 3, "s32le": 4, "f64le": 8}

_ANY = ord("?")
_SIGNATURES = {
    b"RIFF????WAVE": "WAV",
    b"RF64????WAVE": "WAV",
    b"RIFX????WAVE": "big-endian WAV",
    b"\x1a\x45\xdf\xa3": "WebM",
    b"OggS\0": "Ogg",
    b"fLaC?\0\0\x22": "FLAC",
    b"ID3\x03\0": "MP3",
    b"ID3\x04\0": "MP3",
    b"\0\0\0?ftyp": "MP4",
    b"FORM????AIF": "AIFF",
    b"NIST_1A": "NIST SPHERE",
}
_ENCODINGS = {(1, 16): "s16le", (3, 32): "f32le", (6, 8): "alaw", (7, 8): "mulaw"}  # by format tag and bits
_CONVERTED = {(1, 8): "u8", (1, 24): "s24le", (1, 32): "s32le", (3, 64): "f64le"}
_EXTENSIBLE = 0xFFFE
_UNKNOWN_LENGTH = 0x7FFF0000  # programs that write to a pipe claim 0, or about 2 or 4 GiB


@dataclass(frozen=True)
class Preamble:
    """How many bytes come before the samples, and what they said."""

    length: int
    audio: AudioFormat
    wav: WavData | None = None


def read_preamble(head: bytes, declared: AudioFormat) -> Preamble | None:
    """The preamble of a stream that starts with `head`, or `None` until more bytes settle it."""
    for signature, name in _SIGNATURES.items():
        if all(wanted in (_ANY, byte) for wanted, byte in zip(signature, head, strict=False)):
            if len(head) < len(signature):
                return None
            if name == "WAV":
                return _read_wav(head, declared)
            remedy = "send raw PCM or WAV (in a browser, from an AudioWorklet, not MediaRecorder)"
            raise ServiceError("unsupported_audio", f"this audio is {name}, which a stream cannot take; {remedy}")
    return Preamble(0, declared)


def _read_wav(head: bytes, declared: AudioFormat) -> Preamble | None:
    at, description = 12, b""
    for _ in range(64):
        if at > MAX_HEADER_BYTES:
            break
        if len(head) < at + 8:
            return None
        name, size = struct.unpack_from("<4sI", head, at)
        at += 8
        if name == b"data":
            audio, stored_as = _read_format(description, declared)
            ends_at = at + size if 0 < size < _UNKNOWN_LENGTH else None
            return Preamble(at, audio, WavData(stored_as=stored_as, ends_at=ends_at))
        if name == b"fmt ":
            description = head[at : at + size]
        at += size + size % 2
    raise AudioError(f"the WAV header has no samples within its first 64 chunks and {MAX_HEADER_BYTES >> 10} KiB")


def _read_format(description: bytes, declared: AudioFormat) -> tuple[AudioFormat, str | None]:
    if len(description) < 16:
        raise AudioError("the WAV header does not give its format before its samples")
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", description)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(description[24:26], "little")
    kind = tag, -(-bits // 8) * 8
    if kind not in _ENCODINGS and kind not in _CONVERTED:
        message = f"this WAV holds format {tag:#x} at {bits} bits; a stream takes PCM, float, mu-law or A-law"
        raise ServiceError("unsupported_audio", message)
    try:
        audio = declared.but(sample_rate=rate, channels=channels, encoding=_ENCODINGS.get(kind, "f32le"))
    except ConfigError as error:
        raise AudioError(f"the WAV header cannot be used: {error}") from None
    return audio, _CONVERTED.get(kind)


def as_f32le(data: bytes, stored_as: str) -> bytes:
    """Whole samples of a type that only a WAV header can ask for."""
    if stored_as == "f64le":
        with np.errstate(all="ignore"):
            return np.frombuffer(data, "<f8").astype("<f4").tobytes()
    width = WIDTHS[stored_as]
    words = np.zeros((len(data) // width, 4), np.uint8)
    words[:, 4 - width :] = np.frombuffer(data, np.uint8).reshape(-1, width)
    if stored_as == "u8":
        words[:, 3] ^= 0x80
    return (words.view("<i4") * 2.0**-31).astype("<f4").tobytes()
