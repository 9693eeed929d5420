"""Noisy speech through LiveKit's audio streams, from a local track, so that no server is needed."""

import asyncio
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from streamfront import Cleaner, ConfigError
from tests.integrations.cleaning import assert_cleaned, noisy
from tests.server.talk import pieces
from tests.support import needs


@pytest.fixture(scope="module")
def processor():
    """Ours, with a note of each frame that LiveKit gave it: a track resamples, and pads with silence, as it likes."""
    needs.module("livekit.agents")
    from streamfront.integrations.livekit import StreamfrontFrameProcessor

    Cleaner()  # so that no test's audio passes while the kernels compile

    class Watched(StreamfrontFrameProcessor):
        def __init__(self, *config, **options):
            super().__init__(*config, **options)
            self.given, self.answered = [], []

        def _process(self, frame):
            self.given.append(frame)
            self.answered.append(super()._process(frame))
            return self.answered[-1]

    return Watched


def frames_of(pcm, rate):
    from livekit import rtc

    return [rtc.AudioFrame(piece.tobytes(), rate, 1, len(piece)) for piece in pieces(pcm, rate // 100)]


def samples(frames, rate):
    return np.concatenate([np.frombuffer(frame.data, np.int16) for frame in frames if frame.sample_rate == rate])


def processed(ours, pcm):
    return samples([ours._process(frame) for frame in frames_of(pcm, 16_000)], 16_000)


async def microphone(pcm, rate):
    from livekit import rtc

    source = rtc.AudioSource(rate, 1, queue_size_ms=5000)

    async def speak():
        for frame in frames_of(pcm, rate):
            await source.capture_frame(frame)

    return rtc.LocalAudioTrack.create_audio_track("microphone", source), speak


@pytest.mark.parametrize(("rate", "channels"), [(16_000, 1), (48_000, 2)])
def test_an_audio_stream_gives_one_cleaned_frame_for_each(processor, speech, rate, channels):
    from livekit import rtc

    async def run():
        track, speak = await microphone(noisy(speech, 48_000), 48_000)
        stream = rtc.AudioStream(track, sample_rate=rate, num_channels=channels, noise_cancellation=ours)
        await speak()
        async with asyncio.timeout(60):
            heard = [(await anext(stream)).frame for _ in range(120)]
        await stream.aclose()
        return heard

    ours = processor("clean-asr", max_attenuation_db=20)
    heard = asyncio.run(run())
    shapes = [
        [(f.sample_rate, f.num_channels, f.samples_per_channel) for f in run[:120]] for run in (ours.given, heard)
    ]
    pcm = samples(ours.given[:120], rate).reshape(-1, channels)
    assert shapes[0] == shapes[1] and pcm.std() > 100
    for channel in samples(heard, rate).reshape(-1, channels).T:
        assert_cleaned(channel, pcm, rate, "clean-asr", max_attenuation_db=20, channels=channels)


def test_a_rooms_input_cleans_pre_connect_audio_at_its_own_rate_amid_the_live_track(processor, speech):
    from livekit import rtc
    from livekit.agents.voice.room_io._input import _ParticipantAudioInputStream

    early, ours = noisy(speech, 44_100, 1), processor()

    async def pre_connect_audio(_):
        while len(ours.given) < 10:  # the track is already flowing when it comes
            await asyncio.sleep(0.01)
        return frames_of(early, 44_100)

    async def run():
        track, speak = await microphone(noisy(speech[16_000:], 48_000), 48_000)
        features = [rtc._proto.track_pb2.TF_PRECONNECT_BUFFER]
        publication = SimpleNamespace(sid=track.sid, source=rtc.TrackSource.SOURCE_MICROPHONE, audio_features=features)
        caller = SimpleNamespace(identity="caller", track_publications={track.sid: publication})
        heard = _ParticipantAudioInputStream(
            room := rtc.Room(),
            sample_rate=24_000,
            num_channels=1,
            noise_cancellation=ours,
            auto_gain_control=False,
            pre_connect_audio_handler=SimpleNamespace(wait_for_data=pre_connect_audio),
        )
        heard.set_participant("caller")
        room.emit("track_subscribed", track, publication, caller)
        await speak()
        frames = []
        async with asyncio.timeout(60):
            while sum(frame.duration for frame in frames) < 2.2:
                frames.append(await anext(heard))
        await heard.aclose()
        return samples(frames, 24_000)

    heard = asyncio.run(run())
    assert [frame.sample_rate for frame in ours.given[:: len(ours.given) - 1]] == [24_000, 24_000]
    assert_cleaned(samples(ours.answered, 44_100), early, 44_100)
    assert_cleaned(live := samples(ours.answered, 24_000), samples(ours.given, 24_000), 24_000)
    np.testing.assert_array_equal(heard[24_000:], live[: len(heard) - 24_000])
    assert heard[6000:12_000].std() < early[11_025:22_050].std() / 2


def test_it_can_be_turned_off_and_on_and_starts_afresh_on_another_track(processor, speech):
    ours, pcm = processor(), noisy(speech, 16_000, 1)
    assert_cleaned(processed(ours, pcm), pcm, 16_000)
    ours.enabled = False
    np.testing.assert_array_equal(processed(ours, pcm), pcm)
    ours.enabled = True
    assert_cleaned(processed(ours, pcm), pcm, 16_000)
    ours._on_stream_info_updated(room_name="hall", participant_identity="other", publication_sid="TR_2")
    assert_cleaned(processed(ours, pcm), pcm, 16_000)
    with pytest.raises(ConfigError, match="max_attenuation_db"):
        processor(max_attenuation_db=-1)


def test_a_call_goes_on_uncleaned_while_the_kernels_compile(processor, speech, monkeypatch, caplog):
    compiled, pcm = threading.Event(), noisy(speech, 16_000, 1)
    monkeypatch.setattr("streamfront.integrations.livekit.Cleaner", lambda *_, **__: compiled.wait(60))
    monkeypatch.setattr("streamfront.integrations.livekit._LOADING_S", 0.01)
    ours = processor()
    np.testing.assert_array_equal(processed(ours, pcm), pcm)
    assert ["uncleaned" in message for message in caplog.messages] == [True]
    speaking = processor(echo=True)
    speaking._playout.add(np.tile(pcm, 100).tobytes(), 16_000, 1)
    assert not processed(speaking, pcm).any()
    compiled.set()
    ours._loaded.result()
    assert_cleaned(processed(ours, pcm), pcm, 16_000)
