import numpy as np
import pytest
from scipy.signal import cheby1, sosfilt, sosfreqz

from streamfront import ConfigError, Pipeline
from streamfront.stages.analysis.subbands import SUBBANDS_HZ
from streamfront.stages.reliability.harmonicity import Harmonicity, trapezoid
from tests.support.signals import syllables, white
from tests.support.twins import run


def harmonicity(audio, rate=16_000, stage=None, **framing):
    return run(audio, stage or Harmonicity(), outputs=["harmonicity"], rate=rate, **framing)


def demodulator(rate):
    return np.insert(trapezoid(rate), 3, 1, axis=1)


def plain_harmonicity(audio, rate, edges, centres_s):
    """Section 2.1, on a 4 kHz envelope, in a window of 125 ms around each centre."""
    audio = np.pad(audio.astype(np.float64), rate)
    band = sosfilt(cheby1(6, 0.5, edges, "bandpass", fs=rate, output="sos"), audio)
    envelope = sosfilt(demodulator(rate), np.maximum(band, 0))[rate // 4000 - 1 :: rate // 4000]
    for centre in np.floor((centres_s + 1) * 4000 + 1e-6).astype(int):
        window = envelope[centre - 250 : centre + 250]
        r = np.correlate(window, window, "full")[499:]
        yield max(r[round(4000 / 350) : round(4000 / 90) + 1].max() / r[0], 0)


@pytest.mark.parametrize("rate", [8000, 16_000])
@pytest.mark.parametrize("framing", [{}, {"window_ms": 250, "hop_ms": 200}, {"hop_ms": 3.125}, {"hop_ms": 13}])
def test_the_index_follows_the_paper_whatever_the_framing(rate, framing):
    audio = syllables(1.25, rate) + white(1.25, 0.01, rate, seed=1)
    frames = harmonicity(audio, rate, **framing)
    for subband, edges in enumerate(SUBBANDS_HZ):
        expected = list(plain_harmonicity(audio, rate, edges, frames.times))
        np.testing.assert_allclose(frames["harmonicity"][:, subband], expected, atol=2e-3)


@pytest.mark.parametrize("rate", [8000, 16_000, 48_000])
def test_the_demodulator_is_the_papers_trapezoid(rate):
    hz = np.linspace(0, 4000, 801)
    gain = np.abs(sosfreqz(demodulator(rate), hz, fs=rate)[1])
    np.testing.assert_allclose(gain, np.interp(hz, [0, 90, 350, 1000], [0, 1, 1, 0]), atol=0.06)


@pytest.mark.parametrize("pitch_hz", [92, 150, 233, 340])
def test_a_buzz_is_harmonic_and_noise_and_silence_are_not(pitch_hz):
    t = np.arange(8000) / 16_000
    buzz = 0.01 * np.cos(2 * np.pi * np.outer(t, np.arange(pitch_hz, 4000, pitch_hz))).sum(axis=1)
    assert harmonicity(buzz)["harmonicity"][10:-10].min() > 0.85
    assert harmonicity(white(2))["harmonicity"].mean(axis=0).max() < 0.25
    assert not harmonicity(np.zeros(8000))["harmonicity"].any()


def test_half_the_window_is_reported_as_latency():
    assert Pipeline("mfcc", outputs=["reliability"]).latency_ms == pytest.approx(62.5)


@pytest.mark.parametrize("edges", [(900, 300), (0, 300), (3000, 4000), (500, 510)])
def test_an_impossible_subband_is_refused(edges):
    with pytest.raises(ConfigError, match=f"subbands_hz has {edges[0]} to {edges[1]}"):
        harmonicity(white(1), 8000, Harmonicity(subbands_hz=[edges]))
