import copy
import gc
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import numpy as np
import pytest

from streamfront import PRESETS, Config, ConfigError, Frames, Pipeline, StreamError, StreamfrontError, extract
from streamfront import stages as s
from streamfront.core import snapshot
from tests.support.signals import assert_identical, pushed, syllables, white


class Ahead(s.Stage):
    """A stage in plain Python: the first band, two frames on."""

    type: Literal["test_ahead"] = "test_ahead"
    source: s.Reads = "bands"
    target: s.Writes = "ahead"
    fail_at: int = -1

    def design(self, grid, bands):
        return s.Design(_ahead, [s.Signal()], coefficients={"fail_at": self.fail_at}, state={"calls": 1}, lookahead=2)


def _ahead(bands, ahead, frame, fail_at, calls):
    if frame == fail_at:
        raise ZeroDivisionError("on purpose")
    assert calls[0] == frame
    calls[0] += 1
    ahead[0] = bands[0]


def test_frames_have_the_documented_shapes_and_times():
    frames = extract(
        syllables(1, 48_000), "snr-plp", sample_rate=48_000, outputs=["features", "speech", "snr_db", "noise"]
    )
    shapes = {"features": (98, 39), "speech": (98,), "snr_db": (98,), "noise": (98, 32)}
    assert {name: array.shape for name, array in dict(frames).items()} == shapes
    assert all(frames[name].dtype == np.float32 and frames[name].flags.c_contiguous for name in frames)
    np.testing.assert_allclose(frames.times, 0.0125 + 0.01 * np.arange(98))
    with pytest.raises(KeyError, match="did you mean 'features'"):
        frames["feature"]


