"""HTK's parameter file."""

import struct

from streamfront.audio.writers.writer import Writer, matrix
from streamfront.core.frames import Frames
from streamfront.errors import ConfigError

USER = 9
"""The parameter kind for features that HTK did not compute itself."""

MAX_VALUES = (2**15 - 1) // 4


class HtkWriter(Writer):
    """A big-endian header (frames, hop in units of 100 ns, bytes a frame, kind), then all signals side by side."""

    def _begin(self) -> None:
        if self.layout.width > MAX_VALUES:
            raise ConfigError(f"an HTK frame holds at most {MAX_VALUES} values, not {self.layout.width}")

    def _add(self, frames: Frames) -> None:
        self._spool().append(matrix(frames), ">f4")

    def _end(self) -> None:
        period = round(self.layout.grid.hop_s * 1e7)
        self.file.write(struct.pack(">iihh", self.count, period, 4 * self.layout.width, USER))
        self._spool().copy_to(self.file)
