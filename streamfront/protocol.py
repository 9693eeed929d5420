"""The wire protocol of `/v1/stream`: its query, its text messages and its binary frames.

docs/reference/protocol.md describes the conversation.
"""

import base64
import dataclasses
import json
import struct
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field
from pydantic_core import to_json

from streamfront.core.audio_format import AudioFormat, Encoding
from streamfront.core.config import Config
from streamfront.core.frames import Frames, Layout
from streamfront.core.grid import Grid
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError, StreamfrontError, unknown
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET
from streamfront.presets.outputs import complete, endpointing_on, with_audio_options
from streamfront.segmenter import with_endpointer

VERSION = 1
SUBPROTOCOL = "streamfront"
TOKEN_SUBPROTOCOL = "streamfront.token."
"""A browser cannot set headers, so it offers this, followed by its token in unpadded base64url."""

WAITING_SUBPROTOCOL = "streamfront.waiting"
"""A client of `/v1/stream` offers this too, if it takes `waiting` messages."""

APPEND = "input_audio_buffer.append"
OPUS_RATE = 48_000
"""The rate at which Opus is decoded, whatever it was encoded from."""

RESTARTING = 1012
CLOSE_CODES = {
    "bad_request": 1008,
    "bad_message": 1008,
    "bad_config": 1008,
    "bad_snapshot": 1008,
    "bad_audio": 1007,
    "unsupported_audio": 1003,
    "unauthorized": 1008,
    "over_limit": 1008,
    "too_large": 1009,
    "idle": 1008,
    "busy": 1013,
    "restarting": RESTARTING,
    "internal": 1011,
}
"""Each error's `code`, and the close code that follows it."""

_HEADER = struct.Struct("<3sBIQQ")  # magic, version, count, start, input_bytes
_MAGIC = b"SFB"

Count = Annotated[int, Field(ge=0, le=1 << 53)]
Names = Annotated[
    tuple[str, ...] | None, BeforeValidator(lambda names: names.split(",") if isinstance(names, str) else names)
]


def _is_none(value: object) -> bool:
    """A field that released servers would refuse is left out unless it is needed."""
    return value is None


class ServiceError(StreamfrontError):
    """The service refused something, or could not be reached. With `retry_after_s`, a later try may work."""

    def __init__(self, code: str, message: str, retry_after_s: float | None = None) -> None:
        super().__init__(code, message, retry_after_s)
        self.code, self.message, self.retry_after_s = code, message, retry_after_s

    def __str__(self) -> str:
        return self.message


class AudioQuery(AudioFormat):
    """The parameters that the URLs of `/v1/stream` and `/v1/listen` share."""

    encoding: Literal[Encoding, "opus"] = "s16le"  # type: ignore[assignment]
    """How bytes are read. `opus` is one bare packet to a message."""
    max_attenuation_db: float | None = None
    """How far the noise in cleaned audio may be turned down."""
    level_dbfs: float | None = None
    """The level that the speech in cleaned audio is brought to."""

    @property
    def audio(self) -> AudioFormat:
        """The format of the samples, once any Opus has been decoded."""
        decoded: dict[str, Any] = {"encoding": "s16le", "sample_rate": OPUS_RATE} if self.encoding == "opus" else {}
        return AudioFormat(**{name: getattr(self, name) for name in AudioFormat.model_fields} | decoded)

    @property
    def is_text(self) -> bool:
        """Whether frames come back as JSON."""
        return False

    def cleaning(self, config: Config) -> Config:
        """A completed config, with the URL's settings for its cleaned audio."""
        return with_audio_options(config, self.max_attenuation_db, self.level_dbfs)


class Query(AudioQuery):
    """The parameters of a stream's URL."""

    preset: str = DEFAULT_PRESET
    outputs: Names = None
    format: Literal["json", "binary"] = "json"
    endpoint_on: str | None = None
    """The signal that the events follow: `speech` or `foreground`."""
    pause_ms: float | None = None
    """The pause that gives `speech_end`."""

    @property
    def is_text(self) -> bool:
        return self.format == "json"

    def adjusted(self, config: Config, outputs: Sequence[str] | None) -> Config:
        """`config` with these outputs, and with the URL's settings for its cleaner and its endpointer."""
        if self.endpoint_on is None and self.pause_ms is None:
            return self.cleaning(complete(config, outputs, self.audio))
        outputs = [*(config.outputs if outputs is None else outputs), self.endpoint_on or "speech"]
        config = complete(endpointing_on(config, self.endpoint_on), outputs, self.audio)
        return self.cleaning(with_endpointer(config, end_ms=self.pause_ms)[0])


class Message(Settings):
    """A text message."""

    type: str

    def text(self) -> str:
        return self.model_dump_json()


StoredAs = Literal["u8", "s24le", "s32le", "f64le"]
Coding = Literal["opus", "recording"]
"""Bare Opus packets; or WebM, Ogg or MP4."""


class WavData(Settings):
    """What a stream that began with a WAV header must remember of its latest one."""

    stored_as: StoredAs | None = None
    """The samples' type, where it is not one of the pipeline's encodings."""
    ends_at: Count | None = None
    """The count of input bytes at which the samples end, if the header says."""


class Configure(Message):
    """Use this config, as `load_config` takes its settings, in place of the URL's preset."""

    type: Literal["configure"] = "configure"
    config: dict[str, Any]
    outputs: Names = None


