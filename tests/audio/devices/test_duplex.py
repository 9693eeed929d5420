"""Playing and listening on a real PortAudio device, whose microphone hears its loudspeaker.

A busy machine adds underruns, so these tests ask only for what holds in spite of them.
"""

import textwrap

import numpy as np
import pytest

from tests.support.alignment import delays_ms
from tests.support.pulse import Pulse, result

PRELUDE = """
import asyncio, ctypes, json, sys, time
import numpy as np
import sounddevice
from streamfront import AudioError, Duplex, MicrophoneError, StreamError
from streamfront.audio.resample import resample

def noise(seconds, rate):  # below 4 kHz, which every rate carries
    return resample(0.1 * np.random.default_rng(0).standard_normal(round(seconds * 8000)), 8000, rate)

def listen(room, seconds=None):
    chunks = [next(room)]
    while sum(map(len, chunks)) < seconds * room.sample_rate if seconds else room.playing:
        chunks.append(next(room))
    return chunks

def report(chunks, *facts):
    np.save(sys.argv[1], np.concatenate(chunks))
    print(json.dumps(facts))
"""


@pytest.fixture(scope="module")
def pulse():
    with Pulse() as server:
        yield server


@pytest.fixture
def run(pulse, tmp_path):
    def run(source):
        facts = result(pulse.python(PRELUDE + textwrap.dedent(source), tmp_path / "pairs.npy"))
        return np.load(tmp_path / "pairs.npy"), *facts

    return run


def assert_aligned(pairs, share=0.8):
    delays = delays_ms(pairs)
    assert len(delays) > 15 and np.mean((delays >= 0) & (delays <= 500)) > share, delays
    return delays


def energy(samples):
    return float(samples.dot(samples))


def test_the_reference_is_the_reply_and_comes_steadily_before_its_echo(run):
    pairs, rates, states, underruns, given = run("""
        with Duplex() as room:
            states, reply = [room.playing], noise(1, 22_050)
            for piece in np.array_split(reply, 7):
                room.play(piece, sample_rate=22_050)
            room.play((32768 * noise(0.5, 16_000)).astype("<i2").tobytes())
            states.append(room.playing)
            chunks = listen(room) + listen(room, 0.6)
            given = np.r_[noise(1, 16_000), noise(0.5, 16_000)]
            report(chunks, [room.device_rate, room.output_rate], states, room.underruns, given.tolist())
    """)
    assert (pairs.dtype, pairs.shape[1], rates, states) == (np.float32, 2, [16_000, 44_100], [False, True])
    assert energy(pairs[:, 1]) == pytest.approx(energy(np.array(given)), rel=0.01)
    delays = assert_aligned(pairs)
    assert np.count_nonzero(np.diff(delays[np.isfinite(delays)])) <= 2 + 2 * underruns


def test_stop_fades_out_in_mid_word_and_the_next_reply_plays(run):
    pairs, states = run("""
        with Duplex(sample_rate=44_100) as room:  # the device's own rate, so the reference has the very samples
            room.play(0.5 * np.cos(np.arange(30 * 44_100) * 2 * np.pi / 441) + 0.25)
            while np.abs(next(room)[:, 0]).max() < 0.1:
                pass
            chunks, states = listen(room, 0.2), [room.playing]
            room.stop()
            states.append(room.playing)
            chunks += listen(room, 1.5)
            room.play(np.full(4410, -0.9))
            states.append(room.playing)
            report(chunks + listen(room) + listen(room, 0.3), states)
    """)
    assert states == [True, False, True]
    played = pairs[:, 1]
    again = np.flatnonzero(played == np.float32(-0.9))
    end = np.flatnonzero(played[: again[0]])[-1]
    assert len(again) == 4410 and again[0] - end > 44_100 / 2
    assert np.abs(np.diff(played[end - 400 : end + 10])).max() < 0.01  # no steeper than the tone itself
    assert np.abs(played[end - 440 : end - 300]).max() > 0.1 > 100 * np.abs(played[end - 3 : end]).max()
    assert np.abs(pairs[again[0] - 2000 : again[0], 0]).max() < 1e-3


