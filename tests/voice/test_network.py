from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import mannwhitneyu

from streamfront import PRESETS, Config, ConfigError, ModelError, Pipeline, extract, models
from streamfront.audio.files import read_mono
from streamfront.audio.resample import resample
from streamfront.evaluation.mixing import active_power, at_snr
from streamfront.stages import Mel, Spectrum
from streamfront.voice.analysis import CORNERS_HZ, VoiceBands, VoiceSpectrum
from streamfront.voice.network import SpeechNetwork
from tests.signals import syllables, tone, white
from tests.voice.scenes import RATE, digit, scene, three_words

SHIPPED = models.SHIPPED / "vad.npz"
EVERYTHING = ["speech", "voice.mask", "voice.bands"]


def network(**settings):
    return Config(stages=[VoiceSpectrum(), VoiceBands(), SpeechNetwork(**settings)], outputs=EVERYTHING)


def plain_cues(energies):
    level, heard, floor, recent = 0.0, 0, np.zeros(64), np.zeros(64)
    for energy in energies:
        now, power = np.log(energy + 1e-15), energy[4:52].sum()
        if power > 1e-12:
            heard = min(heard + 1, 1000)
            level += (np.log(power) - level) * max(0.1 if np.log(power) > level else 0.003, 1 / heard)
            floor = floor + (now - floor) * np.where(now < floor, max(0.06, 1 / heard), max(0.005, heard**-1.5))
        change, recent = now - recent, 0.8 * recent + 0.2 * now
        yield 0.3 * np.clip(now - level, -20, 8) + 2, 0.4 * np.clip(now - floor, -5, 14) - 0.6, 0.7 * change.clip(-5, 5)


def plain_network(energies, pause):
    """Each frame's speech probability and mask, which are known one frame later."""
    arrays = {name: array.astype(float) for name, array in models.read(SHIPPED).arrays.items()}

    def layer(name, *inputs):
        return np.concatenate([*inputs, [1]]) @ arrays[name]

    output, cell, (level, floor, change) = np.zeros(96), np.zeros(96), np.zeros((3, 64))
    speech, masks = [], []
    for cues in plain_cues(np.pad(energies.astype(float), ((0, 0), (0, 64 - energies.shape[1])))):
        summary = layer("summary", layer("patterns", *cues).clip(0)).clip(0)
        admit, keep, news, show = np.split(layer("memory", summary, output), 4)
        cell = expit(keep) * cell + expit(admit) * np.tanh(news)
        output = expit(show) * np.tanh(cell)
        decoded = layer("decoder", summary, output).clip(0)
        offset, slope = np.split(layer("bands", decoded), 2)
        beside = np.convolve(floor, [1, 0, 1], "same")
        tapped = arrays["taps"] * [floor, cues[1], change, beside, level, cues[1], change, beside]
        masks.append(expit(offset + slope * tapped[:4].sum(0) + tapped[4:].sum(0)) ** 3)
        speaking, in_turn = expit(layer("activity", decoded))
        speech.append(speaking + pause * max(in_turn - speaking, 0))
        level, floor, change = cues
    return np.array(speech[1:]), np.array(masks[1:])[:, : energies.shape[1]]


def word_auc(frames, spans):
    inside = np.any([(frames.times > start) & (frames.times < end) for start, end in spans], axis=0)
    return mannwhitneyu(frames["speech"][inside], frames["speech"][~inside]).statistic / inside.sum() / (~inside).sum()


