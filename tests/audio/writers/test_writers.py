import csv
import io
import json
import os
import tracemalloc

import numpy as np
import pytest

from streamfront import ConfigError, Frames, Pipeline, StreamError, StreamfrontError
from streamfront.audio.writers import FORMATS, open_writer
from streamfront.core.events import Event
from streamfront.core.frames import Layout
from streamfront.core.grid import Grid
from tests.support import needs

GRID = Grid(16_000, 160, 400)
LAYOUT = Layout(GRID, {"features": (3,), "speech": ()})
EVENTS = [Event("speech_start", 0.0325), Event("speech_end", 0.25)]


def values(count):
    """float32 values of every magnitude."""
    rng = np.random.default_rng(count)
    return (rng.standard_normal(count) * 10.0 ** rng.integers(-40, 37, count)).astype(np.float32)


RUNS = [
    Frames(LAYOUT, values(0), 0),
    Frames(LAYOUT, values(4 * 7), 0, EVENTS[:1]),
    Frames(LAYOUT, values(4 * 30), 7, EVENTS[1:]),
]
WHOLE = Frames.concatenate(RUNS)
MATRIX = np.c_[WHOLE["features"], WHOLE["speech"]]


class Unseekable(io.BytesIO):
    def seek(self, *_):
        raise io.UnsupportedOperation

    tell = seek


@pytest.fixture(params=["path", "pipe"])
def written(request, tmp_path):
    def write(format, runs=RUNS, key="take 1"):
        path, pipe = tmp_path / f"new folder/out.{format.upper()}", Unseekable()
        with open_writer(*((path,) if request.param == "path" else (pipe, format)), key=key) as writer:
            for frames in runs:
                writer.write(frames)
        return io.BytesIO(path.read_bytes() if request.param == "path" else pipe.getvalue())

    return write


def test_npy_holds_the_signals_side_by_side(written):
    np.testing.assert_array_equal(np.load(written("npy")), MATRIX, strict=True)


@pytest.mark.parametrize(("shape", "count"), [((), 5), ((1,), 5), ((3,), 0)])
def test_npy_keeps_the_shape_of_a_lone_signal(written, shape, count):
    layout = Layout(GRID, {"x": shape})
    frames = Frames(layout, values(count * layout.width), 0)
    np.testing.assert_array_equal(np.load(written("npy", [frames])), frames["x"], strict=True)


def test_npz_holds_signals_times_events_and_its_version(written):
    expected = {
        **dict(WHOLE),
        "times": WHOLE.times,
        "speech_start": [0.0325],
        "speech_end": [0.25],
        "format_version": 1,
    }
    with np.load(written("npz")) as archive:
        assert set(archive) == set(expected)
        for name, array in expected.items():
            np.testing.assert_array_equal(archive[name], array, strict=True)


def test_csv_brings_every_value_back_exactly(written):
    header, *rows = csv.reader(io.TextIOWrapper(written("csv")))
    assert header == ["time", "features_0", "features_1", "features_2", "speech"]
    np.testing.assert_array_equal(np.array(rows, float)[:, 0], WHOLE.times)
    np.testing.assert_array_equal(np.array(rows, float)[:, 1:].astype(np.float32), MATRIX)


def test_json_lines_hold_a_versioned_header_frames_and_events(written):
    header, *lines = map(json.loads, written("jsonl", key='say "hi"\n'))
    assert header == {
        "type": "header",
        "format_version": 1,
        "key": 'say "hi"\n',
        "analysis_rate": 16_000,
        "hop_ms": 10,
        "signals": {"features": 3, "speech": None},
    }
    frames = [line for line in lines if line["type"] == "frame"]
    assert [(line["index"], line["time"]) for line in frames] == list(enumerate(WHOLE.times))
    np.testing.assert_array_equal(np.float32([[*line["features"], line["speech"]] for line in frames]), MATRIX)
    assert [Event(**line) for line in lines if line["type"] != "frame"] == EVENTS


def test_kaldiio_reads_the_archive(written):
    kaldiio = needs.module("kaldiio")
    joined = written("ark", RUNS[:1], "nothing").read() + written("ark").read()
    entries = dict(kaldiio.load_ark(io.BytesIO(joined)))
    assert list(entries) == ["nothing", "take_1"]
    assert entries["nothing"].shape == (0, 0)
    np.testing.assert_array_equal(entries["take_1"], MATRIX, strict=True)


def test_htk_has_the_layout_of_the_htk_book(written):
    data = written("htk").read()
    assert data[:12].hex(" ", 2) == "0000 0025 0001 86a0 0010 0009"  # 37 frames, 10 ms, 16 bytes each, USER
    np.testing.assert_array_equal(np.frombuffer(data[12:], ">f4").reshape(-1, 4), MATRIX)


@pytest.mark.parametrize("format", FORMATS)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, format):
    path = tmp_path / f"out.{format}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), open_writer(path) as writer:
        writer.write(WHOLE)
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), path.read_text()) == ([path.name], "old")


@pytest.mark.parametrize("format", ["npy", "npz", "ark", "htk"])
def test_formats_that_wait_for_their_length_wait_on_disk(tmp_path, format):
    run = Frames(LAYOUT, np.zeros(1 << 16, np.float32), 0)
    tracemalloc.start()
    with open_writer(tmp_path / f"long.{format}") as writer:
        for _ in range(100):
            writer.write(run)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 << 20 < (tmp_path / f"long.{format}").stat().st_size / 4


def test_a_link_and_the_permissions_survive_replacement(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link.npy").symlink_to("real")
    with open_writer(tmp_path / "link.npy") as writer:
        writer.write(WHOLE)
    np.testing.assert_array_equal(np.load(tmp_path / "real"), MATRIX)
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_refusals_name_their_cause(tmp_path, written):
    with pytest.raises(ConfigError, match="did you mean 'jsonl'"), open_writer(io.BytesIO(), "json"):
        pass
    with pytest.raises(ConfigError, match="needs a format"), open_writer(tmp_path / "out.txt"):
        pass
    (tmp_path / "file").touch()
    with pytest.raises(StreamfrontError, match=r"out\.npy: cannot be written"), open_writer(tmp_path / "file/out.npy"):
        pass
    with pytest.raises(ConfigError, match="signal named 'times'"):
        written("npz", [Frames(Layout(GRID, {"times": ()}), values(1), 0)])
    with pytest.raises(StreamError, match="other signals"):
        written("npy", [WHOLE, Pipeline("mfcc").flush()])
    with pytest.raises(StreamError, match="no frames"):
        written("npy", [])
