"""The service's settings. Each is a `STREAMFRONT_` variable, and a flag that `streamfront serve --help` explains."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, DirectoryPath, Field, FilePath, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.core.audio_format import MAX_CHANNELS, MAX_RATE, MIN_RATE
from streamfront.core.config import MAX_STAGES
from streamfront.core.stage import MAX_BANDS, MAX_WINDOW_MS
from streamfront.errors import ConfigError
from streamfront.stages.enhance.particle import MAX_PARTICLES

MIB = 1 << 20


def _names(listed: Any) -> list[str]:
    names = listed.split(",") if isinstance(listed, str) else listed
    return [name.strip().lower().rstrip("/") for name in names if name.strip()]


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_names)]


class ServerSettings(BaseSettings):
    """Arguments win over the environment. Limits that the library also has can only be tightened."""

    model_config = SettingsConfigDict(
        env_prefix="STREAMFRONT_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: int = Field(default=1, ge=1, le=256)
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    log_format: Literal["auto", "text", "json"] = "auto"
    log_level: Literal["info", "warning", "error"] = "info"
    wake_folder: DirectoryPath | None = None
    drain_s: float = Field(default=5, gt=0)

    token: SecretStr | None = None
    allow_anonymous: bool = False
    allowed_hosts: Names = ()
    allowed_origins: Names = ()
    twilio_auth_token: SecretStr | None = None
    twilio_url: str | None = Field(default=None, pattern="^wss://")

    max_streams: int = Field(default=256, ge=1)
    max_uploads: int = Field(default=4, ge=1)
    idle_s: float = Field(default=30, gt=0)
    max_message_bytes: int = Field(default=MIB, ge=1024)
    max_restore_bytes: int = Field(default=12 * MIB, ge=1024)
    max_upload_bytes: int = Field(default=200 * MIB, ge=1)
    max_upload_s: float = Field(default=7200, gt=0)
    min_upload_rate: float = Field(default=1000, gt=0)
    max_decode_s: float = Field(default=300, gt=0, le=86_400)
    max_decoder_bytes: int = Field(default=512 * MIB, ge=1)
    max_result_bytes: int = Field(default=1024 * MIB, ge=1)
    min_sample_rate: int = Field(default=MIN_RATE, ge=MIN_RATE)
    max_sample_rate: int = Field(default=MAX_RATE, ge=MIN_RATE, le=MAX_RATE)
    max_channels: int = Field(default=MAX_CHANNELS, ge=1, le=MAX_CHANNELS)
    max_magnitude: float = Field(default=MAX_MAGNITUDE, ge=1, le=MAX_MAGNITUDE)
    max_stages: int = Field(default=MAX_STAGES, ge=1, le=MAX_STAGES)
    max_phrases: int = Field(default=16, ge=1)
    max_bands: int = Field(default=MAX_BANDS, ge=1, le=MAX_BANDS)
    max_particles: int = Field(default=MAX_PARTICLES, ge=1, le=MAX_PARTICLES)
    max_window_ms: float = Field(default=MAX_WINDOW_MS, gt=0, le=MAX_WINDOW_MS)
    max_cost: float = Field(default=2e9, gt=0)
    max_total_cost: float = Field(default=1.5e10, gt=0)
    max_state_bytes: int = Field(default=720 << 10, ge=1)

    @field_validator("token", "twilio_auth_token")
    @classmethod
    def _stripped(cls, secret: SecretStr | None) -> SecretStr | None:
        """A secret that was read from a file mostly ends in a newline, which no header can carry."""
        return secret and SecretStr(secret.get_secret_value().strip())

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_link(cls, port: Any) -> Any:
        """Kubernetes sets STREAMFRONT_PORT to tcp://ADDRESS in every pod beside a service of our name."""
        return cls.model_fields["port"].default if str(port).startswith("tcp://") else port

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:  # its own text would quote the values, and one may be the token
            problems = (f"{problem['loc'][0]}: {problem['msg']}" for problem in error.errors())
            raise ConfigError("; ".join(problems)) from None
