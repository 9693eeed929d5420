"""Noise suppression above 8 kHz, where the cleaning network does not hear.

Each bin's noise is tracked by minima-controlled recursive averaging (Cohen and Berdugo 2002), which finds a whine or a
hiss under speech. The gain is Wiener's, from a decision-directed prior SNR (Ephraim and Malah 1984).
"""

from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Table
from streamfront.native.lanes import LANES, load, maximum, minimum, splat, store
from streamfront.stages.analysis.complex_bins import get, power_of, put
from streamfront.stages.analysis.stft import BINS

_SMOOTHED, _LEAST, _NEXT_LEAST, _NOISE, _KEPT, TRACKS = range(6)
"""The rows of the state: the smoothed power, its minimum, the next minimum so far, the noise, and the last output."""

_SMOOTHING, _PRIOR_WEIGHT = 0.7, 0.9  # for each frame of 20 ms
_WINDOW_FRAMES, _OPENING_FRAMES = 40, 5
_NOISE_STEP, _NOISE_LIKE = 0.08, 3.0  # the noise follows powers of up to this many times itself
_PAUSE_GAIN = 0.1  # where the network keeps less than this of the band below, any power is noise
_OVERSUBTRACTION, _LEAST_GAIN = 1.5, 0.1


@subroutine
def suppress_high_band(
    spectrum: Table, guide_gain: float, floor: float, number: int, tracks: Table, filtered: Table
) -> None:
    """Write the bins of `filtered` above 8 kHz. `guide_gain` is the network's just below, in frame `number`."""
    is_opening = number < _OPENING_FRAMES
    step = 1 / (number + 1) ** 0.5 if is_opening else _NOISE_STEP
    for k in range(0, tracks.shape[1], LANES):
        here = get(spectrum, BINS + k)
        power, noise = power_of(here), load(tracks, (_NOISE, k))
        smoothed = power + (load(tracks, (_SMOOTHED, k)) - power) * _SMOOTHING
        least, next_least = (minimum(load(tracks, (_LEAST, k)), smoothed), load(tracks, (_NEXT_LEAST, k)))
        next_least = minimum(next_least, smoothed)
        if not number % _WINDOW_FRAMES:
            least, next_least = next_least, smoothed
        counted = power if is_opening or guide_gain < _PAUSE_GAIN else minimum(power, noise * _NOISE_LIKE)
        noise = noise + (counted - noise) * step
        if not is_opening:
            noise = minimum(maximum(noise, least), smoothed * _NOISE_LIKE)
        scale = 1.0 / (noise * _OVERSUBTRACTION + 1e-20)
        prior_snr = load(tracks, (_KEPT, k)) * scale * _PRIOR_WEIGHT
        prior_snr = minimum(prior_snr + maximum(power * scale - 1.0, 0.0) * (1 - _PRIOR_WEIGHT), splat(1e6))
        wiener = maximum(prior_snr / (prior_snr + 1.0), _LEAST_GAIN)
        gain = maximum(wiener * guide_gain, floor)
        put(filtered, BINS + k, (here[0] * gain, here[1] * gain))
        for row, value in enumerate((smoothed, least, next_least, noise, power * wiener * wiener)):
            store(tracks, (row, k), value)
