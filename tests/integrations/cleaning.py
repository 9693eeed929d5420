"""Noisy speech for the frameworks' filters, and what the library makes of it."""

import math

import numpy as np
import soxr

from streamfront import Cleaner
from tests.stages.voice.scenes import RATE
from tests.support.signals import white


def noisy(speech, rate, seconds=2.0):
    """16-bit audio: half a second of hiss, and then speech in it."""
    spoken = np.concatenate([np.zeros(RATE // 2), speech[RATE // 2 :]])[: round(seconds * RATE)]
    return (32767 * soxr.resample(spoken + white(seconds, 0.01), RATE, rate)).astype(np.int16)


def expected(pcm, rate, *config, **options):
    """The library's cleaning at 16-bit scale, as late as its latency, and as long as `pcm`."""
    cleaner = Cleaner(*config or ["clean-asr"], sample_rate=rate, **options)
    delay = np.zeros(math.ceil(cleaner.latency_ms * rate / 1000))
    return 32768 * np.concatenate([delay, cleaner.push(pcm), cleaner.flush()])[: len(pcm)]


def assert_cleaned(heard, pcm, rate, *config, **options):
    np.testing.assert_allclose(heard, expected(pcm, rate, *config, **options), atol=1, rtol=0)
