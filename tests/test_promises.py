"""The four promises, held against every preset. A new preset is covered by being registered."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfront import PRESETS, AudioError, Frames, Pipeline, extract
from streamfront.presets.outputs import SUPPLIERS
from tests.support.signals import assert_identical, pushed, syllables, tone, white

every_preset = pytest.mark.parametrize("preset", PRESETS)
sizes = st.lists(st.sampled_from([1, 7, 159, 160, 161, 1024]) | st.integers(1, 5000), min_size=1, max_size=5)
rates = st.sampled_from([(16_000, 16_000), (8000, 8000), (44_100, 16_000), (8000, 16_000), (22_051, 8000)])


def pipeline(preset, rates=(16_000, 16_000), **options):
    outputs = [*PRESETS[preset].outputs, *SUPPLIERS]
    return Pipeline(preset, sample_rate=rates[0], analysis_rate=rates[1], outputs=outputs, **options)


def pcm(samples):
    return np.round(samples * 32767).astype("<i2")


@every_preset
@given(sizes=sizes, rates=rates, as_bytes=st.booleans())
def test_any_chunking_gives_the_same_bits(preset, sizes, rates, as_bytes):
    audio = pcm(syllables(0.8, rates[0]))
    whole = pushed(pipeline(preset, rates), audio, [len(audio)])
    assert len(whole) > 70
    assert_identical(pushed(pipeline(preset, rates), audio.tobytes() if as_bytes else audio, [*sizes, 300]), whole)


@every_preset
def test_single_samples_give_the_same_bits(preset):
    audio = syllables(0.6)
    assert_identical(pushed(pipeline(preset), audio, [1]), pushed(pipeline(preset), audio, [len(audio)]))


@every_preset
def test_an_output_does_not_depend_on_which_others_were_asked_for(preset):
    audio = syllables(1)
    together = pushed(pipeline(preset), audio, [len(audio)])
    for name in together:
        np.testing.assert_array_equal(
            extract(audio, preset, sample_rate=16_000, outputs=[name])[name], together[name], err_msg=name
        )


@every_preset
@given(rates=rates, seconds=st.floats(0, 1))
def test_frames_come_out_within_the_reported_latency(preset, rates, seconds):
    audio = syllables(1.3, rates[0])
    cut = round(seconds * rates[0])
    pipe = pipeline(preset, rates)
    early = pipe.push(audio[:cut])
    times = Frames.concatenate([early, pipe.push(audio[cut:]), pipe.flush()]).times
    due, slack = cut / rates[0] - pipe.latency_ms / 1000, 2 / min(rates)
    assert np.sum(times < due - slack) <= len(early) <= np.sum(times <= due + slack)


@every_preset
def test_state_does_not_grow_and_reset_clears_it(preset):
    pipe = pipeline(preset)
    fresh = pipe.snapshot()
    pipe.push(syllables(3))
    assert len(pipe.snapshot()) - len(fresh) < 10  # the digits of the sample count
    pipe.reset()
    assert pipe.snapshot() == fresh


@every_preset
@given(rates=rates, share=st.floats(0, 1))
def test_a_restored_stream_continues_exactly(preset, rates, share):
    audio = pcm(syllables(0.8, rates[0])).tobytes()
    cut = round(share * len(audio))
    first = pipeline(preset, rates)
    before = first.push(audio[:cut])
    second = Pipeline.restore(first.snapshot())
    moved = Frames.concatenate([before, second.push(audio[cut:]), second.flush()])
    assert_identical(moved, pushed(pipeline(preset, rates), audio, [len(audio)]))


def test_streams_move_to_another_process():
    audio = syllables(1.5, 44_100)
    pipes = [pipeline(preset, (44_100, 16_000)) for preset in PRESETS]
    for pipe in pipes:
        pipe.push(audio[:30_001])
    program = (
        "import pickle, sys, streamfront; saved, rest = pickle.load(sys.stdin.buffer);"
        "pickle.dump([streamfront.Pipeline.restore(data).push(rest) for data in saved], sys.stdout.buffer)"
    )
    request = pickle.dumps(([pipe.snapshot() for pipe in pipes], audio[30_001:]))
    reply = subprocess.run([sys.executable, "-c", program], input=request, stdout=subprocess.PIPE, check=True)
    for pipe, moved in zip(pipes, pickle.loads(reply.stdout), strict=True):
        assert_identical(moved, pipe.push(audio[30_001:]))


@every_preset
@given(rates=rates, bad=st.sampled_from([np.nan, np.inf, -np.inf, 17.0]), where=st.integers(0, 2999))
def test_a_refused_chunk_changes_nothing(preset, rates, bad, where):
    pipe, chunk = pipeline(preset, rates), white(3, rate=1000)
    pipe.push(syllables(0.4, rates[0]))
    before = pipe.snapshot()
    chunk[where] = bad
    with pytest.raises(AudioError, match=r"finite|int16"):
        pipe.push(chunk)
    assert pipe.snapshot() == before


EXTREMES = [
    np.zeros(20_000),
    np.full(20_000, 16.0),
    16 * np.sign(tone(440, 0.5)),
    np.tile([16.0, -16.0], 4000),
    tone(1000, 1.2, 1.0),
    white(0.5, 1e-30),
    white(0.1, 1e-43),
    np.r_[16.0, np.zeros(8000)],
]


@every_preset
@pytest.mark.parametrize("rate", [8000, 16_000])
def test_valid_input_always_gives_finite_values(preset, rate):
    for order in (EXTREMES, EXTREMES[::-1]):
        pipe = pipeline(preset, (rate, rate))
        frames = pushed(pipe, np.concatenate([part[: len(part) * rate // 16_000] for part in order]), [4000])
        assert np.isfinite(frames.block).all()
        assert ((frames["speech"] >= 0) & (frames["speech"] <= 1)).all()
        assert Pipeline.restore(pipe.snapshot()).snapshot() == pipe.snapshot()
