"""What both routes share: the audio's parameters, snapshots, errors, and the form of a text message."""

import base64
import ipaddress
import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BeforeValidator, ConfigDict, Field

from streamfront.core.audio_format import AudioFormat, Encoding
from streamfront.core.grid import Grid
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError, StreamfrontError, unknown

VERSION = 1
SUBPROTOCOL = "streamfront"
TOKEN_SUBPROTOCOL = "streamfront.token."
"""A browser cannot set headers, so it offers this, followed by its token in unpadded base64url."""

WAITING_SUBPROTOCOL = "streamfront.waiting"
"""A client of `/v1/stream` offers this too, if it takes `waiting` messages."""
WARNINGS_SUBPROTOCOL = "streamfront.warnings"
"""A client offers this too, if it takes `warning` messages."""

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

Count = Annotated[int, Field(ge=0, le=1 << 53)]
Names = Annotated[
    tuple[str, ...] | None, BeforeValidator(lambda names: names.split(",") if isinstance(names, str) else names)
]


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


class Commits(Settings):
    """What a listener must remember of a client that ends turns as in OpenAI's Realtime API."""

    only: bool = False
    """No pause ends a turn."""
    padded_s: float = Field(default=0, ge=0)
    """The silence that was added to finish turns at once, which is taken off later times."""


class Saved(Message):
    """The stream after `input_bytes` of input. `data` is the library's snapshot in base64."""

    data: str
    input_bytes: Count | None = None
    wav: WavData | None = None
    coded: Coding | None = None
    commands: Count | None = None
    """How many commands and gaps the stream has taken."""
    packet_ms: float | None = Field(default=None, ge=2.5, le=120)
    """The length of the latest Opus packet, and so of one that is lost."""
    commits: Commits | None = None


class Restore(Saved):
    """Continue from a snapshot."""

    type: Literal["restore"] = "restore"


class Append(Message):
    """Audio as OpenAI's Realtime API takes it: what a binary message would hold, in base64."""

    type: Literal["input_audio_buffer.append"] = "input_audio_buffer.append"
    audio: str
    event_id: str | None = None


class Gap(Message):
    """Bare Opus packets were lost, or left out as silent. With no `ms`, it was one."""

    type: Literal["gap"] = "gap"
    ms: float | None = Field(default=None, ge=0, le=60_000)


class SnapshotRequest(Message):
    type: Literal["snapshot"] = "snapshot"


class Keepalive(Message):
    type: Literal["keepalive"] = "keepalive"


class End(Message):
    type: Literal["end"] = "end"


class ServerMessage(Message):
    """A newer server may add fields, which a client ignores."""

    model_config = ConfigDict(extra="ignore")


class Opened(ServerMessage):
    """What `ready` says on either route."""

    type: Literal["ready"] = "ready"
    version: int = VERSION
    grid: Grid
    audio: AudioFormat
    events: tuple[str, ...] = ()
    """The types of event that this stream can give."""
    input_bytes: Count
    """The input that the stream has already covered: 0, except after `restore`."""
    max_message_bytes: int = Field(ge=1)
    idle_s: float = Field(gt=0)


class EventMessage(ServerMessage):
    """An event of one of the types that `ready` lists."""

    time: float
    """When it happened, in seconds from the start of the stream."""


class Snapshot(Saved, ServerMessage):
    type: Literal["snapshot"] = "snapshot"
    input_bytes: Count

    def as_restore(self) -> Restore:
        return Restore(**{**dict(self), "type": "restore"})


class Waiting(ServerMessage):
    """A first start is still compiling what this stream needs. It comes every 2 s, until `ready` does."""

    type: Literal["waiting"] = "waiting"
    message: str
    kernels: Count
    """How many are left."""


class AudioWarning(ServerMessage):
    """Something is wrong with the audio, such as a faulty channel. The stream goes on."""

    type: Literal["warning"] = "warning"
    message: str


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


ANY_CLIENT = by_type(Restore, Append, Gap, SnapshotRequest, Keepalive, End)
ANY_SERVER = by_type(Snapshot, Waiting, AudioWarning, Done, Error)


def parse(text: str, models: Mapping[str, type[M]]) -> M:
    """Read a text message as one of a route's `FROM_CLIENT` or `FROM_SERVER`."""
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


def from_base64(text: str, code: str, what: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise ServiceError(code, f"{what} is not base64") from None


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def token_subprotocol(token: str) -> str:
    return TOKEN_SUBPROTOCOL + base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")
