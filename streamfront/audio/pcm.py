"""From arrays and bytes to float32 samples at full scale 1.0: the microphone, and perhaps a reference."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamfront.audio.channels.mixer import plain_mix
from streamfront.audio.misread import HEAD_BYTES, Int32Scale, refuse_a_file
from streamfront.core.audio_format import MAX_CHANNELS, WIDTHS, AudioFormat
from streamfront.errors import AudioError
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Row

Chunk = bytes | bytearray | memoryview | ArrayLike

MAX_MAGNITUDE = 16.0

_TYPES = {"s16le": "<i2", "f32le": "<f4", "mulaw": "u1", "alaw": "u1", "f64le": "<f8", "s32le": "<i4"}
_FULL_SCALE = {2: np.array(2.0**-15, np.float32), 4: np.array(2.0**-31, np.float32)}
_FLOAT32 = np.dtype(np.float32)


class Decoder:
    """Checks and converts a stream's chunks. A refused chunk changes nothing."""

    def __init__(self, audio: AudioFormat) -> None:
        self.pending = b""
        """The start of a sample whose other bytes have not come yet."""
        self.keeps_microphones = False
        """Whether each microphone also has a row of its own, after the others."""
        self._channels, self._microphones = audio.channels, len(audio.microphones)
        self.mix: Callable[[NDArray[np.float32]], NDArray[np.float32]] = plain_mix
        """Makes one row of the microphones' rows."""
        self._order = [*audio.microphones, *audio.references]
        self._is_in_order = self._order == [*range(audio.channels)]
        self._stored_as, self._sample_bytes = np.dtype(_TYPES.get(audio.encoding, "u1")), audio.sample_bytes
        self._encoding, self._is_mono_s16le = audio.encoding, audio.encoding == "s16le" and audio.channels == 1
        self._count_invalid, self._from_s16le = _count_invalid(), _from_s16le()
        self._head: bytes | None = b""  # the stream's start, until it is known not to be a file's
        self._scale = Int32Scale()

    def resume(self) -> None:
        """The stream began elsewhere, and its start was checked there."""
        self._head, self._scale.is_settled = None, True

    def decode(self, chunk: Chunk) -> NDArray[np.float32]:
        """The chunk as contiguous mono float32, which may share the chunk's memory.

        With a reference it has rows: the microphone, and then the reference's one or two.
        """
        if self._head is None:
            return self._decode(chunk)
        head = self._head + first_bytes(chunk)
        refuse_a_file(head)
        samples = self._decode(chunk)
        self._head = head if len(head) < HEAD_BYTES else None
        return samples

    def decode_apart(self, chunk: Chunk) -> NDArray[np.float32]:
        """The chunk with a column for each channel. The decoder is then of no other use."""
        self._order, self._is_in_order, self._microphones = [*range(self._channels)], True, 1
        return np.atleast_2d(self.decode(chunk)).T

    def _decode(self, chunk: Chunk) -> NDArray[np.float32]:
        if type(chunk) is not np.ndarray:
            if isinstance(chunk, memoryview) and holds_numbers(chunk) and np.dtype(chunk.format) != self._stored_as:
                chunk = np.asarray(chunk)
                if chunk.ndim == 1 and not len(chunk) % self._channels:  # interleaved, as bytes are
                    chunk = chunk.reshape(-1, self._channels)
            if isinstance(chunk, bytes | bytearray | memoryview):
                return self._decode_bytes(bytes(chunk))
            chunk = _as_array(chunk)
        if self.pending and chunk.size:
            raise AudioError(f"an array cannot follow bytes that ended {len(self.pending)} into a sample")
        return self._pick(chunk)

    def _decode_bytes(self, data: bytes) -> NDArray[np.float32]:
        data = self.pending + data
        if self._is_mono_s16le and not len(data) % 2:  # what a service mostly gets, so it takes one call
            self.pending, samples = b"", np.empty(len(data) // 2, np.float32)
            self._from_s16le(data, samples)
            return np.array([samples, samples]) if self.keeps_microphones else samples
        whole = len(data) // self._sample_bytes
        complete = data[: whole * self._sample_bytes]
        is_plain = self._encoding in ("s16le", "s32le", "f32le")  # `_pick` converts and checks those itself
        values = np.frombuffer(complete, self._stored_as) if is_plain else to_floats(complete, self._encoding)
        samples = self._pick(values if self._channels == 1 else values.reshape(whole, self._channels))
        self.pending = data[len(complete) :]
        return samples

    def _pick(self, array: NDArray[Any]) -> NDArray[np.float32]:
        if array.ndim == 1 and self._channels == 1 and not self.keeps_microphones:
            return self._floats(array)
        if array.ndim and not array.size:
            array = np.empty((0, self._channels), np.float32)
        elif self._channels == 1 and (array.ndim == 1 or (array.shape[:-1] == (1,) and array.size > MAX_CHANNELS)):
            array = array.reshape(-1, 1)  # torchaudio gives one row
        if array.ndim != 2 or array.shape[1] != self._channels:
            raise AudioError(_explain_shape(array.shape, self._channels))
        picked, count = array.T if self._is_in_order else array.T[self._order], self._microphones
        rows = self._floats(picked.ravel(), len(array)).reshape(picked.shape)
        if count > 1 or self.keeps_microphones:
            unmixed = rows[: count if self.keeps_microphones else 0]
            rows = np.concatenate([self.mix(rows[:count])[None], rows[count:], unmixed])
        return rows if len(rows) > 1 else rows[0]

    def _floats(self, array: NDArray[Any], length: int = 0) -> NDArray[np.float32]:
        """A flat array as checked floats. With several channels, one follows another, each of this length."""
        dtype = array.dtype
        if dtype is _FLOAT32:
            samples = np.ascontiguousarray(array)
        elif dtype.kind == "i" and dtype.itemsize in _FULL_SCALE:
            samples = array.astype(np.float32)
            if dtype.itemsize == 4:
                self._scale.check(samples)
            samples *= _FULL_SCALE[dtype.itemsize]
            return samples
        elif dtype.kind == "f":
            with np.errstate(all="ignore"):
                samples = array.astype(np.float32)
        else:
            raise AudioError(f"samples must be float, int16 or int32, or bytes; this array is {dtype}")
        if self._count_invalid(samples):
            raise AudioError(_explain_values(array, length or len(array)))
        return samples


def to_floats(data: bytes, encoding: str, *, big_endian: bool = False) -> NDArray[np.float32]:
    """Whole samples in any of `WIDTHS`, at full scale 1.0. Unlike `Decoder`, it neither checks nor mixes them."""
    width = WIDTHS[encoding]
    if big_endian:
        data = np.frombuffer(data, np.uint8).reshape(-1, width)[:, ::-1].tobytes()
    values: NDArray[Any]
    if encoding in _G711:
        values = _G711[encoding].take(np.frombuffer(data, np.uint8))
    elif encoding in _TYPES:
        values = np.frombuffer(data, _TYPES[encoding])
    else:  # as the high bytes of an int32
        words = np.zeros((len(data) // width, 4), np.uint8)
        words[:, 4 - width :] = np.frombuffer(data, np.uint8).reshape(-1, width)
        if encoding == "u8":
            words[:, 3] ^= 0x80
        values = words.view("<i4").ravel()
    if values.dtype.kind == "i":
        return np.multiply(values, _FULL_SCALE[values.itemsize], dtype=np.float32, casting="unsafe")
    with np.errstate(all="ignore"):
        return values.astype(np.float32)


def to_int16(samples: NDArray[np.float32]) -> NDArray[np.int16]:
    """Contiguous mono samples, rounded to 16 bits and clipped."""
    rounded = np.empty(len(samples), np.int16)
    _to_int16()(samples, rounded)
    return rounded


def holds_numbers(view: memoryview) -> bool:
    """Whether it shows an array of floats or of wide signed integers, and not mere bytes."""
    return view.format[-1] in "efdhilq"


def first_bytes(chunk: Chunk) -> bytes:
    """Enough of a chunk's start to tell whether it is a file's, which `np.frombuffer` may have made an array of."""
    if isinstance(chunk, np.ndarray) and not chunk.dtype.hasobject:
        return chunk.flat[:HEAD_BYTES].tobytes()
    return bytes(chunk[:HEAD_BYTES]) if isinstance(chunk, bytes | bytearray | memoryview) else b""


def _as_array(chunk: Any) -> NDArray[Any]:
    try:
        array = np.asarray(chunk)
    except (ValueError, TypeError, RuntimeError) as error:
        raise AudioError(f"audio must be an array or bytes: {error}") from None
    if array.dtype.kind in "OSU":
        raise AudioError(f"audio must be an array or bytes, not {type(chunk).__name__}")
    return array


def _explain_shape(shape: tuple[int, ...], channels: int) -> str:
    problem = f"with channels={channels}, a chunk's shape must be {'(n,)' if channels == 1 else f'(n, {channels})'}"
    if len(shape) == 2 and shape[0] == channels:
        return f"{problem}; {shape} looks like (channels, n), so transpose it"
    if len(shape) == 2 and shape[1] <= MAX_CHANNELS:
        return f"{problem}; for {shape}, pass channels={shape[1]}"
    if len(shape) == 2 and 0 < shape[0] <= MAX_CHANNELS:
        return f"{problem}; {shape} looks like (channels, n), so transpose it and pass channels={shape[0]}"
    return f"{problem}, not {shape}"


def _explain_values(array: NDArray[Any], length: int) -> str:
    finite = np.isfinite(array)
    if not finite.all():
        index = int(finite.argmin())
        fault = "NaN" if np.isnan(array[index]) else "infinite"
        return f"sample {index % length} of the chunk is {fault}; audio must be finite"
    return (
        f"float samples reach {np.abs(array).max():g}, but full scale is 1.0 and the limit is {MAX_MAGNITUDE:g}; "
        "if they are at int16 scale, divide by 32768 or pass int16"
    )


@entry_point
def _count_invalid(samples: Row) -> int:
    invalid = 0
    for i in range(len(samples)):
        invalid += not abs(samples[i]) <= np.float32(MAX_MAGNITUDE)
    return invalid


@entry_point
def _from_s16le(data: bytes, samples: Row) -> None:
    for i in range(len(samples)):
        samples[i] = (np.int8(data[np.uintp(2 * i + 1)]) * 256 + data[np.uintp(2 * i)]) * np.float32(2**-15)


@entry_point
def _to_int16(samples: Row, rounded: Annotated[NDArray[np.int16], 1]) -> None:
    for i in range(len(samples)):
        rounded[i] = min(max(np.rint(samples[i] * np.float32(2**15)), np.float32(-(2**15))), np.float32(2**15 - 1))


def _g711() -> dict[str, NDArray[np.int16]]:
    """ITU-T G.711: a code is a sign, a three-bit segment and a four-bit step within it."""
    mu, a = np.arange(256) ^ 0xFF, np.arange(256) ^ 0x55
    mu_size = ((8 * (mu & 15) + 132) << (mu >> 4 & 7)) - 132
    segment, step = a >> 4 & 7, 16 * (a & 15) + 8
    a_size = np.where(segment, (step + 256) << segment >> 1, step)
    return {
        "mulaw": np.where(mu & 128, -mu_size, mu_size).astype(np.int16),
        "alaw": np.where(a & 128, a_size, -a_size).astype(np.int16),
    }


_G711 = _g711()
