"""Whatever is said, and whatever the program does meanwhile."""

import contextlib
import itertools
import json
import re
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfront import AudioError, Listener, Phrase, Pipeline, SnapshotError, StreamError
from streamfront.turns import snapshot
from tests.stages.voice.scenes import scene
from tests.turns.scenes import RATE, REPLY, REPLY_OVER, bursts, exact, plain, requests, run, setting, span, types
from tests.wake.recordings import HEY_JARVIS, REQUEST
from tests.wake.recordings import REPLY as SPOKEN

GRAMMAR = re.compile(r"((wake|sleep) |start ((interruption|pause resume) )*(pause end|(pause )?dropped:\w+) )*")
LENGTHS = st.lists(st.sampled_from([0.03, 0.09, 0.15, 0.3, 0.6, 0.75, 1.1, 2.6]), min_size=3, max_size=12)
SHORTER = setting("max_ms", 1000)
CALLS = [REPLY, REPLY_OVER, Listener.start_turn, Listener.end_turn, setting("pause_ms", 0), SHORTER]
CALLS += [Listener.wake, Listener.sleep, setting("announcing", True), setting("announcing", False)]
PROGRAM = st.lists(st.tuples(st.integers(0, 90).map(lambda n: n / 11), st.sampled_from(CALLS)), max_size=6).map(
    lambda calls: sorted(calls, key=lambda call: call[0])
)


class LongBurst:
    """An engine that needs no memory beyond its last seconds: the word is any burst, once it has lasted 0.57 s."""

    def reset(self):
        self.blocks = 0

    def push(self, samples):
        self.blocks = self.blocks + 1 if samples.std() > 0.01 else 0
        return "burst" if self.blocks == 19 else None


def made(wakes, **options):
    return exact(wake=LongBurst() if wakes else None, max_ms=2500, wake_wait_s=2, follow_up_s=1.5, **options)


@settings(max_examples=60)
@given(LENGTHS, PROGRAM, st.booleans())
def test_every_turn_is_closed_once_and_no_sample_is_doubled(lengths, program, wakes):
    events = run(made(wakes), audio := bursts(*lengths), program)
    assert GRAMMAR.fullmatch((types(events) + " ").lstrip()), types(events)
    assert [event.time for event in events] == sorted(event.time for event in events)
    for before, event in zip([None, *events], events, strict=False):
        if said := event.utterance:
            assert len(said.audio) <= 2.5 * RATE and said.start <= said.end + 0.02
            np.testing.assert_allclose(
                said.audio, audio[round(said.audio_start * RATE) :][: len(said.audio)], atol=1e-5
            )
        if event.type == "turn_end":
            assert np.array_equal(said.audio, before.utterance.audio)
    for first, second in zip(found := requests(events), found[1:], strict=False):
        assert (
            second.audio_start == first.audio_start if second.revises else second.audio_start >= span(first)[1] - 1e-9
        )


@settings(max_examples=40)
@given(LENGTHS, PROGRAM, st.booleans())
def test_live_audio_begins_with_each_request_and_gives_no_sample_of_one_twice(lengths, program, wakes):
    program = [call for call in program if call[1] is not SHORTER]  # which can split what has already been sent
    sent, ended_at = [], 0
    for event in run(made(wakes, live_audio=True), audio := bursts(*lengths), program):
        if event.type == "turn_start" and not event.revises:
            sent = []
        elif event.type == "turn_audio":
            sent.append(event.audio)
            first = round(event.start * RATE)
            np.testing.assert_allclose(event.audio, audio[first : first + len(event.audio)], atol=1e-5)
            assert first >= ended_at
            reached = first + len(event.audio)
        elif event.type in ("turn_pause", "turn_end") and len(said := event.utterance.audio):
            assert np.array_equal(np.concatenate(sent)[: len(said)], said)
            ended_at = reached


@settings(max_examples=40)
@given(LENGTHS, PROGRAM, st.booleans())
def test_the_events_alone_tell_the_state(lengths, program, wakes):
    after = {"wake": "awake", "sleep": "asleep", "turn_start": "speaking", "turn_resume": "speaking"}
    listener, audio = made(wakes), bursts(*lengths)
    state = listener.state
    for at in range(0, len(audio), 1600):
        for _, call in (call for call in program if at <= call[0] * RATE < at + 1600):
            call(listener)
        events = listener.push(audio[at : at + 1600])
        assert events or {listener.state, state} <= {"speaking", "paused"} or listener.state == state
        state = listener.state
        assert not events or state == after.get(events[-1].type, state) or state == "paused"