def test_underruns_and_a_slow_reader_leave_the_reference_ahead(run):
    pairs, underruns, lost = run("""
        with Duplex(buffer_s=1) as room:
            room.play(noise(20, 16_000))
            listen(room, 0.5)
            ctypes.PyDLL(None).usleep(700_000)  # with the GIL held, as a model's native code may
            listen(room, 0.8)
            time.sleep(1.5)
            listen(room, 2.2)
            report(listen(room, 2), room.underruns, room.lost_samples)
    """)
    assert underruns > 0 and lost > 0
    assert_aligned(pairs, 0.6)


def test_in_stereo_each_side_is_played_and_comes_back_as_a_column(run):
    pairs, *_ = run("""
        with Duplex(stereo=True) as room:
            room.play(np.c_[noise(1, 24_000), 0.25 * noise(1, 24_000)[::-1]], sample_rate=24_000)
            report(listen(room))
    """)
    microphone, left, right = pairs.T
    assert energy(left) == pytest.approx(16 * energy(right), rel=0.1) and abs(left @ right) < energy(right)
    assert energy(microphone) == pytest.approx((energy(left) + energy(right)) / 4, rel=0.3)  # the room mixes them


def test_a_stereo_loudspeaker_with_a_fast_clock_read_with_async(run):
    pairs, cancelled = run("""
        stream = sounddevice.OutputStream
        def card(samplerate, channels, **settings):
            if channels == 1:
                raise sounddevice.PortAudioError("Invalid number of channels", -9998)
            return stream(samplerate=samplerate * 1.05, channels=2, **settings)
        sounddevice.OutputStream = card

        async def main():
            async with Duplex() as room:
                chunks, cancelled = [], 0
                while sum(map(len, chunks)) < 4 * 16_000:  # by when it has gained 200 ms, more than the echo's delay
                    read = asyncio.create_task(anext(room))
                    await asyncio.sleep(0.005)
                    cancelled += (was_cancelled := read.cancel())
                    chunks += [] if was_cancelled else [read.result()]
                chunks = []
                for _ in range(3):
                    room.play(np.pad(noise(0.4, 16_000), (0, 4000)))  # longer than a skip, which could take all of one
                async for chunk in room:
                    chunks.append(chunk)
                    if not room.playing:
                        room.close()
                report(chunks, cancelled)
        asyncio.run(main())
    """)
    heard, played = (np.flatnonzero(np.abs(column) > 0.05)[0] for column in pairs.T)
    assert cancelled > 0 and 0 <= heard - played <= 8000


def test_mistakes_are_named_and_the_reply_goes_on(run):
    pairs, refusals = run("""
        refusals = []
        def refuse(action):
            try:
                action()
            except (AudioError, MicrophoneError, StreamError) as error:
                refusals.append(f"{type(error).__name__}: {error}")
        refuse(lambda: Duplex(output_device="hdmi"))
        with Duplex(sample_rate=44_100) as room:
            room.play(np.full(4410, 1.5))
            refuse(lambda: room.play([np.nan]))
            refuse(lambda: room.play(np.zeros(601 * 4000), sample_rate=4000))
            chunks = listen(room) + listen(room, 0.3)
            room._speaker._stream.abort()  # as PortAudio does when a device goes
            refuse(lambda: listen(room, 60))
        refuse(lambda: room.play([0.0]))
        report(chunks, refusals)
    """)
    assert pairs[:, 1].sum() == 4410
    causes = ["no loudspeaker matches 'hdmi'", "NaN", "limit is 600 s", "has stopped playing", "StreamError"]
    assert all(cause in refusal for cause, refusal in zip(causes, refusals, strict=True))


def test_the_reference_follows_the_volume_a_pause_and_the_music(run):
    pairs, playing = run("""
        with Duplex(sample_rate=44_100) as room:
            room.play(np.full(30 * 44_100, 0.4))
            room.music.play(np.full(30 * 44_100, 0.1))
            chunks = listen(room, 0.7)
            for change in (lambda: setattr(room, "volume", 0.5), room.pause, room.music.stop, room.resume):
                change()
                chunks += listen(room, 0.7)
            report(chunks, room.playing)
    """)
    values, counts = np.unique(pairs[:, 1].round(3), return_counts=True)
    assert playing and values[counts > 4410] == pytest.approx([0, 0.1, 0.2, 0.3, 0.5])
