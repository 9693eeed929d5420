"""The cleaning stage against a twin in NumPy, written from its description."""

import numpy as np
import pytest
from scipy.special import expit, softmax

from streamfront import ModelError, clean, models
from streamfront.stages import Denoise
from tests.support.signals import syllables, white

WEIGHTS = {name: array.astype(float) for name, array in models.read(models.SHIPPED / "clean.npz").arrays.items()}
HZ = 25.0 * np.arange(160)
PITCHES = np.geomspace(70, 450, 192)[:, None]
COMBS = np.cos(2 * np.pi * HZ / PITCHES) * (HZ / PITCHES > 0.6)


def pooled(bins):
    return np.r_[bins[:160], bins[160:320].reshape(-1, 5).mean(axis=1)]


def harmonics(peaks):
    sieves = COMBS / (1 + HZ / 1000)
    sieves -= sieves.mean(axis=1, keepdims=True)
    scores = sieves @ peaks / np.linalg.norm(sieves, axis=1) / (np.sqrt(np.mean(peaks**2)) + 1e-3)
    return softmax(2 * scores) * scores.clip(0) @ COMBS


def cues(spectra, advance):
    level, floor, last, before = 0, np.zeros(192), np.zeros(192), np.zeros(321)
    for count, now in enumerate(spectra[:, :321], 1):
        energy = pooled(np.abs(now) ** 2)
        rising = np.log(energy[8:160].sum()) - level
        level += rising * max(0.25 if rising > 0 else 0.006, 1 / count)
        least = np.exp(level) * 1e-9
        power = np.log(energy + least)
        floor = floor + (power - floor) * np.where(power < floor, max(0.07, 1 / count), max(0.012, count**-1.5))
        relative = (power - level).clip(-21, 3)
        peaks = (power - floor).clip(0, 14) * np.exp(relative / 4) * 2
        found = [relative / 4 + 2.4, 0.35 * np.r_[harmonics(peaks[:160]), peaks[160:]]]
        found += [(power - floor).clip(-6, 14) * 0.4 - 0.6, (power - last).clip(-6, 6) * 0.4]
        for other in (now[1:], (before * advance)[:320]):
            phase = 2.5 * pooled(now[:320] * other.conj()) / (energy + pooled(np.abs(other) ** 2) + least)
            found += [phase.real, phase.imag]
        yield np.transpose(found)
        last, before = power, now


def layer(name, *inputs, block=...):
    table = WEIGHTS[name][block]
    return np.concatenate(inputs, axis=-1) @ table[:-1] + table[-1]


def lstm(name, inputs, block, states):
    output, cell = states.get((name, block), np.zeros((2, *inputs.shape)))
    admit, keep, content, show = np.split(layer(name, inputs, output, block=block), 4, axis=-1)
    cell = expit(keep) * cell + expit(admit) * np.tanh(content)
    states[name, block] = expit(show) * np.tanh(cell), cell
    return states[name, block][0]


def taps(frame, states):
    edged = np.pad(frame, [(2, 2), (0, 0)])
    seen = (layer("see", [edged[at : at + 12].ravel() for at in range(0, 192, 8)]) + WEIGHTS["places"]).clip(0)
    channels = layer("enter", seen)
    for b in range(len(WEIGHTS["recall"])):
        channels = channels + layer("recalled", lstm("recall", channels, b, states), block=b)
        whole = layer("gather", layer("tell", channels, block=b).ravel(), block=b).clip(0)
        news = layer("scatter", whole + lstm("memory", whole, b, states), block=b).reshape(24, -1)
        channels = channels + layer("heard", layer("hear", channels, news, block=b).clip(0), block=b)
    *given, weights = layer("head", layer("leave", seen, channels).clip(0)).reshape(24, -1, 8).transpose(1, 0, 2)
    given[0] = expit(given[0] + np.einsum("bpc,bc->bp", frame.reshape(24, 8, 8), weights))
    return np.repeat(np.reshape(given, (6, 192)), [1] * 160 + [5] * 32, axis=1)


def twin(audio, hop, size, bound):
    taper = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, (hop, 0)), 2 * hop)[::hop]
    spectra = np.fft.rfft(frames * taper, size) / size
    spectra = np.pad(spectra, [(0, 0), (0, max(321 - spectra.shape[1], 0))])
    output, states = np.zeros(len(audio) + hop), {}
    advance = np.exp(2j * np.pi * np.arange(321) * hop / size)
    for number, (x, frame) in enumerate(zip(spectra, cues(spectra, advance), strict=True)):
        gain, turn, a, b, c, d = taps(frame, states)
        floor = max(bound, 0.2 * np.exp(-(number + 1) / 25))
        mixed = x[:320] * (1 + 1j * turn) + np.r_[0, x[:319]] * (a + 1j * b) + x[1:321] * (c + 1j * d)
        low = floor * x[:320] + (1 - floor) * gain * mixed
        kept = np.clip((np.linalg.norm(low[240:]) + 1e-15) / (np.linalg.norm(x[240:320]) + 1e-15), floor, 1)
        samples = np.fft.irfft(np.r_[low, kept * x[320:]][: size // 2 + 1], size) * size
        output[number * hop :][: 2 * hop] += samples[: 2 * hop] * taper
    return output[hop:-hop]


@pytest.mark.parametrize(("rate", "size"), [(8000, 320), (16_000, 640), (22_050, 880), (44_100, 1792)])
def test_the_stage_agrees_with_its_twin(rate, size):
    """The first edition. The second runs the same kernel, and test_second_edition.py tries its high band."""
    audio, hop = syllables(1, rate) + white(1, 0.01, rate, seed=1), 2 * round(rate / 100)
    audio = audio[: len(audio) // hop * hop]
    config = {"stages": [Denoise(edition=1, max_attenuation_db=20)], "outputs": ["audio"]}
    expected, actual = twin(audio, hop, size, 0.1), clean(audio, config, sample_rate=rate)
    assert np.linalg.norm(actual[:-hop] - expected) < 0.01 * np.linalg.norm(expected - audio[:-hop])


def test_a_model_of_another_kind_or_shape_is_refused(tmp_path):
    models.Model("clean", {**WEIGHTS, "head": WEIGHTS["head"][1:]}, {}, "").save(tmp_path / "odd.npz")
    for path, cause in ((models.SHIPPED / "mask.npz", "not a clean model"), (tmp_path / "odd.npz", "has shape")):
        with pytest.raises(ModelError, match=cause):
            clean(white(0.1), {"stages": [Denoise(model=str(path))], "outputs": ["audio"]}, sample_rate=16_000)
