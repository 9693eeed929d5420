"""Audio files, written a block at a time in bounded memory. Peaks are limited, never clipped."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from typing import IO, BinaryIO, cast

import numpy as np
import soundfile
from numpy.typing import NDArray

from streamfront.audio.decoding import ffmpeg
from streamfront.audio.decoding.stored_format import StoredFormat
from streamfront.audio.limiter import Limiter
from streamfront.audio.sndfile_callbacks import Callbacks
from streamfront.audio.writers.atomic import OutputError
from streamfront.audio.writers.wav import info_chunk, wav_writer
from streamfront.audio.writers.writer import SPOOL_BYTES
from streamfront.core.audio_format import WIDTHS
from streamfront.errors import ConfigError, printable, unknown

Write = Callable[[NDArray[np.float32]], object]

_FFMPEG = {
    "mp3": "-c:a libmp3lame -q:a 2 -f mp3",
    "m4a": "-c:a aac -b:a {kilobits}k -movflags +faststart -f ipod",
    "opus": "-c:a libopus -b:a {kilobits}k -f opus",
}
SOUND_FORMATS = "wav", "flac", "ogg", *_FFMPEG
"""The last three need ffmpeg."""

_LOSSY_CEILING = 0.89  # a lossy codec overshoots
_KILOBITS = 80  # a second, for each channel
_SNDFILE_TAGS = "title", "copyright", "software", "artist", "comment", "date", "album", "license", "track", "genre"
_PLAIN = StoredFormat()


def check_format(format: str) -> None:
    if format not in SOUND_FORMATS:
        raise ConfigError(unknown("format", format, SOUND_FORMATS))
    if format in _FFMPEG and not ffmpeg.program():
        raise ConfigError(f"writing {format} needs ffmpeg; {ffmpeg.REMEDY}, or write wav, flac or ogg")


@contextmanager
def sound_writer(
    file: BinaryIO, format: str, sample_rate: int, *, live: bool = False, channels: int = 1, like: StoredFormat = _PLAIN
) -> Iterator[Write]:
    """A function that takes the next samples, with a column for each channel if there are several.

    If `live`, the file is never sought in, and a WAV states no length. `like` gives the samples' type and the tags.
    """
    check_format(format)
    blocks, bits = like.blocks if like.container == format else (), 8 * WIDTHS[like.encoding]
    writer: AbstractContextManager[Write]
    if format == "wav":
        writer = wav_writer(file, sample_rate, channels, like.encoding, blocks or info_chunk(like.tags), live)
        ceiling = (
            np.inf if like.encoding[0] == "f" else 1 - 2.0 ** (1 - min(16 if "law" in like.encoding else bits, 24))
        )
    elif format == "flac":
        bits = 16 if "law" in like.encoding else min(bits, 24)
        writer, ceiling = _sndfile(file, format, sample_rate, channels, bits, like, blocks), 1 - 2.0 ** (1 - bits)
    elif format == "ogg":
        writer, ceiling = _sndfile(file, format, sample_rate, channels, None, like, ()), _LOSSY_CEILING
    else:
        writer, ceiling = _ffmpeg(file, format, sample_rate, channels, like), _LOSSY_CEILING
    limiter = Limiter(sample_rate, ceiling, (channels,))
    with writer as write:
        yield lambda samples: write(limiter.push(samples.reshape(-1, channels)))
        write(limiter.flush())
    file.flush()


@contextmanager
def _sndfile(
    file: BinaryIO,
    format: str,
    rate: int,
    channels: int,
    bits: int | None,
    like: StoredFormat,
    blocks: Sequence[tuple[bytes, bytes]],
) -> Iterator[Write]:
    """libsndfile goes back to fill in the length, so it writes to a temporary file."""

    def converted(samples: NDArray[np.float32]) -> NDArray[np.float32 | np.int32]:
        return np.rint(samples * 2 ** (bits - 1)).astype(np.int32) << (32 - bits) if bits else samples

    subtype = bits and ("PCM_S8" if bits == 8 else f"PCM_{bits}")
    with tempfile.SpooledTemporaryFile(SPOOL_BYTES) as spool, closing(Callbacks()) as callbacks:
        try:
            sink = _Sink(spool, callbacks)
            encoder = callbacks.call(lambda: soundfile.SoundFile(sink, "w", rate, channels, subtype, format=format))
        except soundfile.LibsndfileError as error:
            shape = f"audio at {rate} Hz" + f" in {channels} channels" * (channels > 1)
            raise ConfigError(f"{format} cannot hold {shape}; write wav ({error.error_string})") from None
        try:
            for name in filter(like.tags.get, _SNDFILE_TAGS):
                setattr(encoder, name.replace("track", "tracknumber"), like.tags[name])
            yield lambda samples: callbacks.call(lambda: encoder.write(converted(samples)))
        finally:
            callbacks.call(encoder.close)
        spool.seek(0)
        if blocks:
            file.write(_flac_header(spool, blocks))
        shutil.copyfileobj(spool, file)


def _flac_header(flac: IO[bytes], blocks: Sequence[tuple[bytes, bytes]]) -> bytes:
    """Read past a FLAC's metadata, and give its stream's description with these blocks in place of the others."""
    opening = flac.read(42)
    is_last = len(opening) < 42 or opening[4] > 127
    while not is_last:
        header = flac.read(4)
        is_last = header[0] > 127
        flac.read(int.from_bytes(header[1:]))
    kinds = [kind[0] + 128 * (number == len(blocks)) for number, (kind, _) in enumerate(blocks, 1)]
    others = (bytes([kind]) + len(data).to_bytes(3) + data for kind, (_, data) in zip(kinds, blocks, strict=True))
    return opening and b"fLaC\0" + opening[5:] + b"".join(others)


@contextmanager
def _ffmpeg(file: BinaryIO, format: str, rate: int, channels: int, like: StoredFormat) -> Iterator[Write]:
    with ExitStack() as stack, tempfile.TemporaryFile() as log:
        coded, path, shared = ffmpeg.shared_file(stack)
        command = [str(ffmpeg.program()), *f"-loglevel error -y -f f32le -ar {rate} -ac {channels} -i -".split()]
        command += [word for name, text in like.tags.items() for word in ("-metadata", f"{name}={text[:8000]}")]
        command += [*_FFMPEG[format].format(kilobits=_KILOBITS * channels).split(), f"file:{path}"]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log, pass_fds=shared, start_new_session=True)
        pipe = cast(BinaryIO, process.stdin)
        try:
            with suppress(BrokenPipeError), pipe:  # then ffmpeg has said why
                yield lambda samples: pipe.write(samples.tobytes())
        finally:
            status = process.wait()
        if status:
            log.seek(0)
            reason = ffmpeg.crash_in(status) or log.read(300).decode(errors="replace").partition("\n")[0]
            raise OutputError(f"ffmpeg could not write {format}: {printable(reason)}")
        coded.seek(0)
        shutil.copyfileobj(coded, file)


class _Sink:
    def __init__(self, file: IO[bytes], callbacks: Callbacks) -> None:
        self._file, self._attempt, self.tell = file, callbacks.attempt, file.tell

    def write(self, data: bytes) -> int:
        return self._attempt(self._file.write, data, otherwise=len(data))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._attempt(self._file.seek, offset, whence, otherwise=0)
