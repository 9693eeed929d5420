import numpy as np
import pytest

from streamfront import Cleaner, ConfigError, Listener, clean
from streamfront.lab.corpus.mixing import active_power, at_level, decibels
from tests.stages.echo.scenes import RATE, echo_of
from tests.support.signals import white
from tests.wake.recordings import REPLY

TALK = np.resize(REPLY, 9 * RATE)


def levelled(audio, **options):
    return clean(audio.astype(np.float32), sample_rate=RATE, level_dbfs=-23, **options)


def level_db(samples):
    return 10 * np.log10(active_power(samples, RATE))


@pytest.mark.parametrize(("first_db", "then_db"), [(-50, -15), (-15, -50), (-35, -35)])
def test_speech_comes_within_3_db_after_3_s_of_it_and_never_clips(first_db, then_db):
    output = levelled(np.r_[at_level(TALK, first_db, RATE), at_level(TALK, then_db, RATE)])
    assert [level_db(half[4 * RATE :]) for half in np.split(output, 2)] == pytest.approx([-23, -23], abs=3)
    assert np.abs(output).max() < 0.9


def test_noise_pauses_and_echo_are_not_pumped_up():
    noise = white(20, 0.001)
    assert decibels(levelled(noise, max_attenuation_db=0), noise) == pytest.approx(0, abs=0.01)
    pause = levelled(np.r_[at_level(TALK, -40, RATE), noise], max_attenuation_db=0)[len(TALK) + RATE :]
    assert decibels(pause[-RATE:], pause[:RATE]) == pytest.approx(0, abs=0.5)
    echo = echo_of(TALK)
    assert decibels(levelled(echo, reference=TALK), clean(echo, sample_rate=RATE, reference=TALK)) < 1


def test_a_bang_after_faint_speech_is_limited_smoothly():
    tone = 0.9 * np.sin(np.arange(RATE) * 0.1)
    output = levelled(np.r_[at_level(TALK, -50, RATE), tone], max_attenuation_db=0)[len(TALK) + RATE // 10 :]
    assert np.abs(output).max() < 0.9 and np.abs(np.diff(output, 2)).max() < 0.012  # a clipped one has corners


@pytest.mark.parametrize("rate", [8000, 44_100, 96_000])
def test_any_rate_and_chunking_give_the_same_and_the_stream_can_move(rate):
    audio, cleaner = TALK[: 3 * RATE], Cleaner(sample_rate=rate, level_dbfs=-20)
    first = [cleaner.push(chunk) for chunk in np.array_split(audio[:20_001], 31)]
    cleaner = Cleaner.restore(cleaner.snapshot())
    pushed = np.concatenate([*first, cleaner.push(audio[20_001:]), cleaner.flush()])
    assert cleaner.level_dbfs == -20 and np.array_equal(pushed, clean(audio, sample_rate=rate, level_dbfs=-20))


def test_a_listeners_requests_are_levelled():
    listener = Listener(level_dbfs=-23, pause_ms=2000)
    *_, last = listener.push(at_level(TALK, -45, RATE)) + listener.flush()
    assert level_db(last.utterance.audio[4 * RATE :]) == pytest.approx(-23, abs=3)


def test_mistakes_are_named():
    with pytest.raises(ConfigError, match="level_dbfs is 23"):
        Cleaner(level_dbfs=23)
    with pytest.raises(AttributeError, match="level_dbfs"):
        Cleaner().level_dbfs = -20
