"""An upload's decoder: a child process under limits, so that a crash or a hang costs that upload alone.

The child runs this file by its path, and so imports nothing of the server.
"""

import io
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Generator
from contextlib import suppress
from typing import IO, Any, BinaryIO, cast

from streamfront.audio.containers import wav
from streamfront.audio.containers.identify import SEARCH_BYTES, WAV, locate
from streamfront.audio.containers.pipes import peek, remaining, skip_to
from streamfront.audio.decoding.blocks import Block, Opening
from streamfront.audio.decoding.parts import Parts
from streamfront.audio.decoding.problems import ReadReport
from streamfront.audio.metadata.stored_format import StoredFormat
from streamfront.errors import AudioError, StreamfrontError


class Leash:
    """An `AudioFile`'s leash. The limits hold on Linux, and `stop` works from any thread."""

    def __init__(self, *, memory_bytes: int, cpu_s: int) -> None:
        self._limits, self._stopped = (str(memory_bytes), str(cpu_s)), False
        self._process: subprocess.Popen[bytes] | None = None

    def __call__(
        self, upload: BinaryIO, name: str, raw: wav.Samples | None, track: int | None, report: ReadReport
    ) -> Any:
        if _is_only_samples(upload, raw):
            return Parts(upload, name, raw, track, report)
        if getattr(sys, "frozen", False):
            raise AudioError("a frozen server cannot start a decoder; send plain WAV or raw PCM")
        self._upload, self._report, self._job = upload, report, pickle.dumps((name, raw, track)).hex()
        return self

    def read(self) -> Generator[Opening | Block]:
        variables = {
            name: value for name, value in os.environ.items() if not name.startswith("STREAMFRONT_")
        }  # no token
        os.lseek(self._upload.fileno(), 0, os.SEEK_SET)
        with subprocess.Popen(
            [sys.executable, "-P", __file__, self._job, *self._limits],
            stdin=self._upload,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=variables | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # the terminal's Ctrl-C is the server's to act on
        ) as process:
            self._process = process
            try:
                opening, self._stored = self._receive(process), self._receive(process)
                yield opening
                yield from iter(lambda: self._receive(process), None)
            finally:
                process.kill()

    def describe(self) -> StoredFormat:
        return self._stored

    def stop(self) -> None:
        self._stopped = True
        if self._process:
            self._process.kill()

    def _receive(self, process: subprocess.Popen[bytes]) -> Any:
        if self._stopped:
            raise AudioError("its decoding was stopped")
        try:
            item, report = pickle.load(cast(IO[bytes], process.stdout))
        except (EOFError, pickle.UnpicklingError):
            cause = signal.strsignal(-status) if (status := process.wait()) < 0 else f"status {status}"
            raise AudioError(f"its decoder stopped early: {cause}") from None
        self._report.seconds, self._report.damaged = report.seconds, self._report.damaged | report.damaged
        self._report.notes |= report.notes
        if isinstance(item, StreamfrontError):
            raise item
        return item


def _is_only_samples(upload: BinaryIO, raw: wav.Samples | None) -> bool:
    """Whether it is raw PCM or one plain WAV, with nothing in it that would reach FFmpeg."""
    found = locate(peek(upload, SEARCH_BYTES))
    stored, header = wav.read_header(upload) if found == (WAV, 0) else (None if found else raw, b"")
    is_plain = stored and stored.encoding and b"id3 " not in header.lower()
    if stored and is_plain and (stored.size is None or stored.size + 1 >= (remaining(upload) or 0)):
        skip_to(upload, rb"RIFF....WAVE")
    is_only_samples = bool(is_plain) and not remaining(upload)
    upload.seek(0)
    return is_only_samples


def _decode(job: str, memory_bytes: str, cpu_s: str) -> None:
    """The child. Its limit on time holds even if the server is killed."""
    if sys.platform == "linux":
        import resource

        for kind, most in (resource.RLIMIT_DATA, memory_bytes), (resource.RLIMIT_CPU, cpu_s), (resource.RLIMIT_CORE, 0):
            with suppress(ValueError):  # it has a tighter limit
                resource.setrlimit(kind, (int(most), int(most)))

    def send(item: object) -> None:
        pickle.dump((item, report), sys.stdout.buffer)
        sys.stdout.buffer.flush()

    name, raw, track = pickle.loads(bytes.fromhex(job))
    parts = Parts(io.BufferedReader(io.FileIO(0)), name, raw, track, report := ReadReport())
    try:
        send(next(items := parts.read()))
        send(parts.describe())
        for item in items:
            send(item)
        send(None)
    except StreamfrontError as error:
        send(error)
    except MemoryError:
        send(AudioError("its decoder ran out of memory"))


if __name__ == "__main__":
    _decode(*sys.argv[1:])
