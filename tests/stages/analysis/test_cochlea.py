import math

import numpy as np
import pytest
from scipy.signal import lfilter

from streamfront import Pipeline
from streamfront import stages as s
from streamfront.stages.analysis.cochlea import centres_hz
from tests.support.signals import syllables, tone, white
from tests.support.twins import framed, run


def bandwidth(centre, n):
    """Equations 10 to 12."""
    a_n = math.pi * math.factorial(2 * n - 2) * 2.0 ** -(2 * n - 2) / math.factorial(n - 1) ** 2
    return 24.7 * (4.37e-3 * centre + 1) / a_n


def plain_apgf(x, centre, rate):
    """Equation 17, twice, in float64."""
    r, omega = np.exp(-2 * np.pi * bandwidth(centre, 2) / rate), 2 * np.pi * centre / rate
    poles = [1, -2 * r * np.cos(omega), r * r]
    return lfilter([sum(poles)], poles, lfilter([sum(poles)], poles, x))


def plain_gammatone(x, centre, rate):
    """Equations 6 to 8, in float64."""
    phasor = np.exp(2j * np.pi * centre * np.arange(len(x)) / rate)
    w, step = x / phasor, 1 - np.exp(-2 * np.pi * bandwidth(centre, 4) / rate)
    for _ in range(4):
        w = lfilter([step], [1, step - 1], w)
    return (w * phasor).real


def test_centres_are_those_of_the_authors_software():
    printed = [211.823, 361.671, 562.478, 831.57, 1192.17, 1675.39, 2322.94, 3190.7, 4353.54, 5911.82]
    np.testing.assert_allclose(centres_hz(10, 100, 8000), printed, rtol=1e-5)


@pytest.mark.parametrize(("rate", "channels", "window_ms"), [(16_000, 32, 25), (8000, 21, 32), (16_000, 5, 10)])
def test_apgf_agrees_with_its_twin_down_to_the_lowest_channel(rate, channels, window_ms):
    x = syllables(1, rate)
    stage = s.Apgf(channels=channels, gain="dc", preemphasis=1, low_hz=20)
    bands = run(x, stage, outputs=["bands"], rate=rate, window_ms=window_ms)["bands"]
    filtered = [plain_apgf(np.diff(x, prepend=0), centre, rate) for centre in centres_hz(channels, 20, rate / 2)]
    expected = (framed(filtered, window_ms * rate // 1000, rate // 100) ** 2).mean(axis=-1).T
    np.testing.assert_allclose(bands, expected, rtol=2e-3)


def test_gammatone_agrees_with_holdsworths_form():
    x = syllables(1)
    bands = run(x, s.Gammatone(preemphasis=0), outputs=["bands"])["bands"]
    filtered = [2 * plain_gammatone(x, centre, 16_000) for centre in centres_hz(32, 100, 8000)]
    ratio = bands / (framed(filtered) ** 2).mean(axis=-1).T
    np.testing.assert_allclose(ratio / ratio[0], 1, rtol=1e-3)
    np.testing.assert_allclose(ratio[:, :30], 1, rtol=5e-3)  # above, our gain also allows for the mirror image


@pytest.mark.parametrize("hz", [200, 1000, 2400])
def test_responses_follow_the_analogue_prototypes(hz):
    centres = centres_hz(32, 100, 8000)
    near = np.abs(np.log(centres / hz)) < 0.35
    gammatone = (1 + ((hz - centres) / bandwidth(centres, 4)) ** 2) ** -4.0
    b = bandwidth(centres, 2)
    apgf = np.abs(2 * b * centres / ((b + 1j * hz) ** 2 + centres**2)) ** 4  # equation 15, over its peak
    for bank, expected in ((s.Gammatone, gammatone), (s.Apgf, apgf)):
        gain = run(tone(hz, 0.5, math.sqrt(2)), bank(preemphasis=0), outputs=["bands"])["bands"][-1]
        np.testing.assert_allclose(10 * np.log10(gain[near]), 10 * np.log10(expected[near]), atol=1.5)


def test_widened_filters_have_the_bandwidths_asked_for_and_are_spaced_by_them():
    click = np.zeros(1600, np.float32)
    click[0] = 1
    pipe = Pipeline(
        {"stages": [s.Gammatone(preemphasis=0, added_width_hz=45, width=0.6)], "window_ms": 100, "outputs": ["bands"]}
    )
    centres = pipe.signals["bands"].centres_hz
    widths = 0.6 * (24.7 * (4.37e-3 * centres + 1) + 45)
    measured = pipe.push(click)["bands"][0] * 1600 * 8000  # by Parseval's theorem
    np.testing.assert_allclose(measured[:-1], widths[:-1], rtol=0.03)  # the top channel meets its mirror image
    np.testing.assert_allclose(np.diff(centres) / widths[1:], np.diff(centres)[0] / widths[1])


@pytest.mark.parametrize("bank", [s.Apgf, s.Gammatone])
def test_gain_does_not_drift_over_ten_minutes(bank):
    pipe, second = Pipeline({"stages": [bank()], "outputs": ["bands"]}), white(1)
    rows = [pipe.push(second)["bands"][-1] for _ in range(600)]
    np.testing.assert_allclose(rows[-1], rows[1], rtol=1e-4)
