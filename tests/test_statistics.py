import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import PRESETS, ConfigError, Pipeline, Statistics, StreamError, extract, gather_statistics
from streamfront.statistics import Moments, normalising_presets
from streamfront_clients.cli import app
from tests.wake.recordings import REPLY, REQUEST

RATE = {"sample_rate": 16_000}
PARTS = np.array_split(REPLY, 4)
CEPSTRA = PRESETS["mfcc"].but(stages=PRESETS["mfcc"].stages[:4])


def test_moments_in_blocks_are_those_of_the_whole():
    rows, moments = np.random.default_rng(0).normal(1e4, 3, (500, 4)).astype(np.float32), Moments()
    for block in np.split(rows, [0, 1, 130]):
        moments.add(block)
    assert np.r_[moments.mean, moments.variance] == pytest.approx(np.r_[rows.mean(0, float), rows.var(0, float)])


def test_a_start_counts_as_a_second_of_frames():
    statistics, cepstra = gather_statistics(PARTS, "mfcc", **RATE), extract(REQUEST, CEPSTRA, **RATE)["features"]
    mean, variance, expected = np.array(statistics.mean), np.array(statistics.variance), []
    assert mean == pytest.approx(np.vstack([extract(x, CEPSTRA, **RATE)["features"] for x in PARTS]).mean(0), abs=1e-3)
    for count, frame in enumerate(cepstra, 101):
        mean += (frame - mean) / count
        variance += ((frame - mean) ** 2 - variance) / count
        expected.append((frame - mean) / np.sqrt(variance))
    started = extract(REQUEST, "mfcc", statistics=statistics, **RATE)["features"][:, :13]
    assert started == pytest.approx(np.array(expected), abs=0.01)


@pytest.mark.parametrize("preset", normalising_presets())
@pytest.mark.parametrize("rate", [8000, 16_000])
def test_the_shipped_ones_fit_any_level(preset, rate):
    audio, options = REQUEST + np.float32(3e-3) * REPLY[: len(REQUEST)], {"analysis_rate": rate, **RATE}
    quiet, loud = (extract(gain * audio, preset, statistics="shipped", **options).block for gain in (0.1, 2))
    assert np.abs(quiet - loud).mean() < 0.15 * loud.std()


@pytest.mark.parametrize("preset", ["mfcc", "robust"])
def test_a_speakers_last_stream_brings_the_first_words_nearer_to_a_long_streams(preset, tmp_path):
    before, pipe = REPLY[:96_000], Pipeline(preset)
    pipe.push(before)
    pipe.statistics().save(path := tmp_path / "speaker.json")
    assert Statistics.load(path) == pipe.statistics()
    settled = extract(REPLY[:112_000], preset, **RATE)["features"][600:]
    cold, warm = (
        extract(REPLY[96_000:112_000], preset, statistics=given, **RATE)["features"] for given in (None, path)
    )
    assert np.abs(warm - settled).mean() < np.abs(cold - settled).mean() / 2


def test_the_start_outlasts_a_snapshot_and_a_reset():
    pipe = Pipeline("robust", statistics=gather_statistics(PARTS, "robust", **RATE))
    fresh, first = Pipeline.restore(pipe.snapshot()), pipe.push(REQUEST).block
    pipe.reset()
    assert np.array_equal(first, pipe.push(REQUEST).block) and np.array_equal(first, fresh.push(REQUEST).block)


def test_the_commands_gather_and_use_them(tmp_path):
    for number, part in enumerate(PARTS):
        soundfile.write(tmp_path / f"{number}.wav", part, 16_000, "FLOAT")
    file, features = str(tmp_path / "corpus.json"), str(tmp_path / "out.npy")
    for words in (
        ["statistics", tmp_path, "-o", file],
        ["extract", tmp_path / "0.wav", "--statistics", file, "-o", features],
    ):
        assert not CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False).exit_code
    expected = extract(PARTS[0], statistics=gather_statistics(PARTS, **RATE), **RATE)["features"]
    assert np.load(features) == pytest.approx(expected, abs=1e-4)


def test_misfits_are_named(tmp_path):
    statistics = gather_statistics([REQUEST], "mfcc", **RATE)
    (tmp_path / "new.json").write_text(statistics.model_dump_json().replace('"version":1', '"version":2'))
    for config, options, cause in [
        ("apgf", {"statistics": statistics}, "another preset"),
        ("mfcc", {"statistics": statistics, "analysis_rate": 8000}, "need analysis_rate=16000"),
        ("fbank", {"statistics": "shipped"}, "a preset that normalises"),
        ({"preset": "mfcc", "window_ms": 30}, {"statistics": "shipped"}, "gather_statistics"),
        ("mfcc", {"statistics": tmp_path / "new.json"}, r"new\.json.*version 2"),
    ]:
        with pytest.raises(ConfigError, match=cause):
            Pipeline(config, **options)
    with pytest.raises(StreamError, match="no frame yet"):
        Pipeline("mfcc").statistics()