class Restore(Message):
    """Continue from a snapshot. The fields are those of the server's `snapshot` message."""

    type: Literal["restore"] = "restore"
    data: str
    input_bytes: Count | None = None
    wav: WavData | None = None
    coded: Coding | None = Field(default=None, exclude_if=_is_none)
    commands: Count | None = Field(default=None, exclude_if=_is_none)


class Append(Message):
    """Audio as OpenAI's Realtime API takes it: what a binary message would hold, in base64."""

    type: Literal["input_audio_buffer.append"] = "input_audio_buffer.append"
    audio: str
    event_id: str | None = None


class SnapshotRequest(Message):
    type: Literal["snapshot"] = "snapshot"


class Keepalive(Message):
    type: Literal["keepalive"] = "keepalive"


class End(Message):
    type: Literal["end"] = "end"


class ServerMessage(Message):
    """A newer server may add fields, which a client ignores."""

    model_config = ConfigDict(extra="ignore")


class SignalInfo(Settings):
    model_config = ConfigDict(extra="ignore")

    name: str
    size: Annotated[int, Field(ge=1)] | None
    """Values per frame; `None` for a single number."""
    kind: str
    centres_hz: tuple[float, ...] | None


class Ready(ServerMessage):
    """What the frames will hold. `signals` is in the order of the binary format."""

    type: Literal["ready"] = "ready"
    version: int = VERSION
    signals: tuple[SignalInfo, ...] = Field(min_length=1)
    hop_ms: float
    latency_ms: float
    first_time: float
    """The centre of frame 0, in seconds."""
    grid: Grid
    audio: AudioFormat
    events: tuple[str, ...] = ()
    """The types of event that this stream can give."""
    input_bytes: Count
    """The input that the stream has already covered: 0, except after `restore`."""
    max_message_bytes: int = Field(ge=1)
    idle_s: float = Field(gt=0)

    @classmethod
    def of(cls, pipe: Pipeline, **stream: Any) -> Self:
        """The message that describes this pipeline."""
        grid, events = pipe.layout.grid, pipe.layout.event_types
        if taken := [name for name in events if not issubclass(FROM_SERVER.get(name, EventMessage), EventMessage)]:
            raise ConfigError(f"an event cannot have the type {taken[0]!r}, which is that of another message")
        if grid.edges == "pad":  # released clients do not know it, and its frames lie where those of `snip` do
            grid = dataclasses.replace(grid, edges="snip")
        signals = [
            SignalInfo(
                name=name, size=s.size, kind=s.kind, centres_hz=None if s.centres_hz is None else s.centres_hz.tolist()
            )
            for name, s in pipe.signals.items()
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


class EventMessage(ServerMessage):
    """An event of one of the types that `ready` lists."""

    time: float
    """When it happened, in seconds from the start of the stream."""


class SpeechEvent(EventMessage):
    """The two events that every client of version 1 knows, whether or not `ready` lists them."""

    type: Literal["speech_start", "speech_end"]


class Snapshot(ServerMessage):
    """The stream after `input_bytes` of input. `data` is the library's snapshot in base64.

    `coded` says how the input is coded, if it is. `commands` counts those that a listener has obeyed.
    """

    type: Literal["snapshot"] = "snapshot"
    data: str
    input_bytes: Count
    wav: WavData | None = None
    coded: Coding | None = Field(default=None, exclude_if=_is_none)
    commands: Count | None = Field(default=None, exclude_if=_is_none)

    def as_restore(self) -> Restore:
        return Restore(**{**dict(self), "type": "restore"})


class Waiting(ServerMessage):
    """A first start is still compiling what this stream needs. It comes every 2 s, until `ready` does."""

    type: Literal["waiting"] = "waiting"
    message: str
    kernels: Count
    """How many are left."""


class Done(ServerMessage):
    type: Literal["done"] = "done"


class Error(ServerMessage):
    type: Literal["error"] = "error"
    code: str
    message: str
    retry_after_s: Annotated[float, Field(ge=0)] | None = None

    @classmethod
    def of(cls, error: ServiceError) -> Self:
        message = error.message[:1000].encode(errors="replace").decode()  # it may quote the client
        return cls(code=error.code, message=message, retry_after_s=error.retry_after_s)


M = TypeVar("M", bound=Message)


def by_type(*models: type[M]) -> dict[str, type[M]]:
    return {name: model for model in models for name in get_args(model.model_fields["type"].annotation)}


FROM_CLIENT = by_type(Configure, Restore, Append, SnapshotRequest, Keepalive, End)
FROM_SERVER = by_type(Ready, FramesMessage, SpeechEvent, Snapshot, Waiting, Done, Error)


def parse(text: str, models: Mapping[str, type[M]]) -> M:
    """Read a text message as one of `FROM_CLIENT` or `FROM_SERVER`."""
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ServiceError("bad_message", f"a text message must be JSON, and audio must be binary: {error}") from None
    if not isinstance(fields, dict) or not isinstance(kind := fields.get("type"), str):
        raise ServiceError("bad_message", 'a text message must be an object with a "type"')
    if kind not in models:
        raise ServiceError("bad_message", unknown("message type", kind, models))
    try:
        return models[kind](**fields)
    except ConfigError as error:
        raise ServiceError("bad_message", f"{kind}: {error}") from None


def token_subprotocol(token: str) -> str:
    return TOKEN_SUBPROTOCOL + base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")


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
