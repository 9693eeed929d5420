"""Carries what was done to a mix over to each of its channels, so that the stereo image stays."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamfront.audio.tape import Tape

_Samples = NDArray[np.float32]

_REGULARISATION = 0.02  # of the channels' differences. Where those dwarf the mix, the frame's overall gain stands in


class LinkedChannels:
    """Each bin of each channel's STFT is multiplied by the ratio of the cleaned mix to the original one."""

    def __init__(self, sample_rate: int, channels: int) -> None:
        self._hop = hop = round(sample_rate / 50)
        self._window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
        self._given, self._cleaned = Tape((1 + channels,)), Tape()
        self._overlap = np.zeros((channels, hop), np.float32)
        self._append(np.zeros((hop, 1 + channels), np.float32), np.zeros(hop, np.float32))

    def push(self, given: _Samples, cleaned: _Samples) -> _Samples:
        """Take columns of the mix and its channels, and as much of the cleaned mix as has come. Give the channels."""
        self._append(given, cleaned)
        hop, start = self._hop, self._cleaned.start
        end = start + max((self._cleaned.end - start) // hop - 1, 0) * hop
        if end == start:
            return np.empty((0, len(self._overlap)), np.float32)
        before, after = (self._spectra(tape.between(start, end + hop)) for tape in (self._given, self._cleaned))
        mix, channels = before[:, 0], before[:, 1:]
        power, kept = np.abs(mix) ** 2, np.abs(after) ** 2
        overall = np.sqrt(kept.sum(axis=1, keepdims=True) / (power.sum(axis=1, keepdims=True) + 1e-20))
        regulariser = _REGULARISATION * np.mean(np.abs(channels - mix[:, None]) ** 2, axis=1) + 1e-20
        gains = (after * mix.conj() + regulariser * overall) / (power + regulariser)
        frames = np.fft.irfft(channels * gains[:, None]) * self._window
        joined = frames[..., :hop] + np.concatenate([self._overlap[None], frames[:-1, :, hop:]])
        self._overlap = frames[-1, :, hop:].astype(np.float32)
        self._given.forget(end)
        self._cleaned.forget(end)
        return np.asarray(joined.transpose(0, 2, 1).reshape(end - start, -1)[0 if start else hop :], np.float32)

    def flush(self) -> _Samples:
        """The rest, once all of the cleaned mix has come."""
        hop, channels = self._hop, len(self._overlap)
        left = self._cleaned.end - max(self._cleaned.start, hop)
        return self.push(np.zeros((2 * hop, 1 + channels), np.float32), np.zeros(2 * hop, np.float32))[:left]

    def _append(self, given: _Samples, cleaned: _Samples) -> None:
        self._given.append(given)
        self._cleaned.append(cleaned)

    def _spectra(self, samples: _Samples) -> NDArray[np.complex128]:
        return np.fft.rfft(sliding_window_view(samples, 2 * self._hop, axis=0)[:: self._hop] * self._window)
