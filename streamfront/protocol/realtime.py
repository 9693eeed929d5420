"""What clients of OpenAI's Realtime API send beside their audio, in both its beta and its final spelling."""

from typing import Any, Literal

from pydantic import AliasChoices, AliasPath, ConfigDict, Field, field_validator

from streamfront.core.audio_format import MAX_RATE, MIN_RATE, Encoding
from streamfront.core.settings import Settings
from streamfront.protocol.messages import Message, ServerMessage, by_type

PCM_RATE, G711_RATE = 24_000, 8000
FORMATS: dict[Encoding, tuple[str, str]] = {
    "s16le": ("pcm16", "audio/pcm"),
    "mulaw": ("g711_ulaw", "audio/pcmu"),
    "alaw": ("g711_alaw", "audio/pcma"),
}
"""The beta's name of each encoding, and the final one."""


class _Part(Settings):
    """It may hold much that only a language model has a use for."""

    model_config = ConfigDict(extra="ignore")


class Format(_Part):
    type: Literal["pcm16", "audio/pcm", "g711_ulaw", "audio/pcmu", "g711_alaw", "audio/pcma"] = "audio/pcm"
    rate: int | None = Field(default=None, ge=MIN_RATE, le=MAX_RATE)

    @property
    def encoding(self) -> Encoding:
        return next(encoding for encoding, names in FORMATS.items() if self.type in names)


class TurnDetection(_Part):
    type: str = "server_vad"
    silence_duration_ms: float | None = None
    prefix_padding_ms: float | None = None


def _either(beta: str, final: str) -> Any:
    return Field(default=None, validation_alias=AliasChoices(beta, AliasPath("audio", "input", final)))


class SessionSettings(_Part):
    format: Format | None = _either("input_audio_format", "format")
    turn_detection: TurnDetection | None = _either("turn_detection", "turn_detection")
    """If it is given as null, only a commit ends a turn."""

    @field_validator("format", mode="before")
    @classmethod
    def _by_name(cls, format: Any) -> Any:
        return {"type": format} if isinstance(format, str) else format


class ClientEvent(Message, _Part):
    model_config = _Part.model_config
    event_id: str | None = None


class SessionUpdate(ClientEvent):
    type: Literal["session.update", "transcription_session.update"]
    session: SessionSettings


class Commit(ClientEvent):
    type: Literal["input_audio_buffer.commit"]


class Clear(ClientEvent):
    type: Literal["input_audio_buffer.clear"]


class ForTheModel(ClientEvent):
    """These ask something of a language model, and the service has none."""

    type: Literal[
        "response.create",
        "response.cancel",
        "conversation.item.create",
        "conversation.item.retrieve",
        "conversation.item.truncate",
        "conversation.item.delete",
        "output_audio_buffer.clear",
    ]


class ServerEvent(ServerMessage):
    """The answer to a `ClientEvent`, with the fields that OpenAI gives its type."""

    model_config = ConfigDict(extra="allow")
    event_id: str


FROM_CLIENT = by_type(SessionUpdate, Commit, Clear, ForTheModel)
