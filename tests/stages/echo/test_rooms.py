"""Echo as rooms give it: late, early, and from two loudspeakers."""

import pickle

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import Cleaner, ConfigError, Listener, Pipeline, Segmenter, clean
from streamfront.audio.reference.alignment import delay_of
from streamfront.audio.resample import resample
from streamfront_clients.cli import app
from tests.stages.echo.scenes import RATE, echo_of, removed_db, seconds
from tests.support.signals import white
from tests.wake.recordings import REPLY

PLAYED = np.r_[REPLY[RATE:], resample(REPLY, RATE, 12_000)][: 9 * RATE]
ALONE = {"sample_rate": RATE, "max_attenuation_db": 0}
STEREO = {"channels": 3, "reference_channel": (1, 2)}


def live(*columns, **options):
    cleaner = Cleaner(**{"channels": 2, "reference_channel": 1, **ALONE, **options})
    return np.concatenate([*map(cleaner.push, np.array_split(np.column_stack(columns), 77)), cleaner.flush()])


@pytest.mark.parametrize("delay_ms", [700, 1300, 2950])
def test_a_late_echo_is_removed(delay_ms, caplog):
    echo = echo_of(PLAYED, delay_ms)
    assert removed_db(echo[seconds(5)], live(echo, PLAYED)[seconds(5)]) > 35
    assert not caplog.records


def test_an_echo_out_of_reach_is_told_once_with_its_remedy(caplog):
    live(echo_of(PLAYED, 1500), PLAYED, max_echo_delay_ms=1000)
    live(echo_of(played := white(9, 0.05, seed=1), 3500), played)
    live(echo_of(PLAYED, 0), np.pad(PLAYED, (RATE // 5, 0))[: len(PLAYED)])
    late, too_late, early = caplog.messages
    assert "1500 ms after" in late and "max_echo_delay_ms=1800" in late
    assert "past the 3000 ms that are searched" in too_late and "delay the reference by 2000 ms" in too_late
    assert "200 ms before its reference" in early


def test_unrelated_sounds_have_no_delay():
    parts = [*np.array_split(REPLY[::4], 2), white(1, 0.1), np.sin(np.arange(9000.0)), np.zeros(9000)]
    assert all(delay_of(a, b, 4000, 4, 1) is None for at, a in enumerate(parts) for b in parts[:at])


@pytest.mark.parametrize("offset_s", [-9, -0.3, 3.5, 9])
def test_whole_recordings_are_aligned(offset_s, caplog):
    echo, silence = echo_of(PLAYED), np.zeros(round(abs(offset_s) * RATE), np.float32)
    microphone, reference = (np.r_[silence, echo], PLAYED) if offset_s > 0 else (echo, np.r_[silence, PLAYED])
    cleaned = clean(microphone, reference=reference, **ALONE)
    assert len(cleaned) == len(microphone) and removed_db(echo[-6 * RATE :], cleaned[-6 * RATE :]) > 35
    assert not caplog.records


@pytest.fixture(scope="module")
def stereo():
    """The microphone, and two loudspeakers that play different things."""
    left, right = PLAYED, 0.7 * PLAYED[::-1] + white(9, 0.02)
    return np.c_[echo_of(left, seed=1) + echo_of(right, 122, seed=2), left, right].astype(np.float32)


def test_two_loudspeakers_need_and_get_two_channels(stereo):
    both, mixed = live(stereo, **STEREO), live(stereo[:, 0], stereo[:, 1:].mean(axis=1))
    assert removed_db(stereo[seconds(3), 0], both[seconds(3)]) > 35
    assert removed_db(mixed[seconds(3)], both[seconds(3)]) > 15


def test_every_way_to_give_stereo_gives_the_same(stereo, tmp_path):
    whole = live(stereo, **STEREO)
    assert np.array_equal(whole, clean(stereo[:, [1, 0, 2]], reference_channel=[0, 2], **ALONE))
    assert np.array_equal(whole, clean(stereo[:, 0], reference=stereo[:, 1:], **ALONE))
    cleaner = Cleaner(echo=True, stereo=True, **ALONE)
    cleaner.played(stereo[:, 1:])
    first = cleaner.push(stereo[:40_001, 0])
    cleaner = Cleaner.restore(cleaner.snapshot())
    assert np.array_equal(whole, np.r_[first, cleaner.push(stereo[40_001:, 0]), cleaner.flush()])
    soundfile.write(tmp_path / "room.wav", stereo, RATE, "FLOAT")
    flags = ["--reference-channel", "1,2", "--max-attenuation-db", "0", "-o", str(tmp_path / "out.wav")]
    assert not CliRunner().invoke(app, ["clean", str(tmp_path / "room.wav"), *flags]).exit_code
    assert soundfile.read(tmp_path / "out.wav")[0] == pytest.approx(whole, abs=1e-4)


@pytest.mark.parametrize("kind", [Segmenter, Listener])
def test_two_loudspeakers_start_no_turn_and_the_stream_can_move(stereo, kind):
    stream = kind(sample_rate=48_000, max_echo_delay_ms=1500, **STEREO)
    first, rest = np.array_split(stereo.repeat(3, axis=0), 2)
    heard = stream.push(first)
    stream = pickle.loads(pickle.dumps(stream))
    assert not heard + stream.push(rest) + stream.flush()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channels": 3, "reference_channel": (1, 1)}, "two different ones"),
        ({"channels": 4, "reference_channel": "1,2,3"}, "two different ones"),
        ({"channels": 2, "reference_channel": (0, 1)}, "a channel beside the microphone's"),
        ({"channels": 3, "reference_channel": (1, 3)}, "reference_channel 3 does not exist"),
        ({"max_echo_delay_ms": 2000}, "needs a reference"),
        ({**STEREO, "max_echo_delay_ms": 3001}, "max_echo_delay_ms is 3001"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(ConfigError, match=cause):
        Pipeline("vad", **options)
