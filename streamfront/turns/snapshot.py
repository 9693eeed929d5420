"""The snapshot of a `Listener`: its settings, its turn, the audio and frames that it holds, and its pipeline.

    "SFLSTN" | version: u16 | JSON length: u32 | JSON | arrays of float32 | the pipeline's snapshot | CRC-32: u32

Everything is little-endian. The arrays are the input that fills no block yet, the audio, and then each signal.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamfront.audio import tape
from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.core.audio_format import AudioFormat
from streamfront.core.settings import Settings
from streamfront.core.snapshot import Envelope, HexBytes, SampleCount
from streamfront.errors import SnapshotError
from streamfront.pipeline import Pipeline
from streamfront.turns import migration
from streamfront.turns.boundaries import WEAK_SOUNDS_MS
from streamfront.turns.feeder import Feeder
from streamfront.turns.setup import Options
from streamfront.turns.state import Playing, State
from streamfront.turns.timings import TurnTimings

VERSION = 2
ENVELOPE = Envelope(b"SFLSTN", VERSION)

_SLACK_FRAMES = 1000  # a call or a wake word's end may lie somewhat past the newest frame


class Header(Settings):
    version: int = VERSION
    format: AudioFormat
    options: Options
    timings: TurnTimings
    state: State
    playing: Playing
    pending: HexBytes
    """The bytes of an incomplete sample."""
    spotter: tuple[SampleCount, SampleCount]
    """The spotter's `quiet_until` and `busy_until`."""
    spans: tape.Spans


def write(feeder: Feeder, **fields: Any) -> bytes:
    pipe, pipeline = feeder.pipe, feeder.pipe.snapshot()
    spans, arrays = tape.pack(feeder.tapes)
    header = Header(format=pipe.format, pending=pipe._input.decoder.pending.hex(), spans=spans, **fields)
    return ENVELOPE.seal({"header": header.model_dump(mode="json"), "pipeline": len(pipeline)}, arrays, pipeline)


def read(data: bytes) -> tuple[Header, memoryview, bytes]:
    """The header, the bytes of the arrays, and the pipeline's snapshot. Nothing is built and no file is opened."""
    if isinstance(data, bytes) and data.startswith(b"SF") and not ENVELOPE.holds(data):
        raise SnapshotError("this snapshot is not a listener's")
    is_old = ENVELOPE.holds(data) and data[6:8] == b"\1\0"
    envelope, upgraded = (ENVELOPE._replace(version=1), migration.upgraded_header) if is_old else (ENVELOPE, dict)
    (header, length), body = envelope.open(data, lambda it: (Header(**upgraded(it["header"])), int(it["pipeline"])))
    if not 0 < length <= len(body) or len(header.pending) // 2 >= header.format.sample_bytes:
        raise SnapshotError("the snapshot's parts do not match its header")
    return header, body[:-length], bytes(body[-length:])


def restored_pipeline(header: Header, data: bytes) -> Pipeline:
    options, pipe = header.options, Pipeline.restore(data)
    needed = {"audio", "speech", *options.outputs, *(("foreground", "talker") if options.follow_talker else ())}
    if needed <= pipe.signals.keys() and header.version == 1:
        data = migration.with_waiting_endpointer(pipe) if options.follow_talker else data
        pipe = Pipeline._restore(data, header.format, header.pending)
        frames, pause_ms = pipe.layout.grid.frames_in, header.timings.pause_ms
        header.state.haste = frames(pause_ms) + frames(WEAK_SOUNDS_MS) - frames(pause_ms - pipe.latency_ms)
    if pipe.format != header.format or not needed <= pipe.signals.keys():
        raise SnapshotError("the snapshot's listener does not match its pipeline")
    return pipe


def fill(header: Header, body: memoryview, feeder: Feeder) -> None:
    """Copy the saved arrays onto a fresh feeder's tapes, each of which must then end where its pipeline stands."""
    pipe, tapes, frames = feeder.pipe, feeder.tapes, feeder.pipe._engine.emitted
    ends = [range(pipe.received, pipe.received + feeder.block), range(frames * pipe.layout.grid.hop + 1)]
    ends += [range(frames, frames + 1)] * (len(tapes) - 2)
    tape.unpack(tapes, header.spans, body, ends)
    if len({*header.spans[2:]}) != 1 or np.abs(tapes[0].between(0, tapes[0].end)).max(initial=0) > MAX_MAGNITUDE:
        raise SnapshotError("the snapshot's frames do not match each other, or its audio is far past full scale")
    feeder.recorder.ended = pipe._input.ended
    _check_positions(header.state, tapes[-1].start, tapes[-1].end)


def _check_positions(state: State, start: int, end: int) -> None:
    firsts = [*([state.turn.first] if state.turn else []), *(state.last_request or ())[:1]]
    in_range = all(-_SLACK_FRAMES <= at <= end + _SLACK_FRAMES for at in _numbers(dataclasses.astuple(state)))
    if not in_range or any(first < start for first in firsts):
        raise SnapshotError("the snapshot's turn lies outside its audio")


def _numbers(value: Any) -> Iterator[int]:
    if isinstance(value, tuple | list):
        for part in value:
            yield from _numbers(part)
    elif isinstance(value, int):
        yield value
