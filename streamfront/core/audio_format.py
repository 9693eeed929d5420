"""The format of a stream's audio: its sample rates, encoding and channels."""

import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streamfront.core.settings import Settings
from streamfront.errors import ConfigError

Encoding = Literal["s16le", "s24le", "s32le", "f32le", "mulaw", "alaw"]

MIN_RATE, MAX_RATE = 4_000, 384_000
MAX_CHANNELS = 32
ARRAY_SIZES = range(2, 9)
MAX_ECHO_DELAY_MS = 3000

WIDTHS = {"s16le": 2, "f32le": 4, "mulaw": 1, "alaw": 1, "u8": 1, "s24le": 3, "s32le": 4, "f64le": 8}
"""The bytes of one sample: in a stream's encodings, and in those that only a WAV header can ask for."""


def _read_channel(given: Any) -> int | tuple[int, ...] | None:
    """One channel's number, or several, from a number, a sequence, or text such as "1,2,3,4"."""
    return _read_numbers("channel", given, MAX_CHANNELS, "several different ones")


def _read_reference_channel(given: Any) -> int | tuple[int, ...] | None:
    """As `_read_channel`, for one or two."""
    return _read_numbers("reference_channel", given, 2, "two different ones for stereo")


def _read_numbers(name: str, given: Any, most: int, several: str) -> int | tuple[int, ...] | None:
    if given is None:
        return None
    is_sequence = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) == 1
    parts = given.split(",") if isinstance(given, str) else given if is_sequence else [given]
    texts = [str(part).strip().removesuffix(".0") for part in parts[: most + 1]]
    numbers = [int(text) for text in texts if text.isascii() and text.isdigit() and len(text) < 10]
    if not 0 < len({*numbers}) == len(parts) <= most:
        wanted = f"a channel's number, counted from 0, or {several}"
        raise ConfigError(f"{name} is {reprlib.repr(given)}: should be {wanted}")
    return numbers[0] if len(numbers) == 1 else tuple(numbers)


def _as_tuple(numbers: int | tuple[int, ...] | None) -> tuple[int, ...]:
    return () if numbers is None else (numbers,) if isinstance(numbers, int) else numbers


Channel = Annotated[int | tuple[int, ...] | None, BeforeValidator(_read_channel)]
ReferenceChannel = Annotated[int | tuple[int, int] | None, BeforeValidator(_read_reference_channel)]
EchoDelayMs = Annotated[float, Field(ge=100, le=MAX_ECHO_DELAY_MS)]


def check_live(normalise: object) -> None:
    """Refuse any way to normalise that a live stream cannot have."""
    if normalise != "running":
        raise ConfigError(
            f'normalise is {reprlib.repr(normalise)}, but a live stream has only "running" statistics; '
            'normalise="recording" is for a whole recording, in extract or /v1/extract'
        )


class ChannelChoice(Settings):
    """Which channels are the microphones and their reference. It can be given before the audio's format is known."""

    channel: Channel = None
    """The microphone's channel, or several microphones', counted from 0. By default, all but the reference's."""
    array: bool | None = Field(default=None, exclude_if=lambda array: array is None)
    """Use 2 to 8 microphones as an array, and do not mix them. Only a listener does so by default."""
    reference_channel: ReferenceChannel = Field(default=None, exclude_if=lambda channel: channel is None)
    """The channel that holds what the loudspeaker was given, for the echo canceller. Stereo has two."""
    max_echo_delay_ms: EchoDelayMs | None = Field(default=None, exclude_if=lambda delay: delay is None)
    """The latest that an echo may come after its reference. It is 3000 unless given, which is the most."""

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> "ChannelChoice":
        """The choice that these options make, whatever else they hold."""
        return ChannelChoice(**{name: options[name] for name in ChannelChoice.model_fields if name in options})

    @property
    def named(self) -> tuple[int, ...]:
        """The numbers that `channel` gives."""
        return _as_tuple(self.channel)

    @property
    def references(self) -> tuple[int, ...]:
        """The numbers of the reference's channels: none, one or two."""
        return _as_tuple(self.reference_channel)

    @property
    def picked(self) -> dict[str, Any]:
        """These settings alone, as options."""
        return {name: getattr(self, name) for name in ChannelChoice.model_fields}

    def applied_to(self, channels: int) -> "AudioFormat":
        """The format of so many channels under this choice. The reference may yet come from elsewhere."""
        options: dict[str, Any] = {**self.picked, "max_echo_delay_ms": None}
        return AudioFormat(channels=channels, **options)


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
        return self.named or tuple(one for one in range(self.channels) if one not in self.references)

    @property
    def arrayed(self) -> tuple[int, ...]:
        """The numbers of the channels that are used as an array: none, if they are mixed."""
        return self.microphones if self.array else ()

    def for_listener(self) -> Self:
        """The same, with a listener's default for `array`."""
        return self.but(array=len(self.microphones) in ARRAY_SIZES) if self.array is None else self

    @property
    def sample_bytes(self) -> int:
        """The bytes of one instant, over all channels."""
        return WIDTHS[self.encoding] * self.channels

    @model_validator(mode="after")
    def _channel_exists(self) -> Self:
        for name, numbers in (("channel", self.microphones), ("reference_channel", self.references)):
            if (number := max(numbers, default=0)) >= self.channels:
                raise ConfigError(f"{name} {number} does not exist: channels is {self.channels}, counted from 0")
        if len(self.references) == self.channels:
            raise ConfigError(f"a reference needs a channel beside the microphone's, but channels is {self.channels}")
        if both := {*self.named} & {*self.references}:
            raise ConfigError(f"channel {min(both)} cannot be both the microphone and the reference")
        if self.array and (count := len(self.microphones)) not in ARRAY_SIZES:
            remedy = "there is only one" if count == 1 else f"there are {count}; pick some with channel"
            raise ConfigError(f"an array has {ARRAY_SIZES[0]} to {ARRAY_SIZES[-1]} microphones, but {remedy}")
        if self.max_echo_delay_ms is not None and not self.references:
            raise ConfigError("max_echo_delay_ms is for the echo canceller, which needs a reference")
        return self
