"""Kaldi's binary archive of float matrices, and the script file that indexes it."""

import os
import re
import struct

from streamfront.audio.writers.writer import Writer, matrix
from streamfront.core.frames import Frames


class ArkWriter(Writer):
    """One entry: the key, then all signals side by side as a matrix."""

    joinable = True

    def _add(self, frames: Frames) -> None:
        self._spool().append(matrix(frames), "<f4")

    def _end(self) -> None:
        columns = self.layout.width if self.count else 0  # Kaldi refuses a matrix with columns but no rows
        self.file.write(_label(self.key) + b"\0BFM " + struct.pack("<bibi", 4, self.count, 4, columns))
        self._spool().copy_to(self.file)


def kaldi_key(key: str) -> str:
    """`key` as one token: white space would end it."""
    return re.sub(r"[\s\x00-\x1f\x7f]", "_", key)


def scp_line(key: str, ark: str | os.PathLike[str], entry_offset: int) -> bytes:
    """The index line for the entry that begins `entry_offset` bytes into the archive."""
    return b"%s%s:%d\n" % (_label(key), os.fsencode(os.path.abspath(ark)), entry_offset + len(_label(key)))


def _label(key: str) -> bytes:
    return kaldi_key(key).encode(errors="backslashreplace") + b" "
