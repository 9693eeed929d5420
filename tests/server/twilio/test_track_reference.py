"""Lining up a call's tracks. Each outbound sample tells its own time, so a pair shows what it was given."""

import tracemalloc

import numpy as np
import pytest

from streamfront_server.twilio.track_reference import TrackReference

SILENT = 0xFF


def sound(ms, length_ms=20):
    """What the outbound track holds from this time on."""
    return (np.arange(8 * ms, 8 * (ms + length_ms)) % 251).astype(np.uint8)


def run(inbound, outbound, trail_ms=0, jitter_ms=0):
    """Packets that begin at these times. Gives each inbound one's reference, and the audio held after each arrival."""
    rng, reference, pairs, held_ms = np.random.default_rng(0), TrackReference(), b"", []
    arrivals = sorted([*((ms, 0, ms) for ms in inbound), *((ms + trail_ms, 1, ms) for ms in outbound)])
    for _, is_outbound, ms in arrivals:
        stamp = ms + int(rng.integers(-jitter_ms, jitter_ms + 1))
        (reference.play if is_outbound else reference.hear)(stamp, sound(ms).tobytes())
        pairs += reference.pairs()
        held_ms.append(reference.held // 8)
    heard, played = np.frombuffer(pairs + reference.pairs(wait=False), np.uint8).reshape(-1, 2).T
    np.testing.assert_array_equal(heard, np.concatenate([sound(ms) for ms in inbound]))
    return dict(zip(inbound, played.reshape(-1, 160), strict=True)), held_ms


def truth(ms, outbound):
    was_sent = np.isin(np.arange(ms, ms + 20), np.add.outer(outbound, np.arange(20)))
    return np.where(was_sent.repeat(8), sound(ms), SILENT)


def packets(start_ms, end_ms, lost=()):
    return [ms for ms in range(start_ms, end_ms, 20) if ms not in lost]


@pytest.mark.parametrize(
    ("inbound", "outbound"),
    [
        (packets(5, 3000), packets(5, 3000)),
        (packets(0, 6000), packets(1147, 2000) + packets(3503, 4000)),
        (packets(0, 30_000), packets(0, 100) + packets(25_000, 26_000)),
        (packets(12_010, 13_000), packets(0, 14_000)),
        (packets(0, 4000, lost=[1000, 2000, 2020]), packets(0, 4000, lost=[1500, 3000])),
        (packets(0, 1000), []),
    ],
    ids=["in step", "late, paused and stopped", "a long pause", "inbound is late", "lost packets", "no outbound"],
)
def test_each_sample_meets_the_one_of_its_own_moment(inbound, outbound):
    played, _ = run(inbound, outbound)
    for ms in inbound:
        np.testing.assert_array_equal(played[ms], truth(ms, np.array(outbound, int)), f"at {ms} ms")


def test_the_caller_waits_for_a_trailing_track_but_not_for_one_that_has_stopped():
    played, held_ms = run(packets(0, 4000), outbound := packets(0, 2000), trail_ms=150)
    assert all((played[ms] == truth(ms, outbound)).all() for ms in packets(200, 4000))
    assert max(held_ms) <= 400 and set(held_ms[-75:]) == {20}
    assert max(run(packets(0, 4000), packets(0, 4000), trail_ms=1000)[1]) == 400


def test_timestamps_that_jitter_give_a_steady_offset():
    played, _ = run(packets(100, 20_000), packets(100, 21_000), jitter_ms=12)
    steps = np.diff(np.concatenate([played[ms] for ms in packets(200, 20_000)]).astype(int))
    assert set(steps % 251) == {1}


def test_memory_is_bounded_whatever_the_timestamps():
    reference, rng = TrackReference(), np.random.default_rng(0)
    tracemalloc.start()
    for ms in [*range(0, 200_000, 20), *rng.integers(0, 1 << 40, 200).tolist(), *range(0, 900_000, 9000)]:
        reference.play(ms, bytes(160))
    for ms in rng.integers(0, 1 << 40, 200).tolist():
        reference.hear(ms, bytes(160))
        reference.pairs()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20
