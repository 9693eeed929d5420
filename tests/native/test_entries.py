"""Calls into machine code, and what comes back from it."""

import threading
from typing import Literal, NamedTuple

import numpy as np
import pytest

from streamfront import Config, Pipeline, StreamError
from streamfront.native.compiler import entry_point, inline
from streamfront.native.kernel import DoubleRow, IntRow
from streamfront.stages import Design, Row, Signal, Stage, Table, Writes, kernel


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    Pipeline("fbank")  # the engine comes from the usual cache
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


def run(step, **arrays):
    class Own(Stage):
        type: Literal["own"] = "own"
        target: Writes = "features"

        def design(self, grid):
            return Design(step, outputs=[Signal()], **arrays)

    try:
        return Pipeline(Config(stages=[Own()])).push(np.zeros(400))["features"][0]
    finally:
        del Stage.types["own"]


def _pick(table: Table, data: bytes, row: int, scale: float, negate: bool) -> float:
    if row >= len(table):
        raise IndexError("no such row")
    return (table[row, 1] + data[len(data) - 1]) * (-scale if negate else scale)


def test_an_entry_point_takes_each_type_refuses_others_and_raises_alike_from_the_cache():
    table = np.arange(6, dtype=np.float32).reshape(3, 2)
    compiled, cached = entry_point(_pick), entry_point(_pick)
    compiled()
    assert cached.load(or_compile=False)
    for pick in (compiled(), cached()):
        assert pick(table, b"\1\2", np.int32(2), 0.5, True) == -3.5
        with pytest.raises(IndexError, match="no such row"):
            pick(table, b"\1", 3, 1, False)
        for wrong in (table.T, table[0], table.astype(np.float64), table.astype(np.int32), [[1.0]]):
            with pytest.raises(TypeError, match="table must be a contiguous 2-D array of float32"):
                pick(wrong, b"\1", 0, 1, False)
        for rest in (("text", 0, 1, False), (b"\1", "0", 1, False), (b"\1", 0)):
            with pytest.raises(TypeError):
                pick(table, *rest)


class Layer(NamedTuple):
    weights: Table
    bias: float


class Network(NamedTuple):
    layer: Layer
    total: DoubleRow


def _accumulate(features: Row, frame: int, network: Network, other: Layer) -> None:
    network.total[0] += network.layer.weights[0, 1] + network.layer.bias
    features[0] = network.total[0] + 100 * other.weights[0, 0] + 1000 * other.bias + frame


@pytest.mark.parametrize("compiled", [kernel, lambda step: step], ids=["kernel", "python"])
def test_a_group_is_the_coefficient_of_its_name_or_else_is_found_field_by_field(compiled):
    coefficients = {"weights": np.array([[1, 2]]), "bias": 0.5, "other": Layer(np.array([[3]]), 4)}
    assert run(compiled(_accumulate), coefficients=coefficients, state={"total": 1}) == 4302.5


def test_an_entry_point_takes_groups():
    features, network = np.zeros(1, np.float32), Network(Layer(np.ones((1, 2), np.float32), 2), np.array([5.0]))
    entry_point(_accumulate)()(features, 7, network, network.layer)
    assert features[0] == 2115


def test_an_entry_point_lets_other_threads_run():
    @entry_point
    def wait(flags: IntRow, other: IntRow) -> int:
        while not flags[0] and other[1] < 10**10:  # the arrays may overlap, so each turn reads the flag again
            other[1] += 1
        return flags[0]

    flags, waiting = np.zeros(2, np.int64), wait()

    def release():
        while not flags[1]:
            pass
        flags[0] = 1

    threading.Thread(target=release, daemon=True).start()
    assert waiting(flags, flags) == 1


def test_a_kernel_s_exception_is_the_cause_of_the_stream_s():
    def step(features: Row) -> None:
        raise ValueError("out of range")

    with pytest.raises(StreamError, match=r"1\.own failed: ValueError\('out of range'\)"):
        run(kernel(step))


def test_a_helper_follows_a_value_that_changes_between_kernels():
    @inline
    def helper():
        return gain

    def step(features: Row) -> None:
        features[0] = helper()

    for gain in (2, 3):
        assert run(kernel(step)) == gain


def test_code_that_holds_this_process_s_addresses_runs_and_is_not_kept(tmp_path, capsys):
    large = np.arange(300_000, dtype=np.float32)  # numba points to an array of this size, where it copies a small one

    def points(features: Row, frame: int) -> None:
        features[0] = large[frame + 7]

    def prints(features: Row, frame: int) -> None:
        features[0] = frame
        print("frame", frame)

    assert (run(kernel(points)), run(kernel(prints))) == (7, 0)
    assert capsys.readouterr().out == "frame 0\n"
    assert not list(tmp_path.rglob("*.code"))
