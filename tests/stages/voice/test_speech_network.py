from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import mannwhitneyu

from streamfront import PRESETS, Config, ConfigError, ModelError, Pipeline, extract, models
from streamfront.audio.decoding.files import read_mono
from streamfront.audio.resample import resample
from streamfront.lab.corpus.mixing import active_power, at_snr
from streamfront.lab.evaluation.detectors import streamed
from streamfront.lab.evaluation.vad.report import dips
from streamfront.stages import Mel, Spectrum
from streamfront.stages.networks.filterbank import CORNERS_HZ, VoiceBands, VoiceSpectrum
from streamfront.stages.voice.speech_network import SpeechNetwork
from tests.stages.voice.plain_layers import plain_convolutional_detector, plain_heads
from tests.stages.voice.scenes import RATE, digit, scene, three_words
from tests.support.signals import syllables, tone, white

SHIPPED = models.SHIPPED / "vad.3.npz"
EVERYTHING = ["speech", "voice.bands"]


def network(edition=3, **settings):
    return Config(
        stages=[VoiceSpectrum(), VoiceBands(), SpeechNetwork(edition=edition, **settings)], outputs=EVERYTHING
    )


def word_auc(frames, spans):
    inside = np.any([(frames.times > start) & (frames.times < end) for start, end in spans], axis=0)
    return mannwhitneyu(frames["speech"][inside], frames["speech"][~inside]).statistic / inside.sum() / (~inside).sum()


