"""What Twilio sends to a Media Stream: the signature of its handshake, and its messages."""

import base64
import hmac
import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel
from starlette.datastructures import Headers
from starlette.types import Scope

from streamfront.protocol import ServiceError, from_base64
from streamfront_server.settings import ServerSettings

TrackName = Literal["inbound", "outbound"]


class _Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class _Format(_Part):
    encoding: Literal["audio/x-mulaw"]
    sample_rate: Literal[8000]
    channels: Literal[1]


class Start(_Part):
    call_sid: str
    stream_sid: str
    tracks: list[TrackName] = Field(min_length=1, max_length=2)
    custom_parameters: dict[str, str] = {}
    media_format: _Format

    def given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name, value in self.custom_parameters.items() if name in names}


class Media(_Part):
    track: TrackName = "inbound"
    timestamp: int | None = Field(default=None, ge=0, le=1 << 53)
    """Milliseconds from the start of the stream."""
    payload: str

    def audio(self) -> bytes:
        return from_base64(self.payload, "bad_audio", "the media's payload")


class Dtmf(_Part):
    track: str = "inbound_track"
    digit: str


class Message(_Part):
    event: str
    start: Start | None = None
    media: Media | None = None
    dtmf: Dtmf | None = None


def parse(text: bytes | str) -> Message:
    try:
        return Message.model_validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "message"
        raise ServiceError("bad_message", f"not a Twilio message: {where}: {problem['msg']}") from None


def check_signature(scope: Scope, settings: ServerSettings) -> None:
    """Twilio signs the stream's URL with the account's auth token, by HMAC-SHA1."""
    if not settings.twilio_auth_token:
        return
    headers = Headers(scope=scope)
    if not (offered := headers.get("x-twilio-signature", "").encode("latin-1")):
        raise ServiceError("unauthorized", "this server needs Twilio's signature, in X-Twilio-Signature")
    url = settings.twilio_url or f"wss://{headers.get('host', '')}{scope['path']}"
    key = settings.twilio_auth_token.get_secret_value().encode()
    signatures = (base64.b64encode(hmac.digest(key, spelling.encode(), "sha1")) for spelling in _spellings(url))
    if not any(hmac.compare_digest(offered, signature) for signature in signatures):
        remedy = "check the account's auth token, and set --twilio-url if a proxy changes the URL"
        raise ServiceError("unauthorized", f"Twilio's signature does not fit this request; {remedy}")


def _spellings(url: str) -> set[str]:
    """Twilio's manual warns that it may sign a URL with or without its port, and with a slash at the end."""
    host, slash, path = url.removeprefix("wss://").rstrip("/").partition("/")
    name = re.sub(r":\d+$", "", host)
    return {f"wss://{place}{slash}{path}{end}" for place in (host, name, f"{name}:443") for end in ("", "/")}
