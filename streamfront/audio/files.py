"""Audio files and pipes, read in blocks."""

from __future__ import annotations

import io
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO, Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from streamfront.audio import wav
from streamfront.audio.containers import CAF, HEAD_BYTES, MP3, WAV, Container, identify
from streamfront.audio.pcm import MAX_MAGNITUDE, AudioFormat
from streamfront.audio.pipes import Pipe, peek, unread
from streamfront.audio.readers import PlainReader, SndfileReader
from streamfront.audio.resample import resample
from streamfront.errors import AudioError, ConfigError

log = logging.getLogger("streamfront")

Source = str | os.PathLike[str] | BinaryIO


class NotAudioError(AudioError):
    """The bytes have no header that we know. They may be raw PCM."""


class UnsupportedFormatError(AudioError):
    """The format is known, but libsndfile does not decode it. ffmpeg may."""

    def __init__(self, name: str, format: str) -> None:
        super().__init__(name, format)
        self.format = format

    def __str__(self) -> str:
        return f"{self.args[0]}: cannot read {self.format}; convert it first, as with: ffmpeg -i INPUT output.flac"


class AudioFile:
    """An open audio file. Use it in a `with` block.

    Args:
        source: A path, or a binary file object, which is read from where it stands and left open.
            WAV and raw PCM from a pipe are read as they arrive; other formats go through a temporary file.
        raw: How to read the source if it has no header.
        name: What messages call the source. By default, its path.
    """

    def __init__(self, source: Source, *, raw: AudioFormat | None = None, name: str | None = None) -> None:
        self.name = name or _name_of(source)
        self.warning: str | None = None
        """Set, and logged, once `blocks` has come to the end of a file that is cut short."""
        self._owned = ExitStack()
        with self._owned:
            try:
                if isinstance(source, str | os.PathLike):
                    source = self._owned.enter_context(open_bytes(source))
                self._reader = self._open(source, raw)
            except OSError as error:
                raise self._error(f"cannot be read: {error.strerror or error}") from None
            self._owned.callback(self._reader.close)
            self.sample_rate, self.channels = self._reader.sample_rate, self._reader.channels
            self._check_format(self.sample_rate, self.channels)
            self._owned = self._owned.pop_all()

    @property
    def duration_s(self) -> float | None:
        """The length that the file claims, if it claims one. Only `blocks` finds the true length."""
        return None if self._reader.length is None else self._reader.length / self.sample_rate

    def blocks(self, length: int = 1 << 16) -> Iterator[NDArray[np.float32]]:
        """The samples, as `(n, channels)` arrays at full scale 1.0, with `n` up to `length`."""
        count = 0
        try:
            for block in self._reader.blocks(length):
                self._check_values(block, count)
                count += len(block)
                yield block
        except OSError as error:
            raise self._error(f"cannot be read: {error.strerror or error}") from None
        if self._reader.cut_short:
            if not count:
                raise self._error("truncated or damaged before its first sample")
            self.warning = f"{self.name}: truncated or damaged; using the {count / self.sample_rate:.2f} s it holds"
            log.warning("warning: %s", self.warning)

    def close(self) -> None:
        self._owned.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, stream: Any, raw: AudioFormat | None) -> PlainReader | SndfileReader:
        if isinstance(stream, io.TextIOBase):
            raise self._error("it is open as text; open it with mode 'rb'")
        if not (hasattr(stream, "seekable") and stream.seekable()):
            stream = Pipe(stream)
        head = peek(stream, HEAD_BYTES)
        if not head:
            raise self._error("it is empty")
        container = identify(head, maybe_raw=raw is not None and not self.name.lower().endswith((".mp3", ".aac")))
        if container is None and raw:
            stored = wav.Samples(raw.sample_rate, raw.channels, raw.encoding, raw.sample_bytes)
            return PlainReader(stream, stored)
        if container is None:
            raise NotAudioError(f"{self.name}: {_explain_unknown(head)}")
        if not container.native:
            raise UnsupportedFormatError(self.name, container.name)
        if container is WAV:
            header, header_bytes = wav.read_header(stream)
            if header:
                self._check_format(header.sample_rate, header.channels)
                if header.encoding:
                    return PlainReader(stream, header)
            unread(stream, header_bytes)
        return self._open_sndfile(stream, container)

    def _open_sndfile(self, stream: Any, container: Container) -> SndfileReader:
        if isinstance(stream, Pipe):
            pipe, stream = stream, self._owned.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(pipe, stream)
            stream.seek(0)
        try:
            return SndfileReader(stream, container)
        except soundfile.LibsndfileError as error:
            reason = error.error_string.rstrip(".")
        if container is CAF or re.search("unimplemented|unsupported|not supported|compress", reason, re.IGNORECASE):
            raise UnsupportedFormatError(self.name, f"this kind of {container.name}")
        detail = "" if container is MP3 else f" ({reason})"  # for MP3, libsndfile says that the file does not exist
        raise self._error(f"this {container.name} file is truncated or damaged in its header{detail}")

    def _check_format(self, sample_rate: int, channels: int) -> None:
        try:
            AudioFormat(sample_rate=sample_rate, channels=channels)
        except ConfigError as error:
            raise self._error(f"out of range: {error}") from None

    def _check_values(self, block: NDArray[np.float32], start: int) -> None:
        if block.max() <= MAX_MAGNITUDE and block.min() >= -MAX_MAGNITUDE:
            return
        index = int(np.argmin(np.abs(block) <= MAX_MAGNITUDE))
        value, where = block.flat[index], f"the sample at {(start + index // self.channels) / self.sample_rate:.3f} s"
        if not np.isfinite(value):
            raise self._error(f"{where} is {'NaN' if np.isnan(value) else 'infinite'}; audio must be finite")
        raise self._error(
            f"{where} is {value:g}, but full scale is 1.0 and the limit is {MAX_MAGNITUDE:g}; "
            "if the floats are at int16 scale, convert with: ffmpeg -i INPUT -af volume=1/32768 output.wav"
        )

    def _error(self, cause: str) -> AudioError:
        return AudioError(f"{self.name}: {cause}")


def read_mono(source: Source, sample_rate: int) -> NDArray[np.float32]:
    """A whole file, mixed down and resampled."""
    with AudioFile(source) as file:
        samples = np.concatenate([np.empty(0, np.float32), *(block.mean(axis=1) for block in file.blocks())])
        return resample(samples, file.sample_rate, sample_rate)


def open_bytes(path: str | os.PathLike[str]) -> BinaryIO:
    """Open an input for reading, or raise an `AudioError` that says why not."""
    try:
        return open(path, "rb")
    except FileNotFoundError:
        cause = "no such file"
    except (OSError, ValueError) as error:
        cause = (
            "a folder, not a file" if os.path.isdir(path) else f"cannot be read: {getattr(error, 'strerror', error)}"
        )
    raise AudioError(f"{os.fspath(path)}: {cause}")


def _name_of(source: Source) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else "the audio"


def _explain_unknown(head: bytes) -> str:
    if head.startswith(b"version https://git-lfs"):
        return "not audio but a Git LFS pointer; run: git lfs pull"
    if head.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        return "not audio but a web page; the download may have failed"
    return "not audio in a known format; if it is raw PCM, give its sample rate"
