"""The command line's one way to open audio: a path or `-`, with or without a header."""

import logging
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Self

import typer

from streamfront import AudioError, ConfigError
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.decoding.problems import NotAudioError
from streamfront.audio.recording import BLOCK, Blocks
from streamfront.audio.reference.columns import picked_channels
from streamfront.core.audio_format import AudioFormat, read_reference_channel, references_in

log = logging.getLogger("streamfront")

PIPE = "-"

Files = Annotated[list[str], typer.Argument(metavar="FILE", help="Audio files, folders of them, or - for a pipe.")]

_RAW = "Raw PCM"
SampleRate = Annotated[
    int | None, typer.Option("--sample-rate", help="Read input with no header at this rate.", rich_help_panel=_RAW)
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", help="s16le (the default), s24le, s32le, f32le, mulaw or alaw.", rich_help_panel=_RAW),
]
Channels = Annotated[
    int | None, typer.Option("--channels", help="Interleaved channels. Default: 1.", rich_help_panel=_RAW)
]
Channel = Annotated[int | None, typer.Option("--channel", help="Use one channel, counted from 0. Default: their mix.")]
ReferenceChannel = Annotated[
    str | None,
    typer.Option(metavar="N", help="The channel that holds what the loudspeaker played, or two as 1,2. Its echo goes."),
]
MaxEchoDelay = Annotated[
    float | None, typer.Option(help="The latest that the echo comes after its reference, up to 3000. Default: 1000.")
]


@dataclass(frozen=True)
class Pick:
    """Which of a recording's channels are the microphone and the reference, and how far apart they may lie."""

    channel: int | None
    reference_channel: int | tuple[int, int] | None
    max_echo_delay_ms: float | None

    @classmethod
    def of(cls, channel: int | None, reference_channel: str | None, max_echo_delay_ms: float | None) -> Self:
        if channel in references_in(references := read_reference_channel(reference_channel)):
            raise ConfigError(f"channel {channel} cannot be both --channel and --reference-channel")
        return cls(channel, references, max_echo_delay_ms)

    @property
    def options(self) -> dict[str, Any]:
        """For a stream of the channels that were picked."""
        picked = picked_channels(len(references_in(self.reference_channel)))
        return {**picked, "max_echo_delay_ms": self.max_echo_delay_ms}

    def blocks(self, file: AudioFile, length: int = BLOCK) -> Blocks:
        return file.heard(self.channel, self.reference_channel, length, max_echo_delay_ms=self.max_echo_delay_ms)


def stem(path: str) -> str:
    """What outputs that are named after this input are called."""
    return "stdin" if path == PIPE else Path(path).stem


def raw_format(sample_rate: int | None, encoding: str | None = None, channels: int | None = None) -> AudioFormat | None:
    """What the raw PCM options say, if any was given."""
    if sample_rate is not None:
        return AudioFormat(
            sample_rate=sample_rate,
            encoding=(encoding or "s16le").lower(),  # type: ignore[arg-type]
            channels=1 if channels is None else channels,
        )
    if encoding is not None or channels is not None:
        raise ConfigError("--encoding and --channels describe raw PCM, which needs --sample-rate too")
    return None


def open_input(path: str | Path, raw: AudioFormat | None = None) -> AudioFile:
    """Open a file, or standard input for `-`. `raw` applies only to an input with no header."""
    try:
        if str(path) == PIPE:
            file = AudioFile(_standard_input(), raw=raw, name="standard input")
        else:
            file = AudioFile(path, raw=raw)
    except NotAudioError as error:
        raise AudioError(str(error).replace("its sample rate", "its --sample-rate")) from None
    if raw and raw.sample_rate != file.sample_rate:
        log.warning("warning: %s: its header says %d Hz, so --sample-rate is ignored", file.name, file.sample_rate)
    return file


def _standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise AudioError("- reads audio from a pipe, but nothing is piped in")
    return sys.stdin.buffer
