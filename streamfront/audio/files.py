"""Audio files, read in blocks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import BinaryIO, Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from streamfront.audio.resample import resample
from streamfront.errors import AudioError

Source = str | os.PathLike[str] | BinaryIO


class AudioFile:
    """An open audio file. Use it in a `with` block."""

    def __init__(self, source: Source) -> None:
        try:
            self._file = soundfile.SoundFile(source)
        except soundfile.LibsndfileError as error:
            raise AudioError(f"{source}: {error.error_string}") from None
        self.sample_rate: int = self._file.samplerate
        self.channels: int = self._file.channels

    def blocks(self, length: int = 1 << 16) -> Iterator[NDArray[np.float32]]:
        """The samples, as `(n, channels)` arrays at full scale 1.0."""
        while len(block := self._file.read(length, "float32", always_2d=True)):
            yield block

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


def read_mono(source: Source, sample_rate: int) -> NDArray[np.float32]:
    """A whole file, mixed down and resampled."""
    with AudioFile(source) as file:
        samples = np.concatenate([np.empty(0, np.float32), *(block.mean(axis=1) for block in file.blocks())])
        return resample(samples, file.sample_rate, sample_rate)
