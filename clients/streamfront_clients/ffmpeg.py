"""Formats that libsndfile lacks, decoded by ffmpeg. Only the command line does this."""

from __future__ import annotations

import logging
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from streamfront import AudioError
from streamfront.audio.files import AudioFile

log = logging.getLogger("streamfront")

# Named demuxers and the file protocol alone, so that a playlist in disguise cannot make ffmpeg open anything else.
_DEMUXERS = "mov,matroska,aac,amr,asf,wv,avi,wav,w64,ogg,mp3,flac,aiff,au,caf,nistsphere"
_READ = f"ffmpeg -nostdin -v error -protocol_whitelist file -format_whitelist {_DEMUXERS} -i".split()
_WRITE = ["-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]


class FfmpegFile(AudioFile):
    """A file's first audio track, at its own rate and with its own channels."""

    def __init__(self, path: str | Path, name: str, format: str) -> None:
        with ExitStack() as stack:
            self._messages = stack.enter_context(tempfile.TemporaryFile())
            command = [*_READ, f"file:{os.path.abspath(path)}", *_WRITE]
            self._process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=self._messages)
            stack.enter_context(self._process)
            stack.callback(self._process.kill)
            output = cast(BinaryIO, self._process.stdout)
            if not output.peek(1):  # type: ignore[attr-defined]
                raise AudioError(f"{name}: ffmpeg cannot read {format} from it: {self._complaint()}")
            super().__init__(output, name=name)
            self._owned.enter_context(stack.pop_all())

    def blocks(self, length: int = 1 << 16) -> Iterator[NDArray[np.float32]]:
        yield from super().blocks(length)
        complaint = self._complaint()
        if self._process.returncode:
            raise AudioError(f"{self.name}: ffmpeg stopped early: {complaint or f'status {self._process.returncode}'}")
        if complaint:
            self.warning = f"{self.name}: truncated or damaged; using what it holds (ffmpeg: {complaint})"
            log.warning("warning: %s", self.warning)

    def _complaint(self) -> str:
        """ffmpeg's first message, once it has ended."""
        self._process.wait()
        self._messages.seek(0)
        line = self._messages.readline(300).decode(errors="replace").strip()
        return "it has no audio track" if "matches no streams" in line else re.sub(r"^\[.*?\] ", "", line)
