import pickle

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

from streamfront import PRESETS, AudioError, Cleaner, ConfigError, Pipeline, SnapshotError, StreamError, clean, extract
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.mixing import active_power, at_snr
from tests.support.signals import syllables, white

RATES = [4000, 8000, 11_025, 12_345, 16_000, 22_050, 44_100, 48_000, 96_000, 384_000]


def decibels(signal, reference):
    return 10 * np.log10(np.mean(np.square(signal, dtype=float)) / np.mean(np.square(reference, dtype=float)) + 1e-30)


@pytest.fixture(scope="module")
def talk(data):
    """Without the recording's rumble, which a cleaner is right to remove."""
    samples = read_mono(data / "read-speech/test/1688-142285-0003.flac", 16_000)
    return sosfiltfilt(butter(4, 90, "high", fs=16_000, output="sos"), samples).astype(np.float32)


@pytest.mark.parametrize("rate", RATES)
def test_with_no_attenuation_the_input_comes_back(rate):
    audio = white(0.333, 0.2, rate)
    assert decibels(clean(audio, sample_rate=rate, max_attenuation_db=0) - audio, audio) < -110


@pytest.mark.parametrize("grid", [{}, {"hop_ms": 7, "window_ms": 9}, {"hop_ms": 90, "window_ms": 250}])
@pytest.mark.parametrize("edges", ["snip", "mirror", "centre"])
def test_audio_is_the_same_on_any_grid(grid, edges):
    audio = syllables(1.5)
    given = extract(audio, PRESETS["clean"].but(edges=edges, **grid), sample_rate=16_000)["audio"].ravel()[:16_000]
    np.testing.assert_array_equal(given, clean(audio, sample_rate=16_000)[:16_000])


@given(rate=st.sampled_from(RATES[:-1]), sizes=st.lists(st.integers(0, 1500), max_size=12), moves=st.integers(0, 11))
def test_pushes_add_up_to_the_whole_within_the_latency_and_across_a_move(rate, sizes, moves):
    audio, cleaner, parts = white(sum(sizes) / rate, 0.1, rate), Cleaner(sample_rate=rate), []
    for number, end in enumerate(np.cumsum(sizes)):
        if number == moves:
            cleaner = Cleaner.restore(cleaner.snapshot()) if moves % 2 else pickle.loads(pickle.dumps(cleaner))
        parts.append(cleaner.push(audio[end - sizes[number] : end]))
        assert end - sum(map(len, parts)) <= cleaner.latency_ms * rate / 1000 <= 0.05 * rate
    joined = np.concatenate([*parts, cleaner.flush()])
    assert (joined.dtype, len(joined), len(cleaner.flush())) == (np.float32, len(audio), 0)
    np.testing.assert_array_equal(joined, clean(audio, sample_rate=rate))


@pytest.mark.parametrize("rate", [8000, 16_000, 22_050, 48_000])
@pytest.mark.parametrize("noise", ["noise/test/city.ogg", "noise/test/vibe-ace.ogg"])
def test_real_noise_is_taken_from_real_speech(data, talk, noise, rate):
    added = at_snr(read_mono(data / noise, 16_000)[32_000:][: len(talk)], active_power(talk, 16_000), 0)
    speech, added = (soxr.resample(part, 16_000, rate) for part in (talk, added))
    assert decibels(clean(speech + added, sample_rate=rate) - speech, added) < -6


@pytest.mark.parametrize(("options", "bound"), [({"config": "clean-asr"}, 15), ({"max_attenuation_db": 6}, 6)])
def test_the_setting_bounds_how_far_noise_is_turned_down(options, bound):
    hiss = white(3)
    assert decibels(clean(hiss, sample_rate=16_000, **options)[16_000:], hiss) == pytest.approx(-bound, abs=1)


@pytest.mark.parametrize("silence", [0, 32_000])
def test_attenuation_eases_in_from_the_first_sound(silence):
    hiss = white(4)
    cleaned = clean(np.r_[np.zeros(silence), hiss], sample_rate=16_000)[silence:]
    assert decibels(cleaned[:3200], hiss) > -18 and decibels(cleaned[48_000:], hiss) < -28


def test_speech_alone_passes_at_any_level(talk):
    loud, faint = (clean(talk * gain, sample_rate=16_000) / gain for gain in (1, 0.003))
    assert decibels(loud - talk, talk) < -20 and decibels(faint - loud, talk) < -40


def test_above_8_khz_a_voice_is_kept_and_hiss_is_not(talk):
    def top(samples):
        return sosfiltfilt(butter(8, 9000, "high", fs=48_000, output="sos"), samples)

    voice = soxr.resample(talk, 16_000, 48_000)
    voice += top(voice * np.cos(2 * np.pi * 8000 / 48_000 * np.arange(len(voice))) * 0.3).astype(np.float32)
    hiss = white(3, rate=48_000)
    assert decibels(top(clean(voice, sample_rate=48_000)), top(voice)) > -2
    assert decibels(top(clean(hiss, sample_rate=48_000))[48_000:], top(hiss)) < -20


def test_speech_beside_audio_is_the_usual_verdict(talk):
    audio = talk + white(len(talk) / 16_000)
    both = extract(audio, "clean", sample_rate=16_000, outputs=["audio", "speech"])
    usual = extract(audio, "vad", sample_rate=16_000)
    np.testing.assert_array_equal(both["speech"][: len(usual) - 1], usual["speech"][:-1])  # the last looks past the end
    np.testing.assert_array_equal(both["audio"].ravel()[: len(audio)], clean(audio, sample_rate=16_000))
    assert both.events[:3] == usual.events[:3]


def test_a_file_gives_its_own_rate_and_channels(tmp_path):
    stereo = np.stack([syllables(1, 44_100), white(1, rate=44_100)], axis=1)
    soundfile.write(tmp_path / "two.wav", stereo, 44_100, "FLOAT")
    np.testing.assert_array_equal(clean(tmp_path / "two.wav", channel=0), clean(stereo[:, 0], sample_rate=44_100))
    np.testing.assert_array_equal(clean(tmp_path / "two.wav"), clean(stereo, sample_rate=44_100))


def test_mistakes_are_named_and_change_nothing():
    cleaner = Cleaner()
    cleaner.push(white(0.1))
    before = cleaner.snapshot()
    with pytest.raises(AudioError, match="NaN"):
        cleaner.push([0.1, np.nan])
    assert cleaner.snapshot() == before
    cleaner.flush()
    with pytest.raises(StreamError, match="ended"):
        cleaner.push(white(0.1))
    with pytest.raises(ConfigError, match="gives no audio"):
        Cleaner("mfcc")
    with pytest.raises(ConfigError, match="max_attenuation_db is -12"):
        Cleaner(max_attenuation_db=-12)
    with pytest.raises(ConfigError, match="input's rate"):
        Cleaner(sample_rate=48_000, analysis_rate=16_000)
    with pytest.raises(SnapshotError, match=r"Pipeline\.restore"):
        Cleaner.restore(Pipeline().snapshot())
    with pytest.raises(ConfigError, match=r"analysis_rate is 96000.* 8000 to 48000"):
        Pipeline("clean", sample_rate=96_000, analysis_rate=96_000, outputs=["audio", "speech"])
