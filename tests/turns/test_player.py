"""A conversation's queue of replies, over a track whose samples the test takes in the device's place."""

import asyncio
import threading

import numpy as np
import pytest

from streamfront import AudioError, Reply, StreamError
from streamfront.audio import Track
from streamfront.turns.player import Player
from tests.audio.devices.test_track import until

RATE = 8000


class Room:
    def __init__(self, stall_s=600, stereo=False):
        self.track, self.stereo = Track(RATE, 0, RATE, lambda: None, stereo), stereo
        self.player = Player(self.track, stall_s, lambda _: None, lambda _: None)

    def add(self, audio, kind="reply"):
        self.player.replies.append(reply := Reply(None, RATE, kind, self.stereo))
        reply._feed.start(audio)
        return reply

    def heard(self, seconds, may_begin=True, block=RATE // 10):
        blocks = []
        for _ in range(round(seconds * RATE / block)):
            self.player.advance(may_begin)
            blocks.append(self.track._next_block(block))
        self.player.advance(may_begin)
        return np.concatenate(blocks)

    def finish(self, reply):
        until(lambda: self.heard(0.1) is None or reply.outcome)
        return reply.outcome


RAMP = np.linspace(0.1, 0.5, 5 * RATE, dtype=np.float32)


@pytest.mark.parametrize(("heard_s", "outcome"), [(1, "played"), (2, "interrupted")])
def test_an_announcement_that_had_hardly_begun_starts_again_after_the_turn(heard_s, outcome):
    room = Room()
    first, reply, second = room.add(RAMP, "announcement"), room.add(RAMP / 2), room.add(-RAMP, "announcement")
    room.heard(heard_s)
    room.player.give_way()
    assert room.player.stoppable() == [first] * (outcome == "played")
    assert not room.heard(1, may_begin=False)[RATE // 10 :].any()
    expected = np.r_[RAMP, -RAMP] if outcome == "played" else -RAMP
    assert np.array_equal((heard := room.heard(11))[heard != 0], expected)
    assert [first.outcome, reply.outcome, second.outcome] == [outcome, "interrupted", "played"]


def test_an_announcement_passes_a_reply_that_has_no_audio_yet_and_a_reply_does_not():
    room, thought = Room(), threading.Event()
    slow = room.add(RAMP for _ in [1] if thought.wait())
    later, ring = room.add(RAMP), room.add(RAMP[:800], "announcement")
    room.heard(1)
    assert [slow.heard_s, later.heard_s, ring.outcome] == [0, 0, "played"]
    thought.set()
    assert room.finish(slow) == "played" and slow.heard_s == 5


@pytest.mark.parametrize("error", [SystemExit, KeyboardInterrupt, GeneratorExit, asyncio.CancelledError])
def test_a_generator_that_is_ended_fails_its_own_reply(error):
    def pieces():
        yield RAMP[:800]
        raise error

    room = Room()
    reply, later = room.add(pieces()), room.add(RAMP[:800])
    assert (room.finish(reply), reply.pieces_heard, room.finish(later)) == ("failed", 1, "played")
    with pytest.raises(StreamError, match=error.__name__):
        reply.wait()


@pytest.mark.parametrize("how", ["stalls", "is interrupted", "exits"])
def test_an_async_generator_is_closed(how):
    async def main():
        room, closed = Room(0.05 if how == "stalls" else 600), asyncio.Event()

        async def pieces():
            try:
                yield RAMP[:800]
                if how == "exits":
                    raise SystemExit
                await asyncio.Event().wait()
            finally:
                closed.set()

        reply = room.add(pieces())
        await asyncio.sleep(0)
        if how == "is interrupted":
            room.player.give_way()
        outcome = room.finish(reply)
        await asyncio.wait_for(closed.wait(), 60)
        return outcome

    assert asyncio.run(main()) == ("interrupted" if how == "is interrupted" else "failed")


def test_a_reply_may_be_longer_than_the_loudspeakers_queue():
    room = Room()
    reply = room.add([RAMP[:RATE], np.full(610 * RATE, 0.5, np.float32)])
    until(lambda: len(reply._feed.pieces) == 2)
    assert np.count_nonzero(room.heard(612, block=RATE)) == 611 * RATE
    assert (room.finish(reply), reply.heard_s, reply.pieces_heard) == ("played", 611, 2)


def test_a_stereo_reply_keeps_its_channels():
    room = Room(stereo=True)
    room.add(np.c_[RAMP, -RAMP / 2])
    assert np.array_equal(room.heard(5), np.c_[RAMP, -RAMP / 2])


def test_a_files_bytes_in_pieces_are_not_played():
    room = Room()
    reply = room.add([b"RIFF\x24\0\0\0WAVEfmt \x10\0\0\0" + bytes(4000), bytes(4000)])
    assert (room.finish(reply), reply.heard_s) == ("failed", 0)
    with pytest.raises(AudioError, match="WAV"):
        reply.wait()
