import numpy as np
import pytest

from streamfront import extract
from streamfront import stages as s
from tests.support.signals import syllables, white
from tests.support.twins import framed, run


def plain_sohn(power, threshold):
    """Section 2.3, as written."""
    noise, clean, decisions, estimates = power[0], 0, [], []
    for t, noisy in enumerate(power):
        gamma = noisy / noise
        xi = 0.98 * clean / noise + 0.02 * np.maximum(gamma - 1, 0)
        speech = t >= 50 and np.mean(gamma * xi / (1 + xi) - np.log(1 + xi)) >= threshold
        clean = np.maximum(noisy - noise, 0)
        noise = power[: t + 1].mean(axis=0) if t < 50 else 0.8 * noise + 0.2 * (noisy - clean) if speech else noisy
        decisions.append(speech)
        estimates.append(noise)
    return np.array(decisions), np.array(estimates)


def test_the_papers_form_agrees_with_its_twin():
    stage = s.Sohn(source="bands", bound=None, speech="p", noise="n", threshold=2, pause_ms=0)
    frames = run(np.r_[white(0.6, 0.001), syllables(1)], s.Spectrum(), s.Mel(), stage, outputs=["bands", "p", "n"])
    decisions, noise = plain_sohn(frames["bands"].astype(np.float64), 2)
    assert 20 < decisions.sum() < len(decisions) - 60
    np.testing.assert_array_equal(frames["p"] >= 0.5, decisions)
    np.testing.assert_allclose(frames["n"], noise, rtol=0.02)


def test_real_speech_is_found_in_noise(speech):
    probability = extract(speech + white(len(speech) / 16_000, 0.003), "vad-sohn", sample_rate=16_000)["speech"]
    level = (framed(speech) ** 2).mean(axis=1)
    assert (probability[level > level.mean() / 10] > 0.5).mean() > 0.95
    assert (probability[level < np.percentile(level, 10)] > 0.5).mean() < 0.1


@pytest.mark.parametrize("before", [white(5, 0.003), np.zeros(80_000), np.r_[white(2, 0.03), np.zeros(48_000)]])
def test_detector_and_noise_recover_within_three_seconds_of_a_step_or_a_mute(before):
    frames = extract(
        np.r_[before, white(8, 0.03, seed=1)], "vad-sohn", sample_rate=16_000, outputs=["speech", "sohn.noise"]
    )
    assert (frames["speech"][800:] > 0.5).mean() < 0.01
    assert all(event.time < 8 for event in frames.events)
    np.testing.assert_allclose(10 * np.log10(frames["sohn.noise"][800:].sum(axis=1) / 0.03**2), 0, atol=1.5)
