"""What all formats share."""

import shutil
import tempfile
from pathlib import Path
from typing import IO, Any, BinaryIO, ClassVar

import numpy as np
from numpy.typing import NDArray

from streamfront.core.frames import Frames, Layout
from streamfront.errors import ConfigError, StreamError

SPOOL_BYTES = 1 << 20


class Spool:
    """Rows held back until their count is known: in memory at first, then on disk."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.SpooledTemporaryFile(SPOOL_BYTES, dir=str(folder) if folder else None)  # noqa: SIM115
        self.rows = 0

    def append(self, rows: NDArray[Any], dtype: str) -> None:
        self.append_encoded(rows.astype(dtype, copy=False).tobytes(), len(rows))

    def append_encoded(self, data: bytes, rows: int) -> None:
        self._file.write(data)
        self.rows += rows

    def copy_to(self, file: IO[bytes]) -> None:
        self._file.seek(0)
        shutil.copyfileobj(self._file, file)

    def close(self) -> None:
        self._file.close()


class Writer:
    """Takes one stream's frames in order. `open_writer` makes one."""

    media_type: ClassVar[str] = "application/octet-stream"
    text: ClassVar[bool] = False
    """Whether the format is lines of text, each written as soon as its frame comes."""
    joinable: ClassVar[bool] = False
    """Whether several recordings can follow each other in one file."""
    reserved: ClassVar[tuple[str, ...]] = ()
    """Names that the format uses itself, and so no signal can have."""

    layout: Layout

    def __init__(self, file: BinaryIO, key: str, spool_folder: Path | None = None) -> None:
        self.file, self.key = file, key
        self.count = 0
        """How many frames have been written."""
        self._spool_folder = spool_folder
        self._spools: dict[str, Spool] = {}

    def write(self, frames: Frames) -> None:
        """Add the next frames. The first call, even with none, settles which signals the file has."""
        if not hasattr(self, "layout"):
            for name in set(self.reserved).intersection([*frames, *frames.layout.event_types]):
                raise ConfigError(f"this format cannot hold a signal named {name!r}")
            self.layout = frames.layout
            self._begin()
        if frames.layout.shapes != self.layout.shapes:
            raise StreamError("these frames hold other signals than the ones written so far")
        self._add(frames)
        self.count += len(frames)

    def finish(self) -> None:
        if not hasattr(self, "layout"):
            raise StreamError("no frames came, so there is nothing to write")
        self._end()
        self.file.flush()

    def release(self) -> None:
        for spool in self._spools.values():
            spool.close()

    def _spool(self, name: str = "") -> Spool:
        if name not in self._spools:
            self._spools[name] = Spool(self._spool_folder)
        return self._spools[name]

    def _begin(self) -> None:
        pass

    def _add(self, frames: Frames) -> None:
        raise NotImplementedError

    def _end(self) -> None:
        pass


def matrix(frames: Frames) -> NDArray[np.float32]:
    """All signals side by side, one row a frame."""
    return np.column_stack([frames[name] for name in frames])
