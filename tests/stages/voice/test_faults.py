"""What users of voice detectors most often report."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.mixing import at_snr
from tests.stages.voice.scenes import RATE, digit, scene, trimmed, utterances
from tests.support.signals import tone, white


def seconds_of_speech(audio):
    return [utterance.end - utterance.start for utterance in utterances(audio)]


def test_speech_from_the_very_first_sample(speech, data):
    talk = trimmed(speech, 20)[: 4 * RATE]
    audio, spans = scene(talk, 3, digit(data, "9_jackson_7"), 1, floor=0.002)
    *opening, later = utterances(audio)
    assert opening[0].start < 0.15 and opening[0].audio_start == 0
    loud = np.flatnonzero(np.abs(talk) > np.abs(talk).max() / 5) / RATE
    assert np.any([(loud > part.start - 0.05) & (loud < part.end) for part in opening], axis=0).mean() > 0.98
    assert opening[-1].end < 4.3
    assert later.start == pytest.approx(spans[1][0], abs=0.1)
    assert later.snr_db == pytest.approx(20 * np.log10(0.05 / 0.002), abs=3)  # so the noise estimate has recovered


def test_words_under_200_ms(data):
    names = [path.stem for path in sorted(data.glob("digits/*.wav")) if path.stat().st_size < 4500]
    words = [digit(data, name) for name in names if int(name.split("_")[2]) >= 5]
    short = [word for word in words if len(word) < 0.2 * RATE]
    whole = 0
    for word in short:
        audio, [(start, end)] = scene(1, word, 1)
        whole += [u.audio_start <= start and u.audio_start + len(u.audio) / RATE >= end for u in utterances(audio)] == [
            True
        ]
    assert len(short) >= 60 and whole >= len(short) - 1  # docs/methods/vad.md owns up to the one


@pytest.mark.parametrize("name", ["7_jackson_6", "7_george_6", "0_lucas_6", "0_nicolas_6"])
def test_a_soft_first_syllable_is_kept(data, name):
    word = digit(data, name)
    word[: RATE // 5] /= 18  # 25 dB down, which is the level of the noise
    audio, [(start, _), _] = scene(2, word, digit(data, "9_jackson_7"), 1, floor=0.003)
    [found] = utterances(audio)
    assert start - 0.45 < found.audio_start <= start


def test_minutes_of_unbroken_speech_are_split_at_quiet_points(data):
    files = sorted(data.glob("read-speech/train/*.flac"))[:14]
    talk = np.concatenate([trimmed(read_mono(path, RATE)) for path in files])
    assert len(talk) > 120 * RATE
    pieces = utterances(talk, pause_ms=3000, max_ms=10_000)
    assert [piece.continues for piece in pieces] == [True] * (len(pieces) - 1) + [False]
    assert all(4.9 * RATE < len(piece.audio) <= 10 * RATE for piece in pieces[:-1])
    joined, first = np.concatenate([piece.audio for piece in pieces]), round(pieces[0].audio_start * RATE)
    assert len(joined) > len(talk) - RATE
    np.testing.assert_array_equal(joined, talk[first : first + len(joined)])
    for piece in pieces[:-1]:
        cut = round(piece.end * RATE)
        assert talk[cut - 400 : cut + 400].std() < piece.audio.std() / 4


def fan(seconds):
    rush = lfilter(*butter(1, 600, fs=RATE), white(seconds, 0.1, seed=1))
    return (rush + tone(100, seconds, 0.02) + tone(200, seconds, 0.01)).astype(np.float32)


def typing(seconds):
    """Five keys a second, each a click as it goes down and a softer one as it comes up."""
    rng = np.random.default_rng(0)
    keys = np.zeros((seconds + 1) * RATE, np.float32)
    presses = np.cumsum(rng.uniform(0.1, 0.3, 10 * seconds))
    for at in presses[presses < seconds]:
        for delay, level in ((0, 0.2), (rng.uniform(0.05, 0.09), 0.07)):
            ring = butter(1, [rng.uniform(300, 1500), rng.uniform(3000, 7000)], "band", fs=RATE)
            click = lfilter(*ring, rng.standard_normal(800) * np.exp(-np.arange(800) / rng.uniform(40, 130)))
            keys[round((at + delay) * RATE) :][:800] += level * click
    return keys


def test_a_fan_switching_on(data):
    word = digit(data, "9_jackson_7") * 3
    audio, [(start, _)] = scene(12, word, 3)
    audio[3 * RATE :] += fan(len(audio) / RATE - 3)
    *false, found = utterances(audio)
    assert sum(other.end - other.start for other in false) < 1
    assert found.start == pytest.approx(start, abs=0.2)


@pytest.mark.parametrize("gain_db", [30, -30])
def test_a_gain_change(data, gain_db):
    word = digit(data, "9_jackson_7")
    audio, [(start, _)] = scene(12, word, 3, floor=0)
    rain = read_mono(data / "noise/train/ambient/rain.ogg", RATE)[: len(audio)]
    audio += at_snr(rain, word.var(), 20)
    audio[slice(4 * RATE) if gain_db > 0 else slice(4 * RATE, None)] /= 10 ** (30 / 20)
    *false, found = utterances(audio)
    assert sum(other.end - other.start for other in false) < 1
    assert found.start == pytest.approx(start, abs=0.2)


def test_typing():
    assert sum(seconds_of_speech(scene(2, typing(20), 1)[0])) < 1


SOLO = pytest.mark.xfail(strict=True, reason="a solo trumpet passes for over 1.5 s; the second edition's dips hid that")


@pytest.mark.parametrize("name", ["brahms", "sugar-plum", pytest.param("trumpet", marks=SOLO)])
def test_music(data, name):
    music = read_mono(data / f"noise/train/music/{name}.ogg", RATE)[: 40 * RATE]
    false = seconds_of_speech(scene(2, music, 1)[0])
    assert max(false, default=0) < 1.5 and sum(false) < 0.1 * len(music) / RATE
