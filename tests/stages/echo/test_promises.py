"""The four promises with a reference, on every preset and on unusual grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfront import PRESETS, AudioError, Frames, Pipeline, load_config
from tests.stages.echo.calls import PAIR
from tests.support.signals import assert_identical, pushed, syllables, white
from tests.test_promises import EXTREMES, pcm, rates, sizes

GRIDS = [{"preset": "mfcc", "hop_ms": hop, "window_ms": window} for hop, window in [(3, 8), (16, 32), (50, 64)]]
every_config = pytest.mark.parametrize("config", [*PRESETS, *GRIDS], ids=str)
some_configs = pytest.mark.parametrize("config", ["snr-plp", "clean", "whisper", "fbank", *GRIDS], ids=str)


def pipeline(config, rates=(16_000, 16_000)):
    outputs = [*load_config(config).outputs, "echo_delay_ms", "echo_removed_db"]
    return Pipeline(config, sample_rate=rates[0], analysis_rate=rates[1], outputs=outputs, **PAIR)


def scene(rate):
    played = white(0.9, 0.1, rate)
    return pcm(np.c_[0.5 * np.pad(played, (rate // 25, 0))[: len(played)] + 0.2 * syllables(0.9, rate), played])


def assert_moves(config, rates, sizes, share):
    data = scene(rates[0]).tobytes()
    whole, first, cut = (
        pushed(pipeline(config, rates), data, [len(data)]),
        pipeline(config, rates),
        round(share * len(data)),
    )
    assert whole["echo_removed_db"].max() > 3
    before = pushed(first, data[:cut], [*sizes, 300], flush=False)
    assert_identical(Frames.concatenate([before, pushed(Pipeline.restore(first.snapshot()), data[cut:], [999])]), whole)


@every_config
def test_neither_chunking_nor_a_move_changes_a_bit(config):
    assert_moves(config, (16_000, 16_000), [7], 0.601)


@some_configs
@given(rates=rates, sizes=sizes, share=st.floats(0, 1))
def test_nor_at_any_rate_or_moment(config, rates, sizes, share):
    assert_moves(config, rates, sizes, share)


@every_config
def test_a_silent_reference_changes_no_bit(config):
    microphone = syllables(1.003)
    alone = pushed(Pipeline(config), microphone, [1000])
    assert_identical(pushed(Pipeline(config, **PAIR), np.c_[microphone, 0 * microphone], [1000]), alone)


@some_configs
@given(rates=rates, seconds=st.floats(0, 0.7))
def test_frames_come_out_within_the_reported_latency(config, rates, seconds):
    pipe, audio, cut = pipeline(config, rates), scene(rates[0]), round(seconds * rates[0])
    early = pipe.push(audio[:cut])
    times = Frames.concatenate([early, pipe.push(audio[cut:]), pipe.flush()]).times
    assert np.sum(times < cut / rates[0] - pipe.latency_ms / 1000 - 2 / min(rates)) <= len(early)


@pytest.mark.parametrize("channel", [0, 1])
def test_state_does_not_grow_and_a_refused_chunk_changes_nothing(channel):
    pipe, chunk = pipeline("clean", (44_100, 16_000)), np.zeros((3000, 2))
    fresh = pipe.snapshot()
    pipe.push(scene(44_100))
    before, chunk[2000, channel] = pipe.snapshot(), np.nan
    with pytest.raises(AudioError, match="NaN"):
        pipe.push(chunk)
    assert pipe.snapshot() == before and len(before) - len(fresh) < 10
    pipe.reset()
    assert pipe.snapshot() == fresh


@pytest.mark.parametrize("rate", [8000, 16_000, 48_000])
def test_extremes_on_either_side_give_finite_values_and_do_no_lasting_harm(rate):
    pipe, extremes = pipeline("clean", (rate, rate)), [np.resize(part, rate // 2) for part in EXTREMES]
    for heard in extremes:
        for played in extremes:
            pipe.push(scene(rate)[: rate // 4])
            assert np.isfinite(pipe.push(np.c_[heard, played]).block).all()
    assert Pipeline.restore(pipe.snapshot()).snapshot() == pipe.snapshot()
    played = white(6, 0.1, rate, seed=1)
    assert pipe.push(np.c_[0.5 * np.roll(played, rate // 10), played])["echo_removed_db"][-50:].min() > 20
