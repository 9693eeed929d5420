"""The format of a stream's audio: its sample rates, encoding and channels."""

import reprlib
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streamfront.core.settings import Settings
from streamfront.errors import ConfigError

Encoding = Literal["s16le", "s24le", "s32le", "f32le", "mulaw", "alaw"]

MIN_RATE, MAX_RATE = 4_000, 384_000
MAX_CHANNELS = 32
MAX_ECHO_DELAY_MS = 3000

WIDTHS = {"s16le": 2, "f32le": 4, "mulaw": 1, "alaw": 1, "u8": 1, "s24le": 3, "s32le": 4, "f64le": 8}
"""The bytes of one sample: in a stream's encodings, and in those that only a WAV header can ask for."""


def read_reference_channel(given: Any) -> int | tuple[int, int] | None:
    """One channel's number, or a pair, from a number, a sequence, or text such as "1,2"."""
    if given is None:
        return None
    parts = given.split(",") if isinstance(given, str) else given if isinstance(given, list | tuple) else [given]
    texts = [str(part).strip().removesuffix(".0") for part in parts[:3]]
    numbers = [int(text) for text in texts if text.isascii() and text.isdigit() and len(text) < 10]
    if not 0 < len({*numbers}) == len(parts) <= 2:
        wanted = "a channel's number, counted from 0, or two different ones for stereo"
        raise ConfigError(f"reference_channel is {reprlib.repr(given)}: should be {wanted}")
    return numbers[0] if len(numbers) == 1 else (numbers[0], numbers[1])


ReferenceChannel = Annotated[int | tuple[int, int] | None, BeforeValidator(read_reference_channel)]
EchoDelayMs = Annotated[float, Field(ge=100, le=MAX_ECHO_DELAY_MS)]


def references_in(reference_channel: ReferenceChannel) -> tuple[int, ...]:
    """The numbers of the reference's channels: none, one or two."""
    read = read_reference_channel(reference_channel)
    return () if read is None else (read,) if isinstance(read, int) else read


def check_live(normalise: object) -> None:
    """Refuse any way to normalise that a live stream cannot have."""
    if normalise != "running":
        raise ConfigError(
            f'normalise is {reprlib.repr(normalise)}, but a live stream has only "running" statistics; '
            'normalise="recording" is for a whole recording, in extract or /v1/extract'
        )


class ChannelChoice(Settings):
    """Which channels are the microphone and its reference. It can be given before the audio's format is known."""

    channel: int | None = Field(default=None, ge=0)
    """The one channel to use in place of their mix, counted from 0."""
    reference_channel: ReferenceChannel = Field(default=None, exclude_if=lambda channel: channel is None)
    """The channel that holds what the loudspeaker was given, for the echo canceller. Stereo has two."""
    max_echo_delay_ms: EchoDelayMs | None = Field(default=None, exclude_if=lambda delay: delay is None)
    """The latest that an echo may come after its reference. It is 3000 unless given, which is the most."""

    @property
    def references(self) -> tuple[int, ...]:
        """The numbers of the reference's channels: none, one or two."""
        channel = self.reference_channel
        return () if channel is None else (channel,) if isinstance(channel, int) else channel

    @property
    def picked(self) -> dict[str, Any]:
        """These settings alone, as options."""
        return {name: getattr(self, name) for name in ChannelChoice.model_fields}


class AudioFormat(ChannelChoice):
    """How a stream's audio arrives, and the rate at which it is analysed."""

    sample_rate: int = Field(default=16_000, ge=MIN_RATE, le=MAX_RATE)
    """The input's rate, in Hz."""
    analysis_rate: int = Field(default=16_000, ge=MIN_RATE, le=MAX_RATE)
    """The rate that the stages run at, in Hz."""
    encoding: Encoding = "s16le"
    """How bytes are read. Arrays carry their own type."""
    channels: int = Field(default=1, ge=1, le=MAX_CHANNELS)
    """How many channels the input has."""

    @model_validator(mode="before")
    @classmethod
    def _is_live(cls, options: Any) -> Any:
        if isinstance(options, dict) and "normalise" in options:
            check_live((options := dict(options)).pop("normalise"))
        return options

    @property
    def microphones(self) -> tuple[int, ...]:
        """The numbers of the channels that are heard."""
        heard = range(self.channels) if self.channel is None else [self.channel]
        return tuple(number for number in heard if number not in self.references)

    @property
    def sample_bytes(self) -> int:
        """The bytes of one instant, over all channels."""
        return WIDTHS[self.encoding] * self.channels

    @model_validator(mode="after")
    def _channel_exists(self) -> Self:
        for name, number in (("channel", self.channel), *(("reference_channel", one) for one in self.references)):
            if number is not None and number >= self.channels:
                raise ConfigError(f"{name} {number} does not exist: channels is {self.channels}, counted from 0")
        if len(self.references) == self.channels:
            raise ConfigError(f"a reference needs a channel beside the microphone's, but channels is {self.channels}")
        if self.channel in self.references:
            raise ConfigError(f"channel {self.channel} cannot be both the microphone and the reference")
        if self.max_echo_delay_ms is not None and not self.references:
            raise ConfigError("max_echo_delay_ms is for the echo canceller, which needs a reference")
        return self
