"""Turns a `Segmenter` that was pickled before 0.4.0 into a snapshot. Nothing that it names is imported or run."""

import io
import math
import pickle
import re
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.tape import Tape
from streamfront.core import snapshot as pipelines
from streamfront.core.audio_format import AudioFormat
from streamfront.core.events import Event
from streamfront.core.grid import Grid
from streamfront.core.plan import plan_for
from streamfront.errors import SnapshotError
from streamfront.pipeline import Pipeline
from streamfront.presets.outputs import complete
from streamfront.segments import snapshot
from streamfront.segments.analysis import ODDS, Analysis, FedPipeline
from streamfront.stages.analysis.stft import StftShape
from streamfront.stages.echo.gate import EchoGate
from streamfront.turns.timings import Timings

_Arrays = dict[str, NDArray[Any]]

_RECORDED = re.compile(
    r"streamfront\.[a-z_.]+:(Segmenter|Pipeline|Cleaner|EchoCanceller|UtteranceCleaner|Utterance|Event|Frames|Layout"
    r"|Grid|Recorder|Tape|Timings|Lengths|AudioFormat)|numpy[a-z_.]*:(ndarray|dtype|_reconstruct|_frombuffer)"
)


class _Record:
    """Stands in for each object, and only keeps what it was made from."""

    arguments: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *arguments: Any) -> "_Record":
        record = super().__new__(cls)
        record.arguments = arguments
        return record

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if _RECORDED.fullmatch(f"{module}:{name}"):
            return type(name, (_Record,), {})
        match module.replace("__builtin__", "builtins"), name:
            case "builtins", "getattr":  # of a pipeline's `restore`
                return lambda *_: type("restore", (_Record,), {})
            case ("builtins", "set") | ("collections", "deque"):
                return deque
            case ("builtins", "bytes") | ("_codecs", "encode"):  # as protocol 2 writes bytes
                return lambda text="", *_: text.encode("latin1")
        raise SnapshotError(f"the pickle holds {module[:80]}.{name[:80]}, which is no part of a segmenter")


def as_snapshot(data: bytes) -> bytes:
    try:
        stored = _Unpickler(io.BytesIO(data)).load()
        return bytes(memoryview(stored.arguments[0])) if stored.arguments else _upgraded(stored.state)
    except SnapshotError:
        raise
    except Exception as error:  # unpickling damaged bytes may raise anything
        raise SnapshotError(f"these bytes are not a whole pickled segmenter: {error!r:.200}") from None


def _upgraded(old: dict[str, Any]) -> bytes:
    held = old["_recorder"].state if "_recorder" in old else {key: old[f"_{key}"] for key in ("audio", "signals")}
    cleaning = old["_cleaning"].state if old["_cleaning"] else {}
    audio = _tape(cleaning.get("_cleaned", held["audio"]))
    pipe, front = _pipelines(old, cleaning.get("_cleaner"), audio)
    outputs = old["_given"] if "_given" in old else old["_layout"].state["shapes"]
    analysis = Analysis(pipe, front, [*outputs], ("audio" if cleaning else "samples") if front else None)
    analysis.recorder.audio = audio
    analysis.recorder.signals = {name: _tape(held["signals"][name]) for name in analysis.recorder.signals}
    waiting = [_waiting(item.state, analysis) for item in reversed(cleaning.get("_waiting", ()))][::-1]
    timings = Timings(**old["_timings"].state["__dict__"]) if "_timings" in old else _timings(old, pipe.layout.grid)
    return snapshot.write(analysis, timings, snapshot.State(old["_first"], old["_start"], old["_was_split"], waiting))


def _pipelines(old: dict[str, Any], cleaner: _Record | None, audio: Tape) -> tuple[Pipeline, Pipeline | None]:
    """The detector and the front. Whichever comes first takes over the segmenter's decoder."""
    form = AudioFormat(**(old.get("_format") or old["format"]).state["__dict__"])
    pending, front = old["_decoder"].hex(), _opened(cleaner.arguments[0]) if cleaner else None
    if old.get("_canceller"):
        canceller = _opened(old["_canceller"].state["_pipe"].arguments[0])
        front = _joined(*canceller, cleaner.arguments[0], audio) if cleaner else canceller
    header, arrays = _opened(old["_pipe"].arguments[0])
    if not (front and old.get("_shares_canceller")):
        return _built(Pipeline, header.but(format=form, pending=pending), arrays), front and _built(Pipeline, *front)
    stages = [stage.but(odds=ODDS) if isinstance(stage, EchoGate) else stage for stage in header.config.stages]
    mono = header.format.but(channels=1, reference_channel=None)
    arrays = {re.sub("^reference", ODDS, key): array for key, array in arrays.items()}
    first = front[0].but(format=form.but(analysis_rate=form.sample_rate), pending=pending)
    pipe = _built(FedPipeline, header.but(config=header.config.but(stages=stages), format=mono), arrays)
    return pipe, _built(Pipeline, first, front[1])


