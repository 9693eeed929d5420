"""The four promises, for an array with every one of its stages."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfront import AudioError, Config, Frames, Pipeline
from streamfront import stages as s
from streamfront.stages.array.background import AGO_S, AT_WORD, MODE, ORDER, REMOVING
from tests.stages.array.rooms import PERSON, RATE, TALK, front, heard, hiss, snr_db
from tests.support.signals import assert_identical, pushed
from tests.test_promises import EXTREMES, sizes

EVERYTHING = [s.Separation(), s.ArraySynthesis(source="array.sources", target="source", audio="separated", channel=1)]
OUTPUTS = "audio", "foreground", "separated", "array.direction", "array.verdict"

setups = st.fixed_dictionaries(
    {
        "microphones": st.sampled_from([2, 3, 8]),
        "rates": st.sampled_from([(16_000, 16_000), (8000, 8000), (44_100, 16_000), (22_050, 22_050)]),
        "echo": st.booleans(),
        "hop_ms": st.sampled_from([10, 7, 25]),
    }
)


def pipeline(microphones=4, rates=(RATE, RATE), echo=False, hop_ms=10):
    audio = {"channels": microphones + echo, "reference_channel": microphones if echo else None, "array": True}
    config = Config(stages=EVERYTHING, outputs=OUTPUTS, hop_ms=hop_ms)
    return Pipeline(config, sample_rate=rates[0], analysis_rate=rates[1], **audio)


def sound(microphones, rates, echo, **_):
    dry = TALK[RATE // 2 :][: rates[0]]
    audio = heard(np.roll(dry, 300), PERSON, microphones)
    return np.column_stack([audio + hiss(audio), *[5 * dry] * echo])


@settings(max_examples=6)
@given(setup=setups, sizes=sizes, share=st.floats(0, 1))
def test_any_chunking_and_a_move_give_the_same_bits(setup, sizes, share):
    audio, first = sound(**setup), pipeline(**setup)
    cut = round(share * len(audio))
    before = pushed(first, audio[:cut], [*sizes, 300], flush=False) if cut else first.push(audio[:0])
    second = Pipeline.restore(first.snapshot())
    moved = Frames.concatenate([before, second.push(audio[cut:]), second.flush()])
    assert_identical(moved, pushed(pipeline(**setup), audio, [len(audio)]))


@pytest.mark.parametrize("rate", [8000, 11_025, 16_000, 48_000])
@pytest.mark.parametrize("echo", [False, True])
def test_the_output_lines_up_with_the_input(rate, echo):
    dry = np.interp(np.arange(rate) * RATE / rate, np.arange(RATE), TALK[RATE : 2 * RATE]).astype("f")
    audio = np.column_stack([dry, dry, *[0 * dry] * echo])
    stages = [s.Wpe(high_hz=200, taps=1)]
    cleaned = front(audio, *stages, sample_rate=rate, analysis_rate=rate, reference_channel=2 if echo else None)
    assert snr_db(dry[rate // 10 :], cleaned[rate // 10 :]) > 12


@pytest.mark.parametrize("echo", [{}, {"echo": True}])
def test_it_adds_at_most_a_tenth_of_a_second(echo):
    assert (
        50 < Pipeline("clean", channels=4, array=True, **echo).latency_ms - Pipeline("clean", **echo).latency_ms <= 100
    )


def test_a_refused_chunk_changes_nothing():
    pipe, audio = pipeline(), sound(4, (RATE,), False)
    pipe.push(audio)
    before, audio[900, 2] = pipe.snapshot(), np.nan
    with pytest.raises(AudioError, match="finite"):
        pipe.push(audio)
    assert pipe.snapshot() == before


@pytest.mark.parametrize("gains", [(1, 1, 1), (1, 0, 0), (1, -1, 1e-6)])
def test_extreme_and_singular_input_stays_finite_and_leaves_no_harm(gains):
    pipe = pipeline(3)
    status = next(array for key, array in pipe._state().items() if key.endswith("beamformer/status"))
    for part in EXTREMES:
        status[[MODE, ORDER, AGO_S]] = REMOVING, AT_WORD * (len(part) > 10_000), 1
        assert np.isfinite(pipe.push(np.outer(part, gains)).block).all()
    assert all(np.isfinite(array).all() for array in pipe._state().values())
    status[MODE] = 0
    audio = heard(TALK[: 6 * RATE], PERSON, 3, tail=0.1)
    assert 0.5 < pipe.push(audio + hiss(audio))["audio"][-200:].std() / audio[-2 * RATE :].std() < 1.5
