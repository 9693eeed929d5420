"""The one reader of recordings: from paths, bytes, file objects and pipes, in blocks."""

import functools
import io
import itertools
import logging
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from inspect import GEN_RUNNING, getgeneratorstate
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.channels.mixer import Mixer
from streamfront.audio.containers.pipes import Pipe
from streamfront.audio.containers.wav import Samples
from streamfront.audio.decoding.blocks import Block, Opening
from streamfront.audio.decoding.parts import Parts
from streamfront.audio.decoding.problems import ReadReport
from streamfront.audio.metadata.stored_format import StoredFormat
from streamfront.audio.misread import Int32Scale
from streamfront.audio.pcm import MAX_MAGNITUDE, to_floats
from streamfront.audio.recording import BLOCK, Blocks, Recording, resampled
from streamfront.audio.resample import resample
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import AudioError, ConfigError, printable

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
        track: Which audio track to read, counted from 0. By default, the one that a player picks.
        leash: What reads the bytes, if not this process. The service gives a child process under limits.
    """

    def __init__(
        self,
        source: Source,
        *,
        raw: AudioFormat | None = None,
        name: str | None = None,
        track: int | None = None,
        leash: Callable[..., Parts] | None = None,
    ) -> None:
        if track is not None and not (isinstance(track, int | np.integer) and track >= 0):
            raise ConfigError(f"track is {track!r}: should be an audio track's number, counted from 0")
        self.name = printable(name or name_of(source, "the audio"))
        self.warning: str | None = None
        """Set, and logged, once the blocks have come to an end, if anything was left out or looks wrong."""
        self._report, suffix = ReadReport(), os.path.splitext(name_of(source, ""))[1]
        samples = Samples(raw.sample_rate, raw.channels, raw.encoding, raw.sample_bytes) if raw else None
        with ExitStack() as stack:
            if isinstance(source, str | os.PathLike):
                source = stack.enter_context(open_bytes(source))
            self.status = _status(source)
            """That of its file, if it is one on a disk."""
            with self._named_errors():
                stream = _as_stream(source)
                self._parts = (leash or Parts)(stream, printable(f"audio{suffix}"), samples, track, self._report)
                self._items = items = self._parts.read()
                # Another thread may be waiting in it for a pipe, and then it cannot be closed.
                stack.callback(lambda: None if getgeneratorstate(items) == GEN_RUNNING else items.close())
                first = cast(Opening, next(self._items))
                _check_format(first.sample_rate, first.channels)
            self.sample_rate, self.channels, self.length, self.encoding, _ = first
            self.is_live = isinstance(stream, Pipe) and first.is_plain
            self._owned, self._given, self._scale = stack.pop_all(), 0, Int32Scale()

    def blocks(self, length: int = BLOCK) -> Blocks:
        """The samples, as `(n, channels)` arrays at full scale 1.0, with `n` up to `length`."""
        with self._named_errors():
            for (_, rate, channels), run in itertools.groupby(self._stored_blocks(), lambda pair: pair[0]):
                for block in self._conformed((self._floats(stored) for _, stored in run), rate, channels):
                    self._given += len(block)
                    yield from (block[start : start + length] for start in range(0, len(block), length))
            if self._report.damaged and not self._given:
                raise AudioError(
                    "; ".join(["truncated or damaged before its first sample", *self._report.notes.values()])
                )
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
            return self._parts.describe()._replace(encoding=self.encoding)

    def close(self) -> None:
        """Stop decoding, and close the file if it was opened here."""
        self._owned.close()

    def _stored_blocks(self) -> Iterator[tuple[tuple[int, int, int], Block]]:
        """Each after its part's number, its rate and its channels."""
        part = 0
        for item in self._items:
            _check_format(item.sample_rate, item.channels)
            if isinstance(item, Block):
                yield (part, item.sample_rate, item.channels), item
            part += isinstance(item, Opening)

    def _conformed(self, blocks: Blocks, rate: int, channels: int) -> Blocks:
        """A later part's blocks, at the first part's rate and with its channels."""
        if channels != self.channels:
            mix = Mixer(range(channels), rate, self.note).mix
            blocks = (mix(block.T.copy())[:, None].repeat(self.channels, axis=1) for block in blocks)
        return resampled(blocks, rate, self.sample_rate, self.channels)

    def _floats(self, stored: Block) -> NDArray[np.float32]:
        flat, channels = to_floats(stored.data, stored.encoding, big_endian=stored.big_endian), stored.channels
        block = np.ascontiguousarray(flat.reshape(channels, -1).T) if stored.planar else flat.reshape(-1, channels)
        if stored.encoding == "s32le" and not self._scale.is_settled:
            self._scale.check(flat * 2.0**31)
        if stored.encoding[0] != "f" or (block.max() <= MAX_MAGNITUDE and block.min() >= -MAX_MAGNITUDE):
            return block
        if stored.lossy:
            self._report.damaged = True
            return np.nan_to_num(block).clip(-1, 1)
        index = int(np.argmin(np.abs(block) <= MAX_MAGNITUDE))
        seconds = self._given / self.sample_rate + index // channels / stored.sample_rate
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
        except (AudioError, ConfigError) as error:
            raise type(error)(f"{self.name}: {error}") from None
        except OSError as error:
            raise AudioError(f"{self.name}: cannot be read: {error.strerror or error}") from None


def read_mono(source: Source, sample_rate: int, raw: AudioFormat | None = None) -> NDArray[np.float32]:
    """A whole file, mixed down and resampled."""
    with AudioFile(source, raw=raw) as file:
        samples = np.concatenate([np.empty(0, np.float32), *file.mono()])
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


def _status(source: Any) -> os.stat_result | None:
    with suppress(AttributeError, OSError, ValueError):
        return status if stat.S_ISREG((status := os.fstat(source.fileno())).st_mode) else None
    return None


def _as_stream(source: Any) -> BinaryIO | Pipe:
    if isinstance(source, bytes | bytearray | memoryview):
        return io.BytesIO(source)
    if isinstance(source, io.TextIOBase):
        raise AudioError("it is open as text; open it with mode 'rb'")
    return source if hasattr(source, "seekable") and source.seekable() else Pipe(source)


@functools.lru_cache(maxsize=64)
def _check_format(sample_rate: int, channels: int) -> None:
    try:
        AudioFormat(sample_rate=sample_rate, channels=channels)
    except ConfigError as error:
        raise AudioError(f"out of range: {error}") from None
