"""The snapshot of a `Listener`: its settings, its turn, the audio and frames that it holds, and its pipeline.

    "SFLSTN" | version: u16 | JSON length: u32 | JSON | arrays of float32 | the pipeline's snapshot | CRC-32: u32

Everything is little-endian. The arrays are the input that fills no block yet, the audio, and then each signal.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.audio.tape import Tape
from streamfront.core.audio_format import AudioFormat
from streamfront.core.settings import Settings
from streamfront.core.snapshot import Envelope, HexBytes, SampleCount
from streamfront.errors import SnapshotError
from streamfront.turns.state import State
from streamfront.turns.timings import TurnTimings

VERSION = 1
ENVELOPE = Envelope(b"SFLSTN", VERSION)

_SLACK_FRAMES = 1000  # a command or a wake word's end may lie somewhat past the newest frame


class Options(Settings):
    """What a listener was made with, apart from its config, its audio format and its timings."""

    wake: tuple[str | None, ...]
    """Names and files. `None` stands for an engine of the user's own."""
    follow_talker: bool
    push_to_talk: bool
    outputs: tuple[str, ...]
    """The signals of an utterance's frames."""


class Header(Settings):
    format: AudioFormat
    options: Options
    timings: TurnTimings
    state: State
    replying: bool
    pending: HexBytes
    """The bytes of an incomplete sample."""
    spotter: tuple[SampleCount, SampleCount]
    """The spotter's `quiet_until` and `busy_until`."""
    spans: tuple[tuple[SampleCount, SampleCount], ...]
    """The first position and the length of each array."""


def write(tapes: Sequence[Tape], pipeline: bytes, **fields: Any) -> bytes:
    header = Header(spans=tuple((tape.start, tape.end - tape.start) for tape in tapes), **fields)
    arrays = (tape.between(tape.start, tape.end).astype("<f4", copy=False).tobytes() for tape in tapes)
    return ENVELOPE.seal({"header": header.model_dump(mode="json"), "pipeline": len(pipeline)}, *arrays, pipeline)


def read(data: bytes) -> tuple[Header, memoryview, bytes]:
    """The header, the bytes of the arrays, and the pipeline's snapshot. Nothing is built and no file is opened."""
    if isinstance(data, bytes) and data.startswith(b"SF") and not ENVELOPE.holds(data):
        raise SnapshotError("this snapshot is not a listener's")
    (header, length), body = ENVELOPE.open(data, lambda found: (Header(**found["header"]), int(found["pipeline"])))
    if not 0 < length <= len(body) or len(header.pending) // 2 >= header.format.sample_bytes:
        raise SnapshotError("the snapshot's parts do not match its header")
    return header, body[:-length], bytes(body[-length:])


def fill(header: Header, body: memoryview, tapes: Sequence[Tape], ends: Sequence[range]) -> None:
    """Copy the saved arrays onto a fresh listener's tapes, each of which must then end within its range."""
    shapes = [tape.between(0, 0).shape[1:] for tape in tapes]
    counts = [length * int(np.prod(shape)) for (_, length), shape in zip(header.spans, shapes, strict=False)]
    fit = len(header.spans) == len(tapes) and all(
        sum(span) in end for span, end in zip(header.spans, ends, strict=True)
    )
    if not fit or 4 * sum(counts) != len(body) or len({*header.spans[2:]}) != 1:
        raise SnapshotError("the snapshot's audio and frames do not match its pipeline")
    arrays = np.split(np.frombuffer(body, "<f4"), np.cumsum(counts[:-1]))
    if not all(np.isfinite(array).all() for array in arrays) or np.abs(arrays[0]).max(initial=0) > MAX_MAGNITUDE:
        raise SnapshotError("the snapshot's audio or frames are not finite, or far past full scale")
    for tape, (start, _), array, shape in zip(tapes, header.spans, arrays, shapes, strict=True):
        tape.seek(start)
        tape.append(array.reshape(-1, *shape))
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
