"""Audio files, written a block at a time in bounded memory. Peaks are limited, never clipped."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.metadata.stored_format import StoredFormat
from streamfront.audio.writers.limiter import Limiter
from streamfront.audio.writers.wav import tag_chunks, wav_writer
from streamfront.core.audio_format import WIDTHS
from streamfront.errors import ConfigError, unknown

Write = Callable[[NDArray[np.float32]], object]

SOUND_FORMATS = {
    "wav": "audio/wav",
    "flac": "audio/flac",
    "ogg": "audio/ogg",
    "mp3": "audio/mpeg",
    "m4a": "audio/mp4",
    "opus": "audio/ogg",
}
"""Each one's media type, by a name that is also its suffix."""

_LOSSY_CEILING = 0.89  # a lossy codec overshoots


def check_format(format: str) -> None:
    if format not in SOUND_FORMATS:
        raise ConfigError(unknown("format", format, SOUND_FORMATS))


@contextmanager
def sound_writer(
    file: BinaryIO, format: str, rate: int, channels: int, like: StoredFormat, note: Callable[[str], None], live: bool
) -> Iterator[Write]:
    """A function that takes the next samples, with a column for each channel if there are several.

    `like` gives the samples' type and the tags, and `note` is told of those that the format cannot hold. If `live`,
    the file is never sought in, and a WAV states no length.
    """
    check_format(format)
    like = like if len(like.speakers) == channels else like._replace(speakers=())
    bits = 16 if "law" in like.encoding else min(8 * WIDTHS[like.encoding], 24)
    writer: AbstractContextManager[Write]
    if format == "wav":
        chunks = like.blocks if like.container == "wav" and like.blocks else tag_chunks(like)
        writer = wav_writer(file, rate, channels, like.encoding, chunks, live, like.speakers)
        ceiling = np.inf if like.encoding[0] == "f" else 1 - 2.0 ** (1 - bits)
        lost = like.missing_from(like._replace(blocks=chunks))
    else:
        from streamfront.audio.writers.coded import coded_writer  # PyAV takes a while to import

        coding = "alac" if format == like.container == "m4a" and not like.is_lossy else format
        writer = coded_writer(file, coding, rate, channels, bits := max(bits, 16), like, lost := [])
        ceiling = 1 - 2.0 ** (1 - bits) if coding in ("flac", "alac") else _LOSSY_CEILING
    limiter = Limiter(rate, ceiling, (channels,))
    with writer as write:
        yield lambda samples: write(limiter.push(samples.reshape(-1, channels)))
        write(limiter.flush())
    file.flush()
    if lost:
        note(f"a copy in {format} cannot hold {', '.join(lost[:12])}" + ", and more" * (len(lost) > 12))
