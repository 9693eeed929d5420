"""The first bytes of a stream, which may not be samples: a WAV header is honoured, a container refused."""

from __future__ import annotations

import io
from dataclasses import dataclass

import numpy as np

from streamfront.audio.containers import WAV, identify
from streamfront.audio.pcm import AudioFormat
from streamfront.audio.wav import read_header
from streamfront.errors import AudioError, ConfigError
from streamfront.protocol import ServiceError, StoredAs, WavData

MAX_HEADER_BYTES = 1 << 18
WIDTHS = {"u8": 1, "s24le": 3, "s32le": 4, "f64le": 8}

_SIGNATURE_BYTES = 12
_ENCODINGS = {"PCM_16": "s16le", "FLOAT": "f32le", "ALAW": "alaw", "ULAW": "mulaw"}
_CONVERTED: dict[str, StoredAs] = {"PCM_U8": "u8", "PCM_24": "s24le", "PCM_32": "s32le", "DOUBLE": "f64le"}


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
    container = identify(head, maybe_raw=True)
    if container is None:
        return Preamble(0, declared)
    if container is not WAV:
        raise _unsupported(container.name)
    samples, header = read_header(io.BytesIO(head[:MAX_HEADER_BYTES]))
    if samples is None:
        if len(header) == len(head) and not ended:
            return None
        raise AudioError(f"the WAV header is cut off, damaged or longer than {MAX_HEADER_BYTES >> 10} KiB")
    if samples.subtype is None or samples.big_endian:
        raise _unsupported("big-endian WAV" if samples.big_endian else "compressed WAV")
    try:
        encoding = _ENCODINGS.get(samples.subtype, "f32le")
        audio = declared.but(sample_rate=samples.sample_rate, channels=samples.channels, encoding=encoding)
        ends_at = None if samples.size is None else len(header) + samples.size
        return Preamble(len(header), audio, WavData(stored_as=_CONVERTED.get(samples.subtype), ends_at=ends_at))
    except ConfigError as error:
        raise AudioError(f"the WAV header cannot be used: {error}") from None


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


def _unsupported(name: str) -> ServiceError:
    remedy = "send raw PCM or plain WAV (in a browser, from an AudioWorklet, not MediaRecorder)"
    return ServiceError("unsupported_audio", f"this audio is {name}, which a stream cannot take; {remedy}")