def _joined(header: pipelines.Header, arrays: _Arrays, data: bytes, audio: Tape) -> tuple[pipelines.Header, _Arrays]:
    """A canceller, with the stages and the state of the cleaner that it fed. Their frames may not have lined up."""
    cleaner, plan = Pipeline.restore(data), plan_for(header.config, header.format.analysis_rate)
    grid, blocks = cleaner.layout.grid, cleaner.received // StftShape(cleaner.format.sample_rate).stride
    if not header.ended:
        audio.append(cleaner.push(np.zeros((grid.window - cleaner.received) % grid.hop, np.float32)).block)
    config = header.config.but(stages=[*header.config.stages, *cleaner.config.stages])
    config = complete(config, [*header.config.outputs, "audio"], header.format)
    numbers = [at for at, stage in enumerate(config.stages, 1) if not isinstance(stage, EchoGate)]
    numbers, joined = numbers[-len(cleaner.config.stages) :], plan_for(config, header.format.analysis_rate).arrays
    for key, array in cleaner._state().items():
        key = re.sub(r"^\d+", lambda number: str(numbers[int(number[0]) - 1]), key)
        key = re.sub(r"(?<=@)\d+", lambda delay: str(int(delay[0]) + plan.delay), key)
        key = re.sub("^samples", plan.outputs["samples"].key, key)
        if key.endswith("denoise/finished"):  # a ring buffer, whose length depends on the grid
            ring, latest = np.zeros(joined[key].shape, np.float32), np.arange(blocks - len(array), blocks)
            ring[latest % len(ring)], array = array[latest % len(array)], ring
        arrays.setdefault(key, array)
    return header.but(config=config), arrays


def _opened(data: bytes) -> tuple[pipelines.Header, _Arrays]:
    header, body = pipelines.read(data)
    file = io.BytesIO(body.data)
    return header, {
        key: np.frombuffer(file.read(np.dtype(kind).itemsize * math.prod(shape)), f"<{kind}").reshape(shape)
        for key, kind, shape in body.index
    }


def _built(kind: type[Pipeline], header: pipelines.Header, arrays: _Arrays) -> Pipeline:
    """An array that is new to this pipeline holds only frames that were already given."""
    fresh = kind(header.config, **dict(header.format))._state()
    return kind.restore(pipelines.write(header, {key: arrays.get(key, zeros) for key, zeros in fresh.items()}))


def _floats(array: _Record) -> NDArray[np.float32]:
    shape, data = (array.state[1], array.state[4]) if array.state else (array.arguments[2], array.arguments[0])
    return np.frombuffer(data, "<f4").reshape(shape)


def _tape(record: _Record) -> Tape:
    old, rows = record.state, _floats(record.state["_rows"])
    return Tape.holding(rows[old["start"] - old["_offset"] : old["end"] - old["_offset"]], old["start"])


def _timings(old: dict[str, Any], grid: Grid) -> Timings:
    """Before 0.3.0, they were kept in frames."""
    frames = {f"{name}_ms": old[f"_{name}"] for name in ("pause", "pre_roll", "post_roll")} | {
        "min_ms": old["_shortest"]
    }
    longest_ms = max(math.ceil(1000 * (grid.hop * old["_longest"] + 2 * grid.window) / grid.rate), 1000)
    return Timings(**{name: 1000 * count * grid.hop / grid.rate for name, count in frames.items()}, max_ms=longest_ms)


def _waiting(old: dict[str, Any], analysis: Analysis) -> snapshot.Cut | Event:
    """An utterance that waited for its audio puts its frames back, with energies that give its SNR."""
    if "type" in old:
        return Event(old["type"], old["time"])
    recorder, frames = analysis.recorder, old["frames"].state[1]
    first, count, block = frames["start"], frames["_count"], _floats(frames["block"])
    for name, tape in recorder.signals.items():
        kept = tape.between(tape.start, tape.end)
        rows = np.full((count, *kept.shape[1:]), 1 + (name == recorder._energy) * 10 ** (old["snr_db"] / 10), "f4")
        if span := frames["layout"].state["spans"].get(name):
            rows = block[span[0] * count : span[1] * count].reshape(span[2])
        recorder.signals[name] = Tape.holding(np.concatenate([rows[: tape.start - first], kept]), first)
    start, end = recorder.frame_at(old["start"]), recorder.frame_at(old["end"])
    return snapshot.Cut(first, start, end, first + count, old["continues"])
