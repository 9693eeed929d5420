"""The snapshot of a stream with `echo=True`: the audio that waits to be paired, and a snapshot of the rest.

    "SFECHO" | version: u16 | JSON length: u32 | JSON | arrays of float32 | the pipeline's snapshot | CRC-32: u32

Everything is little-endian. The arrays are the microphone, the reference, and the history of the reply's resampler.
"""

import numpy as np
from pydantic import Field

from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.audio.reference.pairing import LIMIT_S, Pairing
from streamfront.core.audio_format import MAX_RATE, MIN_RATE, WIDTHS, AudioFormat, Encoding
from streamfront.core.settings import Settings
from streamfront.core.snapshot import Envelope, HexBytes, SampleCount
from streamfront.errors import SnapshotError

VERSION = 1
ENVELOPE = Envelope(b"SFECHO", VERSION)


class _Header(Settings):
    format: AudioFormat
    pending: HexBytes
    reply_rate: int | None = Field(ge=MIN_RATE, le=MAX_RATE)
    reply_encoding: Encoding
    reply_pending: HexBytes
    reply_received: SampleCount
    lengths: tuple[SampleCount, SampleCount, SampleCount]
    stereo: bool = Field(default=False, exclude_if=lambda stereo: not stereo)


def write(audio: AudioFormat, pending: str, pairing: Pairing, pipeline: bytes) -> bytes:
    replies, resampler = pairing.replies, pairing.replies.resampler
    arrays = [tape.between(tape.start, tape.end) for tape in (pairing.microphone, pairing.reference)]
    arrays.append(resampler.history if resampler else replies.nothing)
    header = _Header(
        format=audio,
        pending=pending,
        reply_rate=replies.source_rate,
        reply_encoding=replies.encoding,
        reply_pending=replies.pending.hex(),
        reply_received=resampler.received if resampler else 0,
        lengths=(arrays[0].size, arrays[1].size, arrays[2].size),
        stereo=replies.stereo,
    )
    values = (array.astype("<f4", copy=False).tobytes() for array in arrays)
    return ENVELOPE.seal(header.model_dump(mode="json"), *values, pipeline)


def read(data: bytes, patience_ms: float) -> tuple[AudioFormat, str, Pairing, bytes]:
    """What `write` was given. The pipeline's snapshot is not checked."""
    header, body = ENVELOPE.open(data, lambda document: _Header(**document))
    audio, count = header.format, sum(header.lengths)
    pairing = Pairing(audio.sample_rate, patience_ms, header.stereo)
    replies = pairing.replies
    replies.encoding, replies.pending = header.reply_encoding, bytes.fromhex(header.reply_pending)
    if header.reply_rate:
        replies.begin(header.reply_rate)
    if (
        4 * count > len(body)
        or header.lengths[0] > pairing.patience * (1 + len(audio.microphones))
        or header.lengths[1] > (LIMIT_S + 1) * audio.sample_rate * (1 + header.stereo)
        or header.lengths[1] % (1 + header.stereo)
        or header.lengths[2] != (replies.resampler.history.size if replies.resampler else 0)
        or len(header.pending) // 2 >= audio.sample_bytes
        or len(replies.pending) >= WIDTHS[replies.encoding]
    ):
        raise SnapshotError("the snapshot's waiting audio does not match its header")
    values = np.frombuffer(body, "<f4", count)
    if not np.all(np.abs(values) <= 4 * MAX_MAGNITUDE):  # resampling can raise a peak
        raise SnapshotError("the snapshot's waiting audio is not finite, or far past full scale")
    microphone, reference, history = np.split(values, np.cumsum(header.lengths[:2]))
    pairing.microphone.append(microphone[:, None])
    pairing.reference.append(reference.reshape(-1, 2) if header.stereo else reference)
    if replies.resampler:
        replies.resampler.history[:] = history.reshape(replies.resampler.history.shape)
        replies.resampler.seek(header.reply_received)
    return audio, header.pending, pairing, bytes(body[4 * count :])
