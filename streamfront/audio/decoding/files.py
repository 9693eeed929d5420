"""The one reader of recordings: from paths, bytes, file objects and pipes, in blocks."""

import io
import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.containers.pipes import Pipe
from streamfront.audio.decoding.ffmpeg import DecoderLimits
from streamfront.audio.decoding.parts import Parts
from streamfront.audio.decoding.problems import ReadReport
from streamfront.audio.decoding.readers import Reader
from streamfront.audio.decoding.stored_format import StoredFormat, describe
from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.audio.recording import BLOCK, Blocks, Recording
from streamfront.audio.resample import Resampler, resample
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import AudioError, printable

log = logging.getLogger("streamfront")

Source = str | os.PathLike[str] | BinaryIO | bytes | bytearray | memoryview


class AudioFile(Recording):
    """An open recording. Use it in a `with` block.

    Either all of its audio is given, on the clock that a player shows, or `warning` says what was not.

    Args:
        source: A path, a file's bytes, or a binary file object, which is read from where it stands and left open.
            WAV and raw PCM from a pipe are read as they arrive; other formats go through a temporary file.
        raw: How to read the source if it has no header.
        name: What messages call the source. By default, its path.
        leash: Limits on decoding it.
    """

    def __init__(
        self,
        source: Source,
        *,
        raw: AudioFormat | None = None,
        name: str | None = None,
        leash: DecoderLimits | None = None,
    ) -> None:
        self.name = printable(name or name_of(source, "the audio"))
        self.warning: str | None = None
        """Set, and logged, once the blocks have come to an end, if anything was left out or looks wrong."""
        self._report = ReadReport()
        with ExitStack() as stack:
            path = None
            if isinstance(source, str | os.PathLike):
                path, source = os.fspath(source), stack.enter_context(open_bytes(source))
            with self._named_errors():
                self._stream, self._limits = _as_stream(source), leash
                self._start = 0 if isinstance(self._stream, Pipe) else self._stream.tell()
                parts = Parts(self._stream, path, self._report, leash)
                self._readers = stack.enter_context(closing(parts.readers(raw)))
                first = next(self._readers)
            self._reader: Reader | None = first
            self.sample_rate, self.channels, self.length = first.sample_rate, first.channels, first.length
            self.is_live, self.encoding = isinstance(self._stream, Pipe) and first.is_plain, first.encoding
            self._owned = stack.pop_all()

    def blocks(self, length: int = BLOCK) -> Blocks:
        """The samples, as `(n, channels)` arrays at full scale 1.0, with `n` up to `length`."""
        report, count = self._report, 0
        with self._named_errors():
            while reader := self._reader:
                for block in self._conformed(reader, length):
                    count += len(block)
                    report.seconds = count / self.sample_rate
                    yield block
                self._reader = next(self._readers, None)
            if report.damaged and not count:
                raise AudioError("; ".join(["truncated or damaged before its first sample", *report.notes]))
        self.report()

    def report(self) -> None:
        """Set and log `warning` for what has been read, if it is new. The end of the blocks does this by itself."""
        if (text := str(self._report)) and self.warning != f"{self.name}: {text}":
            self.warning = f"{self.name}: {text}"
            log.warning("warning: %s", self.warning)

    def note(self, text: str) -> None:
        """Add to the warning that the file gives at its end."""
        self._report.note(text)

    def stored_format(self) -> StoredFormat:
        """Its container, the type of its samples and its tags. Ask before reading the blocks."""
        with self._named_errors():
            return describe(self._stream, self._start, self.encoding, self._limits)

    def close(self) -> None:
        """Stop decoding, and close the file if it was opened here."""
        self._owned.close()

    def _conformed(self, reader: Reader, length: int) -> Blocks:
        """A part's blocks, at the first part's rate and with its channels."""
        blocks = reader.blocks(length)
        if not reader.integers:
            blocks = (self._checked(block, reader) for block in blocks)
        if reader.channels != self.channels:
            blocks = (block.mean(axis=1, keepdims=True).repeat(self.channels, axis=1) for block in blocks)
        if reader.sample_rate != self.sample_rate:
            whole = _resampled(blocks, [Resampler(reader.sample_rate, self.sample_rate) for _ in range(self.channels)])
            blocks = (block[start : start + length] for block in whole for start in range(0, len(block), length))
        return blocks

    def _checked(self, block: NDArray[np.float32], reader: Reader) -> NDArray[np.float32]:
        if block.max() <= MAX_MAGNITUDE and block.min() >= -MAX_MAGNITUDE:
            return block
        if reader.lossy:
            self._report.damaged = True
            return np.nan_to_num(block).clip(-1, 1)
        index = int(np.argmin(np.abs(block) <= MAX_MAGNITUDE))
        seconds = self._report.seconds + index // reader.channels / reader.sample_rate
        value, where = block.flat[index], f"the sample at {seconds:.3f} s"
        if not np.isfinite(value):
            raise AudioError(f"{where} is {'NaN' if np.isnan(value) else 'infinite'}; audio must be finite")
        raise AudioError(
            f"{where} is {value:g}, but full scale is 1.0 and the limit is {MAX_MAGNITUDE:g}; "
            "if the floats are at int16 scale, convert with: ffmpeg -i INPUT -af volume=1/32768 output.wav"
        )

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except AudioError as error:
            raise type(error)(f"{self.name}: {error}") from None
        except OSError as error:
            raise AudioError(f"{self.name}: cannot be read: {error.strerror or error}") from None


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
        is_url = re.match(r"[a-zA-Z][\w+]+:/", os.fspath(path))
        cause = "a URL, not a file; download it first, or pipe it in" if is_url else "no such file"
    except (OSError, ValueError) as error:
        cause = (
            "a folder, not a file" if os.path.isdir(path) else f"cannot be read: {getattr(error, 'strerror', error)}"
        )
    raise AudioError(f"{printable(os.fspath(path))}: {cause}")


def name_of(source: Source, otherwise: str) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else otherwise


def _as_stream(source: Any) -> BinaryIO | Pipe:
    if isinstance(source, bytes | bytearray | memoryview):
        return io.BytesIO(source)
    if isinstance(source, io.TextIOBase):
        raise AudioError("it is open as text; open it with mode 'rb'")
    return source if hasattr(source, "seekable") and source.seekable() else Pipe(source)


def _resampled(blocks: Blocks, resamplers: list[Resampler]) -> Blocks:
    for block in blocks:
        yield np.column_stack([resampler.push(column) for resampler, column in zip(resamplers, block.T, strict=True)])
    yield np.column_stack([resampler.flush() for resampler in resamplers])
