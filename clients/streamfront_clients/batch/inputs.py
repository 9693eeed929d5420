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
from streamfront.core.audio_format import AudioFormat, ChannelChoice, read_reference_channel, references_in

log = logging.getLogger("streamfront")

PIPE = "-"

Files = Annotated[
    list[str], typer.Argument(metavar="FILE", help="Audio files, folders, a Kaldi wav.scp, or - for a pipe.")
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
    channel: Annotated[int | None, typer.Option(help="Use one channel, counted from 0. Default: their mix.")] = None
    reference_channel: Annotated[
        str | None,
        typer.Option(help="The channel of what the loudspeaker played, or two as 1,2. Its echo goes."),
    ] = None
    max_echo_delay_ms: MaxEchoDelay = None
    sample_rate: Annotated[int | None, typer.Option(help="Read raw PCM, which has no header, at this rate.")] = None
    encoding: Annotated[
        str | None, typer.Option(help="Of raw PCM: s16le (the default), s24le, s32le, f32le, mulaw or alaw.")
    ] = None
    channels: Annotated[int | None, typer.Option(help="Of raw PCM: its interleaved channels. Default: 1.")] = None

    def __post_init__(self) -> None:
        if self.channel in references_in(self.picked["reference_channel"]):
            raise ConfigError(f"channel {self.channel} cannot be both --channel and --reference-channel")
        if not self.raw and (self.encoding, self.channels) != (None, None):
            raise ConfigError("--encoding and --channels describe raw PCM, which needs --sample-rate too")

    @property
    def raw(self) -> AudioFormat | None:
        """What the raw PCM options say, if they were given."""
        if self.sample_rate is None:
            return None
        encoding: Any = (self.encoding or "s16le").lower()
        channels = 1 if self.channels is None else self.channels
        return AudioFormat(sample_rate=self.sample_rate, encoding=encoding, channels=channels)

    @property
    def picked(self) -> dict[str, Any]:
        """The library's options for a whole recording."""
        given = {name: getattr(self, name) for name in ChannelChoice.model_fields}
        return given | {"reference_channel": read_reference_channel(self.reference_channel)}

    @property
    def options(self) -> dict[str, Any]:
        """The library's options for a stream of `blocks`."""
        return self.picked | picked_channels(len(references_in(self.picked["reference_channel"])))

    def open(self, path: str | Path) -> AudioFile:
        """Open a file, or standard input for `-`."""
        source, name = (_standard_input(), "standard input") if str(path) == PIPE else (path, None)
        try:
            file = AudioFile(source, raw=self.raw, name=name, track=self.track)
        except NotAudioError as error:
            raise AudioError(str(error).replace("its sample rate", "its --sample-rate")) from None
        if self.sample_rate not in (None, file.sample_rate):
            log.warning("warning: %s: its header says %d Hz, so --sample-rate is ignored", file.name, file.sample_rate)
        return file

    def blocks(self, file: AudioFile, length: int = BLOCK) -> Blocks:
        return file.heard(length=length, **self.picked)

    def check_source(self, file: str | None, device: str | None) -> None:
        """For a command that reads a file, or else a microphone."""
        if file is not None and device is not None:
            raise ConfigError("give a file or --device, not both")
        if file is None and self != AudioFlags(max_echo_delay_ms=self.max_echo_delay_ms):
            raise ConfigError("--track, --channel, --reference-channel and the raw PCM options apply to a file only")


def stem(path: str) -> str:
    """What outputs that are named after this input are called."""
    return "stdin" if path == PIPE else Path(path).stem


def _standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise AudioError("- reads audio from a pipe, but nothing is piped in")
    return sys.stdin.buffer