@pytest.mark.parametrize(("rate", "bands"), [(16_000, 64), (8000, 52)])
def test_the_kernel_agrees_with_its_plain_twin(rate, bands):
    audio = np.r_[np.zeros(rate // 10), syllables(1.2, rate), np.zeros(rate // 10), white(0.3, 0.1, rate)]
    frames = extract(audio, network(pause=0.4), sample_rate=rate, analysis_rate=rate)
    speech, mask = plain_network(frames["voice.bands"], 0.4)
    assert mask.shape[1] == bands and np.ptp(speech) > 0.2
    np.testing.assert_allclose(frames["speech"][:-1], speech, atol=1e-3)
    np.testing.assert_allclose(frames["voice.mask"][:-1], mask, atol=1e-3)


@pytest.mark.parametrize(("rate", "window_ms"), [(16_000, 25), (8000, 25), (16_000, 20), (16_000, 125), (48_000, 25)])
def test_a_tone_has_its_power_in_its_band_on_any_grid(rate, window_ms):
    config = network().but(window_ms=window_ms)
    bands = extract(tone(CORNERS_HZ[46], 0.3, 0.1, rate), config, sample_rate=rate, analysis_rate=rate)["voice.bands"]
    assert (bands.argmax(axis=1) == 45).all()
    np.testing.assert_allclose(bands.sum(axis=1), 0.1**2 / 2, rtol=0.01)


def test_the_shipped_model_is_small_and_prompt():
    assert SHIPPED.stat().st_size <= 300 * 1024
    assert Pipeline("vad", sample_rate=48_000).latency_ms <= 30


@pytest.mark.parametrize(
    ("rate", "framing"),
    [
        (16_000, {}),
        (8000, {}),
        (22_050, {}),
        (16_000, {"edges": "centre", "window_ms": 32}),
        (8000, {"window_ms": 20}),
        (16_000, {"window_ms": 125}),
        (16_000, {"hop_ms": 5}),
        (16_000, {"hop_ms": 12.5}),
        (16_000, {"hop_ms": 20}),
    ],
)
def test_words_in_noise_are_found_on_any_grid(data, rate, framing):
    audio, spans = three_words(data)
    frames = extract(audio + white(len(audio) / RATE, 0.005, seed=1), {"preset": "vad", **framing}, analysis_rate=rate)
    assert word_auc(frames, spans) > 0.97
    assert [event.time for event in frames.events] == pytest.approx(np.ravel(spans), abs=0.15)


def test_the_level_does_not_matter(speech):
    audio = speech[: 5 * RATE] + white(5, 0.003)
    loud, quiet = (extract(audio * gain, "vad")["speech"] for gain in (4, 0.01))
    np.testing.assert_allclose(loud[100:], quiet[100:], atol=0.05)


def test_pauses_within_a_turn_score_as_set(speech):
    audio, [(_, start), (end, _)] = scene(speech[RATE : 3 * RATE], 0.6, speech[3 * RATE : 5 * RATE])
    for pause, low, high in [(0, 0, 0.1), (0.2, 0.03, 0.3), (1, 0.3, 1)]:
        frames = extract(audio, network(pause=pause))
        assert low <= frames["speech"][(frames.times > start + 0.3) & (frames.times < end - 0.05)].mean() <= high


@pytest.mark.parametrize("rate", [8000, 16_000])
def test_the_mask_recovers_speech_from_unheard_noise_and_leaves_clean_speech_alone(data, speech, rate):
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


@pytest.mark.parametrize("level", [0, 0.003])
def test_twenty_minutes_without_speech_leave_the_state_sound(data, level):
    pipe, wait = Pipeline("vad", sample_rate=8000, analysis_rate=8000), white(60, level, 8000)
    assert not [event for _ in range(20) for event in pipe.push(wait).events]
    audio, [(start, end)] = scene(1, digit(data, "9_jackson_7"), 1, floor=level * 2**0.5)
    events = pipe.push(resample(audio, RATE, 8000)).events
    assert [event.time - 1200 for event in events] == pytest.approx([start, end], abs=0.15)


def test_a_window_that_is_too_short_names_a_way_out_that_works():
    short = PRESETS["mfcc"].but(window_ms=12)
    with pytest.raises(ConfigError, match=r"window_ms of at least 20.*vad-sohn"):
        Pipeline(short, outputs=["speech"])
    with_sohn = short.but(stages=[*short.stages, *PRESETS["vad-sohn"].stages])
    assert extract(syllables(1), with_sohn, outputs=["features", "speech"])["speech"].max() > 0.9


def test_other_bands_are_refused():
    with pytest.raises(ConfigError, match="voice-bands stage"):
        Pipeline(Config(stages=[Spectrum(), Mel(bands=64), SpeechNetwork(source="bands")], outputs=["speech"]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(lambda memory: memory[:-1], "'memory' has shape"), (lambda memory: memory * np.nan, "'memory' has values")],
)
def test_a_spoilt_model_is_refused(tmp_path, spoil, message):
    model = models.read(SHIPPED)
    replace(model, arrays={**model.arrays, "memory": spoil(model.arrays["memory"])}).save(tmp_path / "vad.npz")
    with pytest.raises(ModelError, match=message):
        Pipeline(network(model=str(tmp_path / "vad.npz")))


def test_the_largest_weights_allowed_still_give_probabilities(tmp_path):
    model, rng = models.read(SHIPPED), np.random.default_rng(0)
    arrays = {name: rng.choice([-1000.0, 1000.0], array.shape) for name, array in model.arrays.items()}
    replace(model, arrays=arrays).save(tmp_path / "vad.npz")
    frames = extract(syllables(1), network(model=str(tmp_path / "vad.npz")))
    assert all(((frames[name] >= 0) & (frames[name] <= 1)).all() for name in ("speech", "voice.mask"))
