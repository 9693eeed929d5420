"""The command line's one way to open audio: a path or `-`, with or without a header."""

import logging
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import typer

from streamfront import AudioError, ConfigError
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.decoding.problems import NotAudioError
from streamfront.audio.recording import BLOCK, Blocks
from streamfront.audio.reference.columns import picked_channels
from streamfront.core.audio_format import AudioFormat, ChannelChoice

log = logging.getLogger("streamfront")

PIPE = "-"

Files = Annotated[
    list[str], typer.Argument(metavar="FILE", help="Audio files, folders, a Kaldi wav.scp, or - for a pipe.")
]

Channel = Annotated[
    str | None, typer.Option(help="Use one channel, counted from 0, or several as 1,2,3,4. Default: all.")
]
Array = Annotated[
    bool | None,
    typer.Option("--array/--no-array", help="Use 2 to 8 microphones as an array. Default: only a listener does."),
]
MaxEchoDelay = Annotated[
    float | None, typer.Option(help="The latest that the echo comes after its reference. Default: 3000, the most.")
]


@dataclass(frozen=True)
class AudioFlags:
    """How a command reads its recordings. Each field is an option of every command that takes one of these."""

    track: Annotated[
        int | None, typer.Option(min=0, help="Read this audio track, counted from 0. Default: the one a player picks.")
    ] = None
    channel: Channel = None
    array: Array = None
    reference_channel: Annotated[
        str | None,
        typer.Option(help="The channel of what the loudspeaker played, or two as 1,2. Its echo goes."),
    ] = None
    max_echo_delay_ms: MaxEchoDelay = None
    sample_rate: Annotated[int | None, typer.Option(help="Read raw PCM, which has no header, at this rate.")] = None
    encoding: Annotated[
        str | None, typer.Option(help="Of raw PCM: s16le (the default), s24le, s32le, f32le, mulaw or alaw.")
    ] = None
    channels: Annotated[int | None, typer.Option(help="How many channels raw PCM or a microphone has. Default: 1.")] = (
        None
    )

    def __post_init__(self) -> None:
        if both := {*self.choice.named} & {*self.choice.references}:
            raise ConfigError(f"channel {min(both)} cannot be both --channel and --reference-channel")

    @property
    def raw(self) -> AudioFormat | None:
        """What the raw PCM options say, if they were given."""
        if self.sample_rate is None:
            return None
        encoding: Any = (self.encoding or "s16le").lower()
        channels = 1 if self.channels is None else self.channels
        return AudioFormat(sample_rate=self.sample_rate, encoding=encoding, channels=channels)

    @property
    def choice(self) -> ChannelChoice:
        return ChannelChoice.among(vars(self))

    @property
    def picked(self) -> dict[str, Any]:
        """The library's options for a whole recording."""
        return self.choice.picked

    def trial_options(self, has_reference: bool = False) -> dict[str, Any]:
        """The options of a stream that stands for any file's, to check the other options before one is opened."""
        self._check_raw()
        array = (self.choice.named or (0, 1)) if self.array else ()
        return self.picked | picked_channels(len(self.choice.references) or has_reference, array)

    def open(self, path: str | Path) -> AudioFile:
        """Open a file, or standard input for `-`."""
        self._check_raw()
        source, name = (_standard_input(), "standard input") if str(path) == PIPE else (path, None)
        try:
            file = AudioFile(source, raw=self.raw, name=name, track=self.track)
        except NotAudioError as error:
            raise AudioError(str(error).replace("its sample rate", "its --sample-rate")) from None
        if self.sample_rate not in (None, file.sample_rate):
            log.warning("warning: %s: its header says %d Hz, so --sample-rate is ignored", file.name, file.sample_rate)
        return file

    def blocks(self, file: AudioFile, length: int = BLOCK) -> Blocks:
        return file.heard(self.choice, length)

    def check_source(self, file: str | None, device: str | None) -> None:
        """For a command that reads a file, or else a microphone."""
        if file is not None and device is not None:
            raise ConfigError("give a file or --device, not both")
        if file is None and (self.track, self.sample_rate, self.encoding) != (None, None, None):
            raise ConfigError("--track, --sample-rate and --encoding apply to a file only")

    def recorded(self, sample_rate: int) -> AudioFormat:
        """The format of a microphone's chunks."""
        channels = 1 if self.channels is None else self.channels
        return AudioFormat(sample_rate=sample_rate, channels=channels, **self.picked)

    def _check_raw(self) -> None:
        if not self.raw and (self.encoding, self.channels) != (None, None):
            raise ConfigError("--encoding and --channels describe raw PCM, which needs --sample-rate too")


def stem(path: str) -> str:
    """What outputs that are named after this input are called."""
    return "stdin" if path == PIPE else Path(path).stem


def _standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise AudioError("- reads audio from a pipe, but nothing is piped in")
    return sys.stdin.buffer
