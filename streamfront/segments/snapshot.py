"""The snapshot of a `Segmenter`: its settings, its utterance so far, and its pipeline.

    "SFSEGM" | version: u16 | JSON length: u32 | JSON | the pipeline's snapshot | the front's | arrays | CRC-32: u32

Everything is little-endian. The arrays are of float32: the audio, and then each signal.
"""

from dataclasses import dataclass, field

from streamfront.audio import tape
from streamfront.core.events import Event
from streamfront.core.settings import Settings
from streamfront.core.snapshot import Envelope, SampleCount
from streamfront.errors import ConfigError, SnapshotError
from streamfront.pipeline import Pipeline
from streamfront.segments.analysis import Analysis, FedPipeline
from streamfront.turns.timings import Timings

ENVELOPE = Envelope(b"SFSEGM", 1)


@dataclass
class Cut:
    """An utterance whose audio runs from frame `first` to `last`, and whose speech from `start` to `end`."""

    first: SampleCount
    start: SampleCount
    end: SampleCount
    last: SampleCount
    continues: bool = False


@dataclass
class State:
    first: SampleCount = 0
    """The frame where the open utterance's audio begins, or the earliest that the next one's may."""
    start: SampleCount | None = None
    """Where its speech begins."""
    was_split: bool = False
    waiting: list[Cut | Event] = field(default_factory=list)
    """Cleaned audio may lag the detector a little. An utterance then waits for it, and what follows waits behind."""


class _Header(Settings):
    timings: Timings
    state: State
    outputs: tuple[str, ...]
    audio: str | None
    is_fed: bool
    lengths: tuple[SampleCount, SampleCount]
    """The bytes of the pipeline's snapshot, and of the front's."""
    spans: tape.Spans


def write(analysis: Analysis, timings: Timings, state: State) -> bytes:
    pipeline, front = analysis.pipe.snapshot(), analysis.front.snapshot() if analysis.front else b""
    spans, arrays = tape.pack([analysis.recorder.audio, *analysis.recorder.signals.values()])
    header = _Header(
        timings=timings,
        state=state,
        outputs=tuple(sorted(analysis.outputs)),
        audio=analysis.audio,
        is_fed=isinstance(analysis.pipe, FedPipeline),
        lengths=(len(pipeline), len(front)),
        spans=spans,
    )
    return ENVELOPE.seal(header.model_dump(mode="json"), pipeline, front, arrays)


def read(data: bytes) -> tuple[Analysis, Timings, State]:
    if isinstance(data, bytes) and data.startswith(b"SF") and not ENVELOPE.holds(data):
        raise SnapshotError("this snapshot is not a segmenter's")
    header, body = ENVELOPE.open(data, lambda document: _Header(**document))
    middle, end = header.lengths[0], sum(header.lengths)
    pipe = (FedPipeline if header.is_fed else Pipeline).restore(bytes(body[:middle]))
    front = Pipeline.restore(bytes(body[middle:end])) if end > middle or header.is_fed else None
    maker, state = front or pipe, header.state
    needed = {*filter(None, [header.audio]), *(pipe._engine.plan.inputs if header.is_fed else ())}
    in_step = abs(maker.received - pipe.received) <= header.is_fed * maker.format.sample_rate
    if not (in_step and needed <= maker.signals.keys() and "speech" in pipe.signals):
        raise SnapshotError("the snapshot's segmenter does not match its pipeline")
    try:
        analysis = Analysis(pipe, front, header.outputs, header.audio)
    except ConfigError as error:
        raise SnapshotError(f"the snapshot's pipeline is not a segmenter's: {error}") from None

    recorder, frames = analysis.recorder, range(pipe._engine.emitted, pipe._engine.emitted + 1)
    samples = range(maker.received - int(1 + maker.latency_ms * maker.format.sample_rate / 500), maker.received + 1)
    tapes = [recorder.audio, *recorder.signals.values()]
    tape.unpack(tapes, header.spans, body[end:], [samples, *[frames] * len(recorder.signals)])
    recorder.ended = analysis.input.ended
    cuts = [Cut(state.first, state.start or 0, 0, 0), *(cut for cut in state.waiting if isinstance(cut, Cut))]
    in_range = all(tapes[1].start <= cut.first and max(vars(cut).values()) <= recorder.end for cut in cuts)
    if len({*header.spans[1:]}) != 1 or not in_range:
        raise SnapshotError("the snapshot's utterance lies outside its frames")
    return analysis, header.timings, state
