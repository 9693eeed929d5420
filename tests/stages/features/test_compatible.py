"""`fbank` and `whisper` against the front-ends that their models were trained with."""

import kaldi_native_fbank as knf
import numpy as np
import pytest

from streamfront import PRESETS, AudioError, Config, Pipeline, extract, whisper_input
from streamfront import stages as s
from streamfront.lab.corpus.mixing import active_power, at_snr
from streamfront.presets.compatible import with_enhancer
from tests.support import needs
from tests.support.signals import white


def kaldi(samples, frame=(), mel=(), rate=16_000):
    options = knf.FbankOptions()
    for group, values in (
        (options.frame_opts, {"dither": 0, "samp_freq": rate, **dict(frame)}),
        (options.mel_opts, {"num_bins": 80, **dict(mel)}),
    ):
        for name, value in values.items():
            setattr(group, name, value)
    online = knf.OnlineFbank(options)
    online.accept_waveform(rate, samples.tolist())
    online.input_finished()
    return np.array([online.get_frame(i) for i in range(online.num_frames_ready)]).reshape(-1, 80)


def assert_agrees(ours, theirs):
    assert ours.shape == theirs.shape
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-3)


def test_fbank_agrees_with_kaldi(speech):
    samples = np.r_[speech, np.zeros(800, np.float32)]
    assert_agrees(extract(samples, "fbank", sample_rate=16_000)["features"], kaldi(samples * 32768))


@pytest.mark.parametrize("taper", ["povey", "hann", "hanning", "hamming", "blackman", "sine", "rectangular"])
def test_sherpa_onnx_defaults_with_each_window(speech, taper):
    stages = s.Spectrum(taper=taper), s.Mel(bands=80, low_hz=20, high_hz=-400), s.Compress(scale="dft", floor=2**-23)
    theirs = kaldi(speech, {"snip_edges": False, "window_type": taper}, {"high_freq": -400})
    assert_agrees(extract(speech, Config(stages=stages, edges="mirror"), sample_rate=16_000)["features"], theirs)


def test_sherpa_onnx_settings_for_nemo_models(speech):
    stages = (
        s.Spectrum(taper="hann", remove_dc=False),
        s.Mel(bands=80, low_hz=0, scale="slaney"),
        s.Compress(scale="dft", floor=2**-23),
    )
    theirs = kaldi(
        speech,
        {"snip_edges": False, "window_type": "hann", "remove_dc_offset": False},
        {"low_freq": 0, "is_librosa": True},
    )
    assert_agrees(extract(speech, Config(stages=stages, edges="mirror"), sample_rate=16_000)["features"], theirs)


@pytest.mark.parametrize("length", [79, 80, 150, 279, 280, 281, 399, 400, 559, 560, 1000])
def test_mirrored_edges_agree_with_kaldi_at_every_length(length):
    samples = white(0.1)[:length]
    ours = extract(samples, PRESETS["fbank"].but(edges="mirror"), sample_rate=16_000)["features"]
    assert_agrees(ours, kaldi(samples * 32768, {"snip_edges": False}))


@pytest.mark.parametrize(("preset", "bins"), [("whisper", 80), ("whisper-128", 128)])
@pytest.mark.parametrize("part", [slice(None), slice(20_000, 50_123), slice(20_000, 20_150), slice(0, 0)])
def test_whisper_agrees_with_transformers(speech, preset, bins, part):
    extractor = needs.module("transformers").WhisperFeatureExtractor(feature_size=bins)
    theirs = extractor(speech[part].copy(), sampling_rate=16_000, return_tensors="np").input_features[0]
    assert_agrees(whisper_input(extract(speech[part], preset, sample_rate=16_000)["features"]), theirs)


def test_whisper_takes_30_seconds_and_refuses_more_or_other_features():
    assert whisper_input(extract(white(30), "whisper", sample_rate=16_000)["features"]).shape == (80, 3000)
    with pytest.raises(AudioError, match="at most 30 s"):
        whisper_input(extract(white(30.1), "whisper", sample_rate=16_000)["features"])
    with pytest.raises(AudioError, match=r"not \(98, 39\)"):
        whisper_input(extract(white(1), sample_rate=16_000)["features"])


@pytest.mark.parametrize("preset", ["fbank", "whisper"])
@pytest.mark.parametrize("enhancer", [None, "vts", "particle"])
def test_an_enhancer_brings_noisy_features_closer_to_clean_ones(speech, preset, enhancer):
    noisy = speech + at_snr(white(len(speech) / 16_000), active_power(speech, 16_000), 5)
    config = with_enhancer(PRESETS[preset], enhancer and PRESETS[enhancer])
    clean, plain, enhanced = (
        extract(*run, sample_rate=16_000)["features"] for run in ((speech, preset), (noisy, preset), (noisy, config))
    )
    assert np.mean((enhanced - clean) ** 2) < 0.5 * np.mean((plain - clean) ** 2)


def test_suppression_agrees_with_its_twin(speech):
    config = PRESETS["fbank-enhanced"]
    signals = Pipeline(config, outputs=["bands", "voice.mask"]).signals
    frames = extract(speech, config, sample_rate=16_000, outputs=["bands", "voice.mask", "enhanced"])
    share = [
        np.interp(signals["bands"].centres_hz, signals["voice.mask"].centres_hz, row) for row in frames["voice.mask"]
    ]
    floor = 10 ** (s.Suppress().floor_db / 10)
    np.testing.assert_allclose(frames["enhanced"], frames["bands"] * np.maximum(share, floor), rtol=1e-4)
