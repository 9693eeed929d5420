from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from streamfront import Config, ModelError, Pipeline, extract, models
from streamfront.audio.decoding.files import read_mono
from streamfront.audio.resample import resample
from streamfront.lab.corpus.mixing import active_power, at_snr
from streamfront.stages import MaskNetwork, VoiceBands, VoiceSpectrum
from tests.stages.voice.plain_layers import plain_cues, plain_heads
from tests.support.signals import syllables, white

RATE = 16_000
SHIPPED = models.SHIPPED / "mask.npz"


def network(**settings):
    return Config(
        stages=[VoiceSpectrum(), VoiceBands(), MaskNetwork(**settings)], outputs=["voice.mask", "voice.bands"]
    )


def plain_masks(energies):
    """Each frame's mask, which is known two frames later."""
    cues, (by_slope, alone) = [*plain_cues(energies)], np.split(models.read(SHIPPED).arrays["taps"].astype(float), 2)
    for frame, head in enumerate([*plain_heads("mask", energies)][2:]):
        (level, floor, change, _), (offset, slope) = cues[frame], np.split(head, 2)
        near = [floor, level, change, np.convolve(floor, [1, 0, 1], "same"), cues[frame + 1][1]]
        yield expit(offset + (alone * near).sum(0) + slope * (by_slope * near).sum(0))[: energies.shape[1]] ** 3


@pytest.mark.parametrize(("rate", "bands"), [(16_000, 64), (8000, 52)])
def test_the_kernel_agrees_with_its_plain_twin(rate, bands):
    audio = np.r_[np.zeros(rate // 10), syllables(1.2, rate), np.zeros(rate // 10), white(0.3, 0.1, rate)]
    frames = extract(audio, network(), sample_rate=rate, analysis_rate=rate)
    mask = np.array([*plain_masks(frames["voice.bands"])])
    assert mask.shape[1] == bands and np.ptp(mask) > 0.2
    np.testing.assert_allclose(frames["voice.mask"][:-2], mask, atol=1e-3)


@pytest.mark.parametrize("rate", [8000, 16_000])
def test_it_recovers_speech_from_unheard_noise_and_leaves_clean_speech_alone(data, speech, rate):
    def run(audio):
        frames = extract(resample(audio, RATE, rate), network(), sample_rate=rate, analysis_rate=rate)
        energy = frames["voice.bands"][:, 3:]  # the recording has mains hum in the lowest bands
        return energy, energy * frames["voice.mask"][:, 3:]

    def error_db(estimate):
        floor = clean.max() / 1e4
        return np.sqrt(np.mean((10 * np.log10((estimate + floor) / (clean + floor))) ** 2))

    clean, untouched = run(speech)
    noise = np.resize(read_mono(data / "noise/train/ambient/boat.ogg", RATE), len(speech))  # held out of training
    noisy, masked = run(speech + at_snr(noise, active_power(speech, RATE), 3))
    assert error_db(masked) < 0.6 * error_db(noisy)
    assert error_db(untouched) < 0.5


def test_the_largest_weights_allowed_still_give_shares(tmp_path):
    model, rng = models.read(SHIPPED), np.random.default_rng(0)
    arrays = {name: rng.choice([-1000.0, 1000.0], array.shape) for name, array in model.arrays.items()}
    replace(model, arrays=arrays).save(tmp_path / "mask.npz")
    mask = extract(syllables(1), network(model=str(tmp_path / "mask.npz")), sample_rate=16_000)["voice.mask"]
    assert ((mask >= 0) & (mask <= 1)).all()


def test_the_detectors_model_is_refused():
    with pytest.raises(ModelError, match="a vad model, not a mask model"):
        Pipeline(network(model=str(models.SHIPPED / "vad.npz")))
