"""Audio that is valid, but cannot be what was meant. Each mistake is told once, and no sample is changed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.containers.identify import HEAD_BYTES, identify

_CANCELLED = 0.05  # of the power that unrelated channels would sum to
_SOUND = 0.01  # summed squares: a second at -62 dBFS, or a moment of speech
_LEAST_SAMPLES, _MEMORY_SAMPLES = 4000, 50_000


class InputWarnings:
    """Checks one stream's input, and gives each kind of warning to `warn`."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._mixed = self._faint = 0
        self._apart = self._together = 0.0
        self._mix_is_settled = self._scale_is_settled = False

    def check_first_bytes(self, data: bytes) -> None:
        if container := identify(data[:HEAD_BYTES]):
            self._warn(f"these bytes start a file ({container.name}), but are taken as raw PCM; give files to extract")

    def check_mix(self, channels: list[NDArray[np.float32]], total: NDArray[np.float64]) -> None:
        if self._mix_is_settled:
            return
        kept = math.exp(-len(total) / _MEMORY_SAMPLES)
        self._mixed += len(total)
        self._apart = kept * self._apart + sum(map(_energy, channels))
        self._together = kept * self._together + _energy(total)
        if self._mixed >= _LEAST_SAMPLES and self._apart > _SOUND and self._together < _CANCELLED * self._apart:
            self._mix_is_settled = True
            self._warn("the channels cancel when they are mixed; pick one with --channel 0, or channel=0")

    def check_int32(self, values: NDArray[np.float32]) -> None:
        """A converter's own noise is as small, but has zeros in its lowest byte."""
        if self._scale_is_settled or (peak := np.abs(values).max(initial=0)) < 256:
            return
        self._scale_is_settled = bool(peak > 32768)
        self._faint += 0 if self._scale_is_settled else int(np.count_nonzero(values % 256))
        if self._faint >= _LEAST_SAMPLES:
            self._scale_is_settled = True
            self._warn("the int32 samples are at int16 scale (32768), but full scale is 2**31; convert them to int16")


def _energy(samples: NDArray[Any]) -> float:
    return float(np.einsum("i,i", samples, samples))
