"""How far an echo lies behind its reference, measured without the canceller."""

import numpy as np
from scipy.signal import correlate


def delays_ms(pairs, rate=16_000):
    """For each 50 ms of the reference that is noise throughout, where the microphone has it, to 0.6 s either way.

    One that the microphone does not have gives NaN.
    """
    window, reach = rate // 20, round(0.6 * rate)
    microphone, found = np.pad(pairs[:, 0], reach), []
    for start in range(0, len(pairs) - window, window):
        part = pairs[start : start + window, 1]
        if np.abs(part[: window // 10 * 10]).reshape(10, -1).max(axis=1).min() > 0.02:
            match = correlate(microphone[start : start + window + 2 * reach], part, "valid") / part.dot(part)
            found.append(1000 * (match.argmax() - reach) / rate if match.max() > 0.3 else np.nan)
    return np.array(found)
