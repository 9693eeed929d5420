"""NumPy's files."""

import zipfile
from typing import IO

import numpy as np

from streamfront.audio.writers.writer import Spool, Writer, matrix
from streamfront.core.frames import Frames

NPZ_VERSION = 1


class NpyWriter(Writer):
    """One float32 array: the signal, or several side by side."""

    def _add(self, frames: Frames) -> None:
        self._spool().append(matrix(frames), "<f4")

    def _end(self) -> None:
        shapes = list(self.layout.shapes.values())
        _write_array(self.file, self._spool(), "<f4", shapes[0] if len(shapes) == 1 else (self.layout.width,))


class NpzWriter(Writer):
    """An array for each signal, with the frames' and the events' times."""

    reserved = ("format_version", "times")

    def _add(self, frames: Frames) -> None:
        for name in frames:
            self._spool(name).append(frames[name], "<f4")
        self._spool("times").append(frames.times, "<f8")
        # Version 1 has these two beside a detector's output, also where the frames come from before 0.3.0.
        detected = ("speech_start", "speech_end") if "speech" in frames or "foreground" in frames else ()
        for kind in dict.fromkeys([*detected, *self.layout.event_types]):
            self._spool(kind).append(np.array([event.time for event in frames.events if event.type == kind]), "<f8")

    def _end(self) -> None:
        shapes = self.layout.shapes
        with zipfile.ZipFile(self.file, "w") as archive:
            for name, spool in self._spools.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    _write_array(member, spool, "<f4" if name in shapes else "<f8", shapes.get(name, ()))
            with archive.open("format_version.npy", "w") as member:
                np.save(member, NPZ_VERSION)


def _write_array(file: IO[bytes], spool: Spool, dtype: str, row_shape: tuple[int, ...]) -> None:
    shape = (spool.rows, *map(int, row_shape))
    np.lib.format.write_array_header_1_0(file, {"descr": dtype, "fortran_order": False, "shape": shape})
    spool.copy_to(file)