@settings(max_examples=12)
@given(LENGTHS, PROGRAM, st.floats(0, 6))
def test_on_speech_with_phrases_and_playback_events_keep_their_order_through_a_move(lengths, program, move_s):
    def listener():
        return Listener(wake=Phrase("hey jarvis"), commands="turn on the lights", echo=True, live_audio=True)

    said = itertools.cycle([HEY_JARVIS, REQUEST, REQUEST[:RATE], SPOKEN[: RATE // 3]])
    audio, _ = scene(*(part for pause in lengths[:5] for part in (pause, next(said))))
    program = [(0, lambda it: it.played(SPOKEN)), *program]
    moving = sorted([*program, (move_s, lambda it: Listener.restore(it.snapshot()))], key=lambda call: call[0])
    events = run(listener(), audio, program)
    turns = [event for event in events if event.type not in ("turn_audio", "command", "ignored")]
    assert GRAMMAR.fullmatch((types(turns) + " ").lstrip()), types(turns)
    assert plain(run(listener(), audio, moving, [4321])) == plain(events)


@settings(max_examples=25)
@given(LENGTHS)
def test_no_sample_of_a_request_is_lost(lengths):
    heard = np.zeros(len(audio := bursts(*lengths)), bool)
    for request in requests(run(made(False), audio)):
        heard[round(request.audio_start * RATE) :][: len(request.audio)] = True
    ends = np.round(np.cumsum(lengths) * RATE).astype(int)
    assert all(heard[a:b].all() for a, b in zip(ends[::2], ends[1::2], strict=False) if b - a >= 0.15 * RATE)


@settings(max_examples=15)
@given(LENGTHS, PROGRAM, st.booleans(), st.lists(st.integers(40, 9000), min_size=1, max_size=3), st.floats(0, 6))
def test_chunking_a_refused_chunk_and_a_move_change_nothing(lengths, program, wakes, sizes, move_s):
    def move(listener):
        with pytest.raises(AudioError):
            listener.push(np.r_[np.zeros(4000), np.nan])
        return Listener.restore(listener.snapshot(), wake=LongBurst() if wakes else None)

    audio, moving = bursts(*lengths), sorted([*program, (move_s, move)], key=lambda call: call[0])
    assert plain(run(made(wakes, live_audio=True), audio, moving, sizes)) == plain(
        run(made(wakes, live_audio=True), audio, program, [len(audio)])
    )


@pytest.mark.parametrize("lengths", [(6,), (0, 6), (0.5, 0.5) * 6], ids=["silence", "speech", "hesitations"])
def test_memory_is_bounded(lengths):
    listener, audio, sizes = exact(max_ms=2000), bursts(*lengths), []
    tracemalloc.start()
    with contextlib.ExitStack() as stack:
        stack.callback(tracemalloc.stop)
        for _ in range(5):
            listener.push(audio)
            sizes.append(tracemalloc.get_traced_memory()[0])
    assert sizes[-1] < sizes[1] + 4 * len(audio) and len(listener.snapshot()) < 800_000


def resealed(data, change):
    (length,) = struct.unpack_from("<I", data, 8)
    document = json.loads(data[12 : 12 + length])
    change(document["header"])
    return snapshot.ENVELOPE.seal(document, data[12 + length : -4])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header: header["state"]["turn"].update(first=-500), "outside its audio"),
        (lambda header: header["state"]["turn"].update(end=10**12), "outside its audio"),
        (lambda header: header["spans"][1].__setitem__(0, 10**9), "do not match"),
        (lambda header: header["spans"].pop(), "do not match"),
        (lambda header: header["format"].update(sample_rate=8000), "does not match"),
        (lambda header: header["options"].update(follow_talker=True), "does not match"),
        (lambda header: header["timings"].update(max_ms=1), "max_ms"),
    ],
)
def test_a_snapshot_is_checked_before_use(change, cause):
    run(listener := exact(), bursts(1, 1), flush=False)
    with pytest.raises(SnapshotError, match=cause):
        Listener.restore(resealed(listener.snapshot(), change))


def test_other_snapshots_are_refused_by_name():
    with pytest.raises(SnapshotError, match="not a listener's"):
        Listener.restore(Pipeline().snapshot())
    with pytest.raises(SnapshotError, match="damaged or cut short"):
        Listener.restore(exact().snapshot()[:-9])
    with pytest.raises(SnapshotError, match="give it again"):
        Listener.restore(made(True).snapshot())


def test_a_flush_ends_the_stream_and_a_reset_starts_another():
    first = run(listener := made(True), audio := bursts(0.5, 2))
    assert types(first) == "wake start pause end" and span(first[-1].utterance)[1] == 2.5 and listener.flush() == []
    with pytest.raises(StreamError, match="reset"):
        listener.push(audio)
    listener.reset()
    assert plain(run(listener, audio)) == plain(first)