@pytest.mark.parametrize("rate", [16_000, 8000])
@pytest.mark.parametrize("edition", [1, 2, 3])
def test_the_kernel_agrees_with_its_plain_twin(rate, edition):
    audio = np.r_[np.zeros(rate // 10), syllables(1.2, rate), np.zeros(rate // 10), white(0.3, 0.1, rate)]
    frames = extract(audio, network(edition, pause=0.4), sample_rate=rate, analysis_rate=rate)
    bands = frames["voice.bands"]
    if edition == 1:
        logits = [*plain_heads("vad", bands)][1:]
    else:
        logits = [*plain_convolutional_detector(bands, edition)][: len(bands) - 1]
    speaking, in_turn = expit(logits).T
    assert np.ptp(speaking) > 0.2
    np.testing.assert_allclose(frames["speech"][:-1], speaking + 0.4 * (in_turn - speaking).clip(0), atol=1e-3)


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
    frames = extract(
        audio + white(len(audio) / RATE, 0.005, seed=1),
        {"preset": "vad", **framing},
        sample_rate=16_000,
        analysis_rate=rate,
    )
    assert word_auc(frames, spans) > 0.97
    starts, ends = (np.reshape([event.time for event in frames.events], (-1, 2)) - spans).T
    assert np.abs(starts).max() < 0.1 and ends.min() > -0.1 and ends.max() < 0.25


@pytest.mark.parametrize("level_db", [-55, -45, -15])
def test_a_microphones_gain_does_not_change_what_is_found(speech, level_db):
    audio = np.r_[np.zeros(RATE), speech[: 6 * RATE] / speech.std(), np.zeros(RATE)] + white(8, 0.05)
    usual, found = (extract(audio * 10 ** (db / 20), "vad", sample_rate=16_000) for db in (-30, level_db))
    assert np.mean((found["speech"] > 0.5) == (usual["speech"] > 0.5)) > 0.97
    assert found.events and [e.time for e in found.events] == pytest.approx([e.time for e in usual.events], abs=0.1)


@pytest.mark.parametrize(("edition", "margin"), [(2, 3), (3, 1.5)])
def test_a_pause_within_a_turn_ranks_above_silence_and_under_the_endpointers_threshold(speech, edition, margin):
    """The third edition learned turns with longer pauses, so it lets go of one more slowly, and its margin is less."""
    audio, [(_, start), (end, last)] = scene(speech[RATE : 3 * RATE], 0.6, speech[3 * RATE : 5 * RATE], 3)

    def scores(**settings):
        frames = extract(audio, network(edition, **settings), sample_rate=16_000)
        pause, silence = (frames.times > start + 0.3) & (frames.times < end - 0.05), frames.times > last + 2
        return frames["speech"][pause].mean(), frames["speech"][silence].mean()

    (tight, _), (usual, silent), (loose, _) = scores(pause=0), scores(), scores(pause=1)
    assert 2 * tight < usual < 0.5 * loose and margin * silent < usual < 0.35


@pytest.mark.parametrize("rate", [16_000, 8000])
def test_the_score_is_steady_in_loud_noise_where_the_second_editions_dips(data, rate):
    clip = read_mono(data / "read-speech/test/1688-142285-0003.flac", RATE)
    noise = read_mono(data / "noise/test/coffee-shop.ogg", RATE)[: len(clip)]
    audio = clip + at_snr(noise, active_power(clip, RATE), -5)
    ours, second = (streamed(preset, rate)(audio).values for preset in ("vad", "vad-2"))
    assert dips(ours) <= 2 and dips(second) > 20 and ours.max() > 0.6


@pytest.mark.parametrize("name", ["boat", "summer-night"])  # both held out of training
def test_unheard_noise_alone_is_seldom_taken_for_speech(data, name):
    noise = read_mono(data / f"noise/train/ambient/{name}.ogg", RATE)[: 30 * RATE]
    assert np.mean(extract(noise * (0.01 / noise.std()), "vad", sample_rate=16_000)["speech"] > 0.5) < 0.05


@pytest.mark.parametrize("model", [None, str(SHIPPED)], ids=["shipped", "as a file"])
def test_words_are_found_after_a_long_mute_that_follows_speech(data, model):
    pipe = Pipeline(network(model=model) if model else "vad")
    pipe.push(np.r_[three_words(data)[0], np.zeros(300 * RATE)])
    muted = pipe.snapshot()
    words = [digit(data, path.stem) for path in sorted(data.glob("digits/*_7.wav"))]
    assert np.mean([bool(Pipeline.restore(muted).push(np.pad(word, (0, RATE))).events) for word in words]) > 0.95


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
    assert extract(syllables(1), with_sohn, sample_rate=16_000, outputs=["features", "speech"])["speech"].max() > 0.9


def test_other_bands_are_refused():
    with pytest.raises(ConfigError, match="voice_bands stage"):
        Pipeline(Config(stages=[Spectrum(), Mel(bands=64), SpeechNetwork(source="bands")], outputs=["speech"]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda memory: memory[:-1], "'slow_memory' has shape"),
        (lambda memory: memory * np.nan, "'slow_memory' has values"),
    ],
)
def test_a_spoilt_model_is_refused(tmp_path, spoil, message):
    model = models.read(SHIPPED)
    replace(model, arrays={**model.arrays, "slow_memory": spoil(model.arrays["slow_memory"])}).save(
        tmp_path / "vad.npz"
    )
    with pytest.raises(ModelError, match=message):
        Pipeline(network(model=str(tmp_path / "vad.npz")))


@pytest.mark.parametrize("value", ["soon", None, float("nan"), 1e300])
def test_an_option_that_is_no_usable_number_is_refused(tmp_path, value):
    replace(models.read(SHIPPED), options={"rest_below": value}).save(tmp_path / "vad.npz")
    with pytest.raises(ModelError, match="not a usable model file"):
        Pipeline(network(model=str(tmp_path / "vad.npz")))


def test_the_largest_weights_allowed_still_give_probabilities(tmp_path):
    model, rng = models.read(SHIPPED), np.random.default_rng(0)
    arrays = {name: rng.choice([-1000.0, 1000.0], array.shape) for name, array in model.arrays.items()}
    replace(model, arrays=arrays).save(tmp_path / "vad.npz")
    frames = extract(syllables(1), network(model=str(tmp_path / "vad.npz")), sample_rate=16_000)
    assert ((frames["speech"] >= 0) & (frames["speech"] <= 1)).all()
