"""A cleaner that is told what was played, against one that has the same reference as a channel."""

import json
import pickle
import struct
import zlib

import numpy as np
import pytest

from streamfront import AudioError, Cleaner, ConfigError, SnapshotError, StreamError
from streamfront.audio.resample import resample
from tests.support.signals import syllables, white


def by_channel(microphone, reference, rate=16_000):
    cleaner = Cleaner(sample_rate=rate, channels=2, reference_channel=1)
    reference = np.pad(reference, (0, len(microphone)))[: len(microphone)]
    return np.concatenate([cleaner.push(np.column_stack([microphone, reference])), cleaner.flush()])


def echo(reference, length, rate=16_000):
    return 0.5 * np.pad(reference, (rate // 10, length))[:length] + white(length / rate, 1e-4, rate)


@pytest.mark.parametrize("rate", [8000, 48_000])
def test_a_reply_may_run_ahead_stop_and_come_again_at_another_rate(rate):
    first, second = syllables(1, 24_000), syllables(0.5, 22_050)
    reference = np.concatenate([resample(first, 24_000, rate), np.zeros(rate // 2), resample(second, 22_050, rate)])
    microphone = echo(reference := reference.astype(np.float32), 2 * rate, rate)
    cleaner, parts = Cleaner(sample_rate=rate, echo=True), []
    cleaner.played(first, sample_rate=24_000)
    for number, chunk in enumerate(np.split(microphone, 200)):
        if number == 150:
            cleaner.played(second, sample_rate=22_050)
        parts.append(cleaner.push(chunk))
        assert (number + 1) * len(chunk) - sum(map(len, parts)) <= cleaner.latency_ms * rate / 1000
    np.testing.assert_array_equal(np.concatenate([*parts, cleaner.flush()]), by_channel(microphone, reference, rate))


def test_an_interruption_drops_what_was_never_played():
    reply, cleaner = syllables(3), Cleaner(echo=True)
    microphone = echo(reply[:12_000], 20_000)
    cleaner.played(reply)
    before = cleaner.push(microphone[:12_000])
    cleaner.interrupted()
    cleaned = np.concatenate([before, cleaner.push(microphone[12_000:]), cleaner.flush()])
    np.testing.assert_array_equal(cleaned, by_channel(microphone, reply[:12_000]))


def test_the_echo_of_jittery_playback_is_removed(speech):
    reply, cleaner, random = speech[:96_000], Cleaner(echo=True, max_attenuation_db=0), np.random.default_rng(0)
    microphone = echo(reply, len(reply))
    due = 20 * np.array([np.arange(300), np.arange(1, 301)])  # a chunk is played from its start, and heard at its end
    times = np.maximum.accumulate(due + random.uniform(0, 30, due.shape), axis=1)
    parts = []
    for _, is_heard, number in sorted((time, *place) for place, time in np.ndenumerate(times)):
        span = slice(320 * number, 320 * number + 320)
        parts.append(cleaner.push(microphone[span])) if is_heard else cleaner.played(reply[span])
    assert np.concatenate(parts)[32_000:].std() < microphone[32_000:].std() / 10


def conversation(move):
    """Bytes that split samples on both sides, with playback at times ahead and at times late."""
    cleaner = Cleaner(echo=True, channels=2, channel=1)
    reply = (32767 * syllables(0.6, 22_050)).astype("<i2").tobytes()
    heard = (32767 * np.repeat(echo(syllables(0.6), 12_000), 2)).astype("<i2").tobytes()
    parts = []
    for step in range(12):
        if step % 3 == 0:
            cleaner.played(reply[step * 2001 : (step + 3) * 2001], sample_rate=22_050)
        parts.append(cleaner.push(heard[step * 3333 : (step + 1) * 3333]))
        cleaner = move(cleaner)
    parts.append(cleaner.flush())
    assert not len(move(cleaner).flush())
    return np.concatenate(parts)


@pytest.mark.parametrize("move", [lambda c: Cleaner.restore(c.snapshot()), lambda c: pickle.loads(pickle.dumps(c))])
def test_what_waits_moves_with_the_stream(move):
    stayed = conversation(lambda cleaner: cleaner)
    assert len(stayed) == 12 * 3333 // 4
    np.testing.assert_array_equal(conversation(move), stayed)


def forged(data, values=b"", **changes):
    length = struct.unpack_from("<I", data, 8)[0]
    text = json.dumps({**json.loads(data[12 : 12 + length]), **changes}).encode()
    data = data[:8] + struct.pack("<I", len(text)) + text + values + data[12 + length + len(values) : -4]
    return data + struct.pack("<I", zlib.crc32(data))


def test_a_bad_snapshot_is_refused():
    cleaner = Cleaner(echo=True)
    cleaner.played(white(0.1, rate=24_000), sample_rate=24_000)
    good = cleaner.snapshot()
    assert Cleaner.restore(forged(good)).snapshot() == good and Cleaner().snapshot().startswith(b"SFSNAP\1\0")
    for bad, words in [
        (good[:9], "cut short"),
        (good[:-1], "checksum"),
        (good[:6] + b"\2" + good[7:], "version 2"),
        (forged(good, reply_rate=1), "reply_rate"),
        (forged(good, reply_rate=None), "does not match"),
        (forged(good, lengths=[0, 1 << 40, 192]), "does not match"),
        (forged(good, reply_pending="0000"), "does not match"),
        (forged(good, format={"sample_rate": 8000}), "does not match"),
        (forged(good, np.float32(np.nan).tobytes()), "not finite"),
    ]:
        with pytest.raises(SnapshotError, match=words):
            Cleaner.restore(bad)


def test_mistakes_are_named_and_change_nothing():
    cleaner = Cleaner(echo=True)
    fresh = cleaner.snapshot()
    cleaner.played(np.zeros(119 * 16_000, np.int16))
    before = cleaner.snapshot()
    with pytest.raises(AudioError, match="limit is 120 s"):
        cleaner.played(white(2, rate=8000), sample_rate=8000)
    with pytest.raises(AudioError, match="NaN"):
        cleaner.push([0.1, np.nan])
    assert cleaner.snapshot() == before
    cleaner.flush()
    for call in (cleaner.played, cleaner.push):
        with pytest.raises(StreamError, match="ended"):
            call(white(0.1))
    cleaner.reset()
    assert cleaner.snapshot() == fresh
    with pytest.raises(StreamError, match="echo=True"):
        Cleaner().played(white(0.1))
    with pytest.raises(ConfigError, match="reference_channel"):
        Cleaner(echo=True, channels=2, reference_channel=1)
