"""The format of a stream's audio: its sample rates, encoding and channels."""

from typing import Literal, Self

from pydantic import Field, model_validator

from streamfront.core.settings import Settings
from streamfront.errors import ConfigError

Encoding = Literal["s16le", "f32le", "mulaw", "alaw"]

MIN_RATE, MAX_RATE = 4_000, 384_000
MAX_CHANNELS = 32

WIDTHS = {"s16le": 2, "f32le": 4, "mulaw": 1, "alaw": 1, "u8": 1, "s24le": 3, "s32le": 4, "f64le": 8}
"""The bytes of one sample: in a stream's encodings, and in those that only a WAV header can ask for."""


class AudioFormat(Settings):
    """How a stream's audio arrives, and the rate at which it is analysed."""

    sample_rate: int = Field(default=16_000, ge=MIN_RATE, le=MAX_RATE)
    """The input's rate, in Hz."""
    analysis_rate: int = Field(default=16_000, ge=MIN_RATE, le=MAX_RATE)
    """The rate that the stages run at, in Hz."""
    encoding: Encoding = "s16le"
    """How bytes are read. Arrays carry their own type."""
    channels: int = Field(default=1, ge=1, le=MAX_CHANNELS)
    """How many channels the input has."""
    channel: int | None = Field(default=None, ge=0)
    """The one channel to use in place of their mix, counted from 0."""
    reference_channel: int | None = Field(default=None, ge=0, exclude_if=lambda channel: channel is None)
    """The channel that holds what the loudspeaker was given, for the echo canceller."""

    @property
    def sample_bytes(self) -> int:
        """The bytes of one instant, over all channels."""
        return WIDTHS[self.encoding] * self.channels

    @model_validator(mode="after")
    def _channel_exists(self) -> Self:
        for name in ("channel", "reference_channel"):
            if (number := getattr(self, name)) is not None and number >= self.channels:
                raise ConfigError(f"{name} {number} does not exist: channels is {self.channels}, counted from 0")
        if self.reference_channel is not None and self.channels == 1:
            raise ConfigError("a reference needs a channel beside the microphone's, but channels is 1")
        if self.reference_channel is not None and self.reference_channel == self.channel:
            raise ConfigError(f"channel {self.channel} cannot be both the microphone and the reference")
        return self
