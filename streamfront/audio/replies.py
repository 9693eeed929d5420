"""Audio for a loudspeaker comes in pieces, in any format. This makes one stream of it."""

import copy
import functools

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.misread import refuse_a_file
from streamfront.audio.pcm import Chunk, Decoder, first_bytes
from streamfront.audio.resample import Resampler, resampler_for
from streamfront.core.audio_format import MAX_CHANNELS, AudioFormat, Encoding
from streamfront.errors import AudioError


class Replies:
    """Float32 at `sample_rate`, mono or of shape (n, 2). Pieces of one rate join without a seam, until `end`."""

    def __init__(self, sample_rate: int, limit_s: float, stereo: bool = False) -> None:
        self.sample_rate, self.stereo, self._limit_s = sample_rate, stereo, limit_s
        self.nothing = np.empty((0, 2) if stereo else 0, np.float32)
        self.source_rate: int | None = None
        """The rate of the reply in progress, if there is one."""
        self.resampler: Resampler | None = None
        self.encoding: Encoding = "s16le"
        self.pending = b""
        """The start of a sample in `encoding`, whose other bytes have not come yet."""
        self._decoder = functools.lru_cache(maxsize=4, typed=True)(_decoder)

    def convert(self, piece: Chunk, sample_rate: int, encoding: Encoding, waiting: int) -> NDArray[np.float32]:
        """The samples that `piece` adds to the `waiting` that the caller has queued. A refused one changes nothing."""
        shape: tuple[int, ...] = getattr(piece, "shape", ())
        channels = shape[1] if len(shape) == 2 and shape[1] else 1
        if channels > MAX_CHANNELS:
            raise AudioError(f"a reply's shape must be (n,) or (n, channels), not {tuple(shape)}; transpose it")
        decoder, sample_rate = self._decoder(sample_rate, encoding, channels, self.stereo and channels == 2)
        if self.pending and encoding != self.encoding:
            raise AudioError(f"{encoding} cannot follow {self.encoding} that ended {len(self.pending)} into a sample")
        if self.source_rate is None:  # a new reply begins, as a stream does
            refuse_a_file(first_bytes(piece))
        decoder.pending = self.pending
        samples = decoder.decode(piece).T
        if self.stereo and samples.ndim == 1:
            samples = np.column_stack([samples, samples])
        if (total_s := waiting / self.sample_rate + len(samples) / sample_rate) > self._limit_s:
            raise AudioError(
                f"with this, {total_s:.1f} s of playback would be waiting, and the limit is {self._limit_s:g} s; "
                "give a long reply in parts, as it plays"
            )
        self.encoding, self.pending = encoding, decoder.pending
        if not len(samples):
            return self.nothing
        before = self.nothing if sample_rate == self.source_rate else self.begin(sample_rate)
        return np.concatenate([before, self.resampler.push(samples.T).T if self.resampler else samples])

    def begin(self, source_rate: int) -> NDArray[np.float32]:
        """Start a reply at this rate, and give the rest of the last."""
        rest, self.source_rate = self.end(), source_rate
        self.resampler = resampler_for(source_rate, self.sample_rate, 1 + self.stereo)
        return rest

    def end(self) -> NDArray[np.float32]:
        """Give the rest of the reply in progress."""
        rest, self.source_rate, self.resampler = self.rest(), None, None
        return rest

    def rest(self) -> NDArray[np.float32]:
        """The few milliseconds that are held back for the next piece, as they are if none comes."""
        resampler = copy.copy(self.resampler)
        if not resampler:
            return self.nothing
        resampler.history = resampler.history.copy()
        return resampler.flush().T


def _decoder(sample_rate: int, encoding: Encoding, channels: int, apart: bool) -> tuple[Decoder, int]:
    audio = AudioFormat(sample_rate=sample_rate, encoding=encoding, channels=channels)
    return Decoder(audio.but(reference_channel=1) if apart else audio), audio.sample_rate