@pytest.mark.parametrize("preset", ["cochleagram", "fbank", "whisper"])
@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
def test_a_click_shows_in_the_frames_at_its_time(preset, rate):
    audio = np.zeros(rate, np.float32)
    audio[rate // 2] = 1
    frames = extract(audio, preset, sample_rate=rate, outputs=["bands"])
    assert np.average(frames.times, weights=frames["bands"].sum(axis=1)) == pytest.approx(0.5, abs=0.005)


def test_the_caller_owns_what_it_gets_and_what_it_gave():
    audio, pipe = syllables(1), Pipeline()
    chunk = audio[:8000].copy()
    first = pipe.push(chunk)
    kept = first["features"].copy()
    chunk[:] = 1
    rest = Frames.concatenate([pipe.push(audio[8000:]), pipe.flush()])
    np.testing.assert_array_equal(first["features"], kept)
    first["features"][:] = 7
    np.testing.assert_array_equal(np.r_[kept, rest["features"]], extract(audio, sample_rate=16_000)["features"])


def test_flush_ends_the_stream_until_a_reset():
    pipe, audio = Pipeline(sample_rate=44_100, outputs=["features", "speech"]), syllables(1, 44_100)
    first = pushed(pipe, audio, [999])
    for ended in (pipe, Pipeline.restore(pipe.snapshot())):
        assert (len(ended.flush()), ended.flush().start, ended.flush().events) == (0, len(first), [])
        with pytest.raises(StreamError, match="reset"):
            ended.push(audio)
    pipe.reset()
    assert_identical(pushed(pipe, audio, [999]), first)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("samples", [0, 1, 399, 400, 561])
def test_a_very_short_stream_gives_its_few_frames(preset, samples):
    frames = extract(white(1)[:samples], preset, sample_rate=16_000)
    assert len(frames) == PRESETS[preset].grid(16_000).total(samples)
    assert np.isfinite(frames.block).all()


def test_speech_that_is_still_open_ends_with_the_stream():
    frames = extract(syllables(1), "vad-sohn", sample_rate=16_000)
    assert [event.type for event in frames.events] == ["speech_start", "speech_end"]
    np.testing.assert_allclose([event.time for event in frames.events], [0.3, 0.99], atol=0.03)


@pytest.mark.parametrize("rate", [16_000, 44_100])
@pytest.mark.parametrize("count", [2**31, 2**32, 2**40])
def test_indices_and_times_are_right_past_32_bits(rate, count):
    audio = syllables(3, rate)
    young = Pipeline("vad-sohn", sample_rate=rate, outputs=["bands", "speech"])
    young.push(white(3, 0.001, rate))
    header, _ = snapshot.read(young.snapshot())
    periods = (count - 3 * rate) // (rate * 22 // 10)  # whole turns of the minima tracker's window
    older = header.but(received=header.received + periods * rate * 22 // 10)
    assert older.received <= count < older.received + len(audio)
    old = Pipeline.restore(snapshot.write(older, young._state()))
    expected, actual = young.push(audio), old.push(audio)
    assert actual.start == expected.start + periods * 220
    np.testing.assert_array_equal(actual.block, expected.block)
    np.testing.assert_allclose(actual.times - periods * 2.2, expected.times, atol=1e-6)
    assert actual.events[0].time - periods * 2.2 == pytest.approx(expected.events[0].time, abs=1e-6)


def test_pipelines_in_threads_share_nothing():
    def work(seed):
        return pushed(Pipeline(outputs=["features", "speech"]), syllables(4) + white(4, seed=seed), [1600])

    with ThreadPoolExecutor(4) as pool:
        for seed, frames in enumerate(pool.map(work, range(8))):
            assert_identical(frames, work(seed))


def test_a_copy_is_a_stream_of_its_own():
    pipe, audio = Pipeline(), syllables(1)
    pipe.push(audio)
    twin, expected = copy.deepcopy(pipe), pipe.push(audio)
    del pipe
    gc.collect()
    assert_identical(twin.push(audio), expected)


def test_a_python_stage_is_aligned_snapshotted_and_loadable_by_name():
    config, audio = {"stages": [{"type": "apgf"}, {"type": "test_ahead"}], "outputs": ["bands", "ahead"]}, syllables(1)
    pipe = Pipeline(config)
    first = pipe.push(audio[:5000])
    pipe = Pipeline.restore(pipe.snapshot())
    frames = Frames.concatenate([first, pipe.push(audio[5000:]), pipe.flush()])
    assert pipe.latency_ms == pytest.approx(32.5)
    np.testing.assert_array_equal(frames["ahead"], np.pad(frames["bands"][2:, 0], (0, 2), "edge"))


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_a_python_stage_that_raises_leaves_the_stream_as_it_was(rate):
    pipe = Pipeline(Config(stages=[s.Apgf(), Ahead(fail_at=30)], outputs=["ahead"]), sample_rate=rate)
    pipe.push(white(0.1, rate=rate))
    before = pipe.snapshot()
    with pytest.raises(StreamfrontError, match="on purpose"):
        pipe.push(bytes(2 * rate + 1))
    assert pipe.snapshot() == before


def test_what_nobody_asked_for_is_not_computed():
    assert (
        len(extract(white(1), Config(stages=[s.Apgf(), Ahead(fail_at=0)], outputs=["bands"]), sample_rate=16_000)) == 98
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"stages": [s.Compress()]}, r"stage 1 \(compress\): no earlier stage writes it: unknown signal 'bands'"),
        ({"stages": [s.Apgf(), s.Cepstra(source="bands")]}, "needs a signal of kind log or root"),
        (
            {"stages": [s.Apgf(), s.Minima(), s.Spectrum(), s.Mel(), s.SnrSpectrum()], "outputs": ["snr"]},
            "different bands",
        ),
        ({"stages": [s.Apgf(), s.Minima(floor="noise")], "outputs": ["noise"]}, "different names"),
        ({"stages": [s.Apgf(target="endpoints"), s.Apgf(target="speech")], "outputs": ["speech"]}, "an endpointer"),
        ({"stages": [s.Apgf(target="speech")], "outputs": ["speech"]}, "kind probability"),
        ({"stages": [{"type": "apgf", "channels": 257}]}, "channels is 257: .* 256"),
        ({"stages": [{"type": "minima", "window_ms": 10_001}]}, "window_ms is 10001"),
        ({"stages": [{"type": "apgf", "chanels": 3}]}, "did you mean 'channels'"),
        ({"stages": [{"type": "agpf"}]}, "did you mean 'apgf'"),
        ({"stages": [s.Apgf()] * 97}, "at most 96 stages"),
        ({"preset": "mfcc", "outputs": ["snr-db"]}, "did you mean 'snr_db'"),
        ({"preset": "mfcc", "outputs": []}, "at least 1"),
        ({"preset": "mfc"}, "did you mean 'mfcc'"),
        ({"preset": "mfcc", "hop_ms": 30}, "shorter than hop_ms"),
        ({"preset": "mfcc", "version": 2}, "upgrade streamfront"),
    ],
)
def test_a_config_that_does_not_fit_together_is_refused_when_built(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        Pipeline(settings)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_survives_json(preset, tmp_path):
    (tmp_path / "config.json").write_text(PRESETS[preset].model_dump_json())
    assert Pipeline(tmp_path / "config.json").config == Pipeline(preset).config
