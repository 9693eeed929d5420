"""Peer noise-robust front-ends, finished with the same online CMVN and deltas as `mfcc`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamfront.core.grid import Grid
from streamfront.errors import needs_extra
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.evaluation.cleaning import peers as suppressors
from streamfront.lab.evaluation.recognition.front_ends import Features, FrontEnd, streamed
from streamfront.lab.evaluation.recognition.mixtures import Values
from streamfront.lab.evaluation.recognition.test_sets import Stream
from streamfront.stages.features.normalise import Normalise

with needs_extra("evaluate"):
    from joblib import Memory
    from scipy.ndimage import correlate1d
    from scipy.signal import lfilter


def pncc(cache: Path | None = None, start: str = "") -> FrontEnd:
    """spafe's power-normalised cepstral coefficients (PNCC; Kim and Stern 2016)."""
    cepstra = Memory(cache, verbose=0).cache(_pncc)

    def run(stream: Stream) -> Features:
        values = cepstra(stream.samples, stream.rate)
        grid = Grid(stream.rate, stream.rate // 100, stream.rate // 40)
        return Features(grid.times(0, len(values)), finished(values, grid, start == "recording"))

    return run


def rnnoise(cache: Path | None = None, start: str = "") -> FrontEnd:
    """RNNoise (Valin 2018) as pyrnnoise ships it, and then `mfcc`."""
    clean, mfcc = Memory(cache, verbose=0).cache(suppressors.rnnoise), streamed("mfcc", start=start)
    return lambda stream: mfcc(replace(stream, samples=clean(stream.samples, stream.rate)))


PEERS: dict[str, Callable[[Path | None, str], FrontEnd]] = {"pncc": pncc, "rnnoise": rnnoise}


def _pncc(samples: Samples, rate: int) -> Values:
    with needs_extra("peers"):
        from spafe.features.pncc import pncc as spafe_pncc

    # Its running mean power starts at a fixed value, so it is given speech at a usual level.
    level = samples * (0.05 / max(float(samples.std()), 1e-9))
    if not samples[: len(samples) // 80 * 80].reshape(-1, 80).any(axis=1).all():  # it divides by digital silence
        level = level + np.random.default_rng(0).normal(0, 2**-15, len(level))
    return np.asarray(spafe_pncc(level.astype(np.float64), fs=rate, nfft=rate * 32 // 1000), np.float32)


def finished(cepstra: Values, grid: Grid, per_recording: bool = False) -> Values:
    """CMVN and deltas, as the stages compute them, for cepstra from outside a pipeline."""
    step = grid.step(Normalise().memory_ms)

    def mean(values: Values) -> Values:
        return values.mean(axis=0) if per_recording else _running_mean(values, step)

    deviation = cepstra - mean(cepstra)
    orders = [deviation / np.sqrt(np.maximum(mean(deviation**2), 1e-10))]
    for _ in range(2):
        orders.append(correlate1d(orders[-1], np.arange(-2, 3) / 10, axis=0, mode="nearest"))
    return np.hstack(orders, dtype=np.float32)


def _running_mean(values: Values, step: float) -> Values:
    plain = min(int(1 / step), len(values))
    early = np.cumsum(values[:plain], axis=0) / np.arange(1, plain + 1)[:, None]
    late, _ = lfilter([step], [1, step - 1], values[plain:], axis=0, zi=(1 - step) * early[-1:])
    return np.concatenate([early, late], dtype=np.float32)
