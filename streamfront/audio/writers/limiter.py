"""Keep samples under a ceiling by turning the level down smoothly around each peak, and nowhere else."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_RAMP_S = 0.01


class Limiter:
    """The cut that each sample needs is spread over a ramp's length, and then averaged over the same length.

    So the gain falls and recovers in straight lines, and is low enough at the peak itself. What comes out is in
    step with what went in, and a ramp's length of it waits for `flush`.
    """

    def __init__(self, sample_rate: int, ceiling: float, shape: tuple[int, ...] = ()) -> None:
        self._ramp, self._ceiling = round(_RAMP_S * sample_rate), np.float32(ceiling)
        self._held = np.zeros((self._ramp, *shape), np.float32)

    def push(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        ramp, ceiling = self._ramp, self._ceiling
        window = np.concatenate([self._held, samples])
        ready = window[ramp:-ramp]
        self._held = window[len(ready) :]
        if not len(ready) or np.abs(window).max() <= ceiling:
            return ready
        peaks = np.abs(window).reshape(len(window), -1).max(axis=1)  # channels share one gain
        needed = 1 - ceiling / np.maximum(peaks, ceiling, dtype=np.float64)
        spread = sliding_window_view(needed, ramp + 1).max(axis=1)
        cut = sliding_window_view(spread, ramp + 1).mean(axis=1)
        return (ready.T * (1 - cut)).T.astype(np.float32).clip(-ceiling, ceiling)  # the clip catches only rounding

    def flush(self) -> NDArray[np.float32]:
        return self.push(np.zeros((self._ramp, *self._held.shape[1:]), np.float32))
