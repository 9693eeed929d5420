"""The query, the messages and the binary frames of `/v1/stream`."""

import struct
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field
from pydantic_core import to_json

from streamfront.core.config import Config
from streamfront.core.frames import Frames, Layout
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET
from streamfront.presets.outputs import complete, endpointing_on, with_audio_options
from streamfront.protocol import messages, realtime
from streamfront.protocol.messages import (
    VERSION,
    AudioQuery,
    Count,
    EventMessage,
    Message,
    Names,
    Opened,
    ServerMessage,
    ServiceError,
    by_type,
)
from streamfront.segmenter import with_endpointer

_HEADER = struct.Struct("<3sBIQQ")  # magic, version, count, start, input_bytes
_MAGIC = b"SFB"
_EVENTS = "speech_start", "speech_end"


class Query(AudioQuery):
    """The parameters of a stream's URL."""

    preset: str = DEFAULT_PRESET
    outputs: Names = None
    format: Literal["json", "binary"] = "json"
    endpoint_on: str | None = None
    """The signal that the events follow: `speech` or `foreground`."""
    pause_ms: float | None = None
    """The pause that gives `speech_end`."""

    def adjusted(self, config: Config, outputs: Sequence[str] | None) -> Config:
        """`config` with these outputs, and with the URL's settings for its cleaner and its endpointer."""
        if self.endpoint_on is None and self.pause_ms is None:
            config = complete(config, outputs, self.audio)
        else:
            outputs = [*(config.outputs if outputs is None else outputs), self.endpoint_on or "speech"]
            config = complete(endpointing_on(config, self.endpoint_on), outputs, self.audio)
            config = with_endpointer(config, end_ms=self.pause_ms)[0]
        return with_audio_options(config, self.max_attenuation_db, self.level_dbfs)


class Configure(Message):
    """Use this config, as `load_config` takes its settings, in place of the URL's preset."""

    type: Literal["configure"] = "configure"
    config: dict[str, Any]
    outputs: Names = None


class SignalInfo(Settings):
    model_config = ConfigDict(extra="ignore")

    name: str
    size: Annotated[int, Field(ge=1)] | None
    """Values per frame; `None` for a single number."""
    kind: str
    centres_hz: tuple[float, ...] | None
    labels: tuple[str, ...] | None = Field(default=None, exclude_if=lambda labels: labels is None)


class Ready(Opened):
    """What the frames will hold. `signals` is in the order of the binary format."""

    signals: tuple[SignalInfo, ...] = Field(min_length=1)
    hop_ms: float
    latency_ms: float
    first_time: float
    """The centre of frame 0, in seconds."""

    @classmethod
    def of(cls, pipe: Pipeline, **stream: Any) -> Self:
        """The message that describes this pipeline."""
        grid, events = pipe.layout.grid, pipe.layout.event_types
        if taken := [name for name in events if not issubclass(FROM_SERVER.get(name, EventMessage), EventMessage)]:
            raise ConfigError(f"an event cannot have the type {taken[0]!r}, which is that of another message")
        signals = [
            SignalInfo(name=name, size=s.size, kind=s.kind, centres_hz=centres_hz, labels=s.labels)
            for name, s in pipe.signals.items()
            for centres_hz in [None if s.centres_hz is None else s.centres_hz.tolist()]
        ]
        timing = {"hop_ms": 1000 * grid.hop / grid.rate, "latency_ms": pipe.latency_ms, "first_time": grid.time(0)}
        return cls(signals=tuple(signals), grid=grid, audio=pipe.format, events=events, **timing, **stream)

    def layout(self) -> Layout:
        """How the signals lie in a binary message."""
        return Layout(self.grid, {s.name: () if s.size is None else (s.size,) for s in self.signals}, self.events)


class FramesMessage(ServerMessage):
    type: Literal["frames"] = "frames"
    start: Count
    input_bytes: Count
    signals: dict[str, list[float] | list[list[float]]]


FROM_CLIENT = messages.ANY_CLIENT | realtime.FROM_CLIENT | by_type(Configure)
FROM_SERVER = messages.ANY_SERVER | by_type(Ready, FramesMessage) | dict.fromkeys(_EVENTS, EventMessage)


def frames_as_json(frames: Frames, input_bytes: int) -> str:
    """A `FramesMessage`, without the cost of checking each number. A double holds any float32 exactly."""
    signals = {name: frames[name].tolist() for name in frames}
    return to_json({"type": "frames", "start": frames.start, "input_bytes": input_bytes, "signals": signals}).decode()


def frames_as_binary(frames: Frames, input_bytes: int) -> bytes:
    header = _HEADER.pack(_MAGIC, VERSION, len(frames), frames.start, input_bytes)
    return header + frames.block.astype("<f4", copy=False).tobytes()


def frames_from_binary(data: bytes, layout: Layout) -> tuple[Frames, int]:
    """The frames of a binary message, and the count of input bytes that gave them."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise ServiceError("bad_message", "a binary message does not start with the header of frames")
    _, version, count, start, input_bytes = _HEADER.unpack_from(data)
    if version != VERSION:
        raise ServiceError("bad_message", f"the frames have version {version}; this streamfront reads {VERSION}")
    if len(data) != _HEADER.size + 4 * count * layout.width:
        raise ServiceError("bad_message", f"{len(data)} bytes do not hold {count} frames of {layout.width} values")
    block = np.frombuffer(data, "<f4", offset=_HEADER.size).astype(np.float32)
    return Frames(layout, block, start), input_bytes
