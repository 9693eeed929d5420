"""The command line's one way to open audio: a path or `-`, with or without a header, through ffmpeg if need be."""

from __future__ import annotations

import logging
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from streamfront import AudioError, ConfigError
from streamfront.audio.containers import HEAD_BYTES, WAV, identify
from streamfront.audio.files import AudioFile, NotAudioError, UnsupportedFormatError, open_bytes
from streamfront.audio.pcm import AudioFormat
from streamfront.audio.pipes import Pipe, peek
from streamfront_clients.ffmpeg import FfmpegFile

log = logging.getLogger("streamfront")

PIPE = "-"

_RAW = "Raw PCM"
SampleRate = Annotated[
    int | None, typer.Option("--sample-rate", help="Read input with no header at this rate.", rich_help_panel=_RAW)
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", help="s16le (the default), f32le, mulaw or alaw.", rich_help_panel=_RAW)
]
Channels = Annotated[
    int | None, typer.Option("--channels", help="Interleaved channels. Default: 1.", rich_help_panel=_RAW)
]
Channel = Annotated[int | None, typer.Option("--channel", help="Use one channel, counted from 0. Default: their mix.")]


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


@contextmanager
def open_input(path: str | Path, raw: AudioFormat | None = None) -> Iterator[AudioFile]:
    """Open a file, or standard input for `-`. `raw` applies only to an input with no header."""
    name = "standard input" if str(path) == PIPE else str(path)
    with ExitStack() as stack:
        stream: Any = _standard_input() if str(path) == PIPE else stack.enter_context(open_bytes(path))
        source: Any = path
        if str(path) == PIPE or not stream.seekable():
            source = Pipe(stream)
            if identify(peek(source, HEAD_BYTES), maybe_raw=raw is not None) not in (None, WAV):
                source = _saved(source, Path(stack.enter_context(tempfile.TemporaryDirectory())), name)
        file = stack.enter_context(_open(source, raw, name))
        if raw and raw.sample_rate != file.sample_rate:
            log.warning("warning: %s: its header says %d Hz, so --sample-rate is ignored", name, file.sample_rate)
        yield file


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise AudioError("- reads audio from a pipe, but nothing is piped in")
    return sys.stdin.buffer


def _saved(pipe: Pipe, folder: Path, name: str) -> Path:
    """Compressed formats need to seek: an M4A often has its index at the end."""
    try:
        with open(folder / "input", "wb") as copy:
            shutil.copyfileobj(pipe, copy)
    except OSError as error:
        raise AudioError(f"{name}: cannot be copied to {folder}: {error.strerror}") from None
    return folder / "input"


def _open(source: Any, raw: AudioFormat | None, name: str) -> AudioFile:
    try:
        return AudioFile(source, raw=raw, name=name)
    except NotAudioError as error:
        raise AudioError(str(error).replace("its sample rate", "its --sample-rate")) from None
    except UnsupportedFormatError as error:
        if isinstance(source, Pipe):
            raise
        if not shutil.which("ffmpeg"):
            remedy = "install it, or convert the file to WAV or FLAC"
            raise AudioError(f"{name}: reading {error.format} needs ffmpeg; {remedy}") from None
        return FfmpegFile(source, name, error.format)
