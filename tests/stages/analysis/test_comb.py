import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from streamfront import ConfigError, Pipeline, extract
from streamfront import stages as s
from streamfront.lab.evaluation.papers.szymanski import ROWS
from streamfront.presets import comb
from streamfront.stages.analysis.comb import Comb
from streamfront.stages.analysis.comb_cascade import MAX_GAIN, CombCascade
from tests.support.signals import assert_identical, pushed, syllables, white
from tests.support.twins import framed, run


def plain_gains(audio, delays, window, hop, method):
    """Eq. 6, and the autocorrelation that stands in for it."""
    frames, gains = framed(audio, window, hop), []
    for k in range(1, delays + 1):
        if method == "cfd":
            delayed = framed(np.r_[np.zeros(k), audio][: len(audio)], window, hop)
            gains.append((frames * delayed).sum(1) / ((delayed**2).sum(1) + 1e-12 * window))
        else:
            gains.append((frames[:, k:] * frames[:, : max(window - k, 0)]).sum(1) / (frames**2).sum(1))
    return np.clip(np.transpose(gains), -1, 1)


def plain_cascade(gains, points, first_order):
    """Eqs. 1, 7 and 8."""
    delay = np.exp(-2j * np.pi * np.outer(np.arange(1, gains.shape[1] + 1), np.arange(points // 2 + 1)) / points)
    loop = np.clip(gains.astype(np.float64), -MAX_GAIN, MAX_GAIN)[:, :, None] * delay
    return (loop.real if first_order else np.log(np.abs(1 / (1 - loop)))).mean(axis=1)


@pytest.mark.parametrize("method", ["cfd", "acfd"])
@pytest.mark.parametrize(
    ("delays", "rate", "window_ms", "hop_ms"), [(12, 16_000, 20, 10), (160, 8000, 20, 10), (301, 8000, 25, 3.125)]
)
def test_gains_follow_the_equation(method, delays, rate, window_ms, hop_ms):
    audio = syllables(0.7, rate)
    actual = run(audio, Comb(delays=delays, method=method), rate=rate, window_ms=window_ms, hop_ms=hop_ms)
    expected = plain_gains(audio, delays, round(window_ms * rate / 1000), round(hop_ms * rate / 1000), method)
    np.testing.assert_allclose(actual["features"], expected, atol=2e-5)


def test_a_comb_filter_gives_back_its_own_gain():
    audio = lfilter([1], np.r_[1, np.zeros(6), -0.6], white(3))
    np.testing.assert_allclose(
        extract(audio, "cfd", sample_rate=16_000)["features"].mean(axis=0), 0.6 * (np.arange(12) == 6), atol=0.02
    )


def test_silence_has_no_combs_and_a_flat_spectrum():
    assert not extract(np.zeros(2000), "cfd", sample_rate=16_000)["features"].any()
    np.testing.assert_allclose(
        extract(np.zeros(2000), "cfd-lsf", sample_rate=16_000)["features"][-1], np.pi * np.arange(1, 13) / 13, atol=1e-5
    )


@pytest.mark.parametrize("first_order", [False, True])
@pytest.mark.parametrize(("delays", "oversampling", "points"), [(160, 1, 160), (160, 2, 320), (13, 1, 14)])
def test_the_cascade_follows_the_equation(delays, oversampling, points, first_order):
    audio = np.r_[syllables(0.6, 8000), np.full(800, 0.5)]  # with DC, the whole product is far outside float32
    stages = [
        CombCascade(target=name, rectify=name, oversampling=oversampling, first_order=first_order)
        for name in ("none", "clip", "square")
    ]
    frames = run(audio, Comb(delays=delays), *stages, outputs=["features", "none", "clip", "square"], rate=8000)
    expected = plain_cascade(frames["features"], points, first_order)
    for name, mapped in (("none", expected), ("clip", np.maximum(expected, 0)), ("square", expected**2)):
        np.testing.assert_allclose(frames[name], mapped, rtol=2e-4, atol=2e-5, err_msg=name)


def test_comb_lpc_is_the_predictor_of_the_squared_cascade():
    audio = syllables(0.6, 8000)
    actual = extract(audio, comb.comb_lpc(), sample_rate=8000, analysis_rate=8000)["features"]
    correlations = np.fft.irfft(plain_cascade(plain_gains(audio, 160, 160, 80, "cfd"), 160, False) ** 2)
    np.testing.assert_allclose(actual, [-solve_toeplitz(r[:12], r[1:13]) for r in correlations], atol=5e-3)


def test_lpc_finds_the_filter_that_shaped_a_noise():
    denominator = np.r_[1, -1.2, 0.8, np.zeros(10)]
    coefficients = extract(lfilter([1], denominator, white(3)), comb.lpc(), sample_rate=16_000)["features"]
    np.testing.assert_allclose(coefficients.mean(axis=0), denominator[1:], atol=0.03)


def test_in_white_noise_a_vowels_lsfs_move_far_less_than_plain_lpcs(speech):
    loud = framed(speech, 320).var(axis=1) > speech.var()
    noisy = speech + white(len(speech) / 16_000, speech.std() / 2)
    plain = comb.lpc().but(stages=[*comb.lpc().stages[:-1], comb.comb_lsf().stages[-1]])

    def shift(config):
        clean, moved = (extract(audio, config, sample_rate=16_000)["features"][loud] for audio in (speech, noisy))
        return np.mean(np.abs(moved - clean) / clean.std(axis=0))

    assert shift("cfd-lsf") < 0.5 * shift(plain)


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("rate", [8000, 16_000])
def test_every_row_of_the_table_streams(row, rate):
    config = ROWS[row][0]
    audio = np.r_[np.zeros(900), syllables(0.5, rate), np.full(900, 16.0), np.zeros(900)]
    options = {"sample_rate": rate, "analysis_rate": rate}
    whole = extract(audio, config, **options)
    assert whole["features"].shape[1] == {"MFCC": 7, "MFCC+CMS+CN": 7, "SENT+D": 10}.get(row, 12)
    assert np.isfinite(whole["features"]).all()
    assert_identical(pushed(Pipeline(config, **options), audio, [7, 333]), whole)


def test_misfits_are_refused():
    with pytest.raises(ConfigError, match="frame has 1600 samples"):
        run(white(1), Comb(delays=0), window_ms=100)
    with pytest.raises(ConfigError, match="gains that a comb stage writes"):
        run(white(1), s.Spectrum(), s.Mel(), s.Compress(), s.Cepstra(), CombCascade())
