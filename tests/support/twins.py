"""Running a few stages, for comparison with their plain twins."""

import numpy as np

from streamfront import Config, extract


def run(audio, *stages, outputs=("features",), rate=16_000, **framing):
    return extract(audio, Config(stages=stages, outputs=outputs, **framing), sample_rate=rate, analysis_rate=rate)


def framed(samples, window=400, hop=160):
    return np.lib.stride_tricks.sliding_window_view(np.asarray(samples, np.float64), window, axis=-1)[..., ::hop, :]
