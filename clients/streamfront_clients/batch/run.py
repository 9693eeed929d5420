"""Run jobs on several threads, and keep their outputs in order. The kernels and decoders release the GIL."""

from __future__ import annotations

import io
import logging
import shutil
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

from streamfront import Config, StreamfrontError
from streamfront.audio.pcm import AudioFormat
from streamfront.extraction import frames_of
from streamfront.writers import open_writer
from streamfront.writers.atomic import atomic_file, write_errors
from streamfront.writers.kaldi import scp_line
from streamfront.writers.writer import SPOOL_BYTES
from streamfront_clients.batch.destination import Destination
from streamfront_clients.batch.jobs import Job
from streamfront_clients.inputs import open_input

log = logging.getLogger("streamfront")

T = TypeVar("T")


class _Stopped(Exception):
    """The run is being abandoned, so a job in flight must not finish its output."""


@dataclass
class Run:
    """One use of `streamfront extract`."""

    config: Config
    options: dict[str, Any]
    """For `Pipeline`."""
    raw: AudioFormat | None
    destination: Destination
    workers: int
    advance: Callable[[float], None]
    """Told of progress, in files and fractions of a file."""
    written: int = 0
    frames: int = 0
    _stop: threading.Event = field(default_factory=threading.Event)

    def all(self, jobs: Sequence[Job]) -> None:
        """Do every job. One that fails is logged and leaves no output."""
        destination = self.destination
        with write_errors(destination.path or "standard output"):
            if destination.is_folder or (len(jobs) == 1 and not destination.index):
                with closing(self._in_order(self._to_own_file, jobs)) as results:
                    for _, count in results:
                        self._tally(count)
            else:
                self._to_archive(jobs)

    def _to_own_file(self, job: Job) -> int:
        return self._extract(job, self.destination.file_for(job) or sys.stdout.buffer)

    def _to_archive(self, jobs: Sequence[Job]) -> None:
        """An archive is opened at its first entry, so that a run with only failures replaces nothing."""
        path, index_path = self.destination.path, self.destination.index
        with ExitStack() as stack:
            archive = index = None
            offset = 0
            for job, (entry, count) in stack.enter_context(closing(self._in_order(self._to_entry, jobs))):
                with entry:
                    if not archive:
                        index = stack.enter_context(atomic_file(index_path)) if index_path else None
                        archive = stack.enter_context(atomic_file(path)) if path else sys.stdout.buffer
                    if index and path:
                        index.write(scp_line(job.key, path, offset))
                    offset += entry.seek(0, io.SEEK_END)
                    entry.seek(0)
                    shutil.copyfileobj(entry, archive)
                    archive.flush()
                self._tally(count)

    def _to_entry(self, job: Job) -> tuple[BinaryIO, int]:
        with ExitStack() as stack:
            entry = cast(BinaryIO, stack.enter_context(tempfile.SpooledTemporaryFile(SPOOL_BYTES)))
            count = self._extract(job, entry)
            stack.pop_all()
            return entry, count

    def _extract(self, job: Job, output: Path | BinaryIO) -> int:
        shown = 0.0
        try:
            with (
                open_input(job.source, self.raw) as file,
                open_writer(output, self.destination.format, key=job.key) as writer,
            ):
                for frames in frames_of(file, self.config, **self.options):
                    if self._stop.is_set():
                        raise _Stopped
                    writer.write(frames)
                    if file.duration_s:
                        done = min(writer.count * frames.layout.grid.hop_s / file.duration_s, 1)
                        self.advance(done - shown)
                        shown = done
        finally:
            self.advance(1 - shown)
        if not writer.count:
            log.warning("warning: %s: shorter than one frame, so its output has no rows", file.name)
        return writer.count

    def _tally(self, frames: int) -> None:
        self.written += 1
        self.frames += frames

    def _in_order(self, work: Callable[[Job], T], jobs: Sequence[Job]) -> Generator[tuple[Job, T], None, None]:
        """The results of the jobs that succeed. Only a few run ahead of the oldest unfinished one."""
        if len(jobs) == 1:  # on this thread, where a signal can break a wait for a pipe
            yield jobs[0], work(jobs[0])
            return
        pending: deque[tuple[Job, Future[T]]] = deque()
        pool = ThreadPoolExecutor(self.workers)
        try:
            for number, job in enumerate(jobs, 1):
                pending.append((job, pool.submit(work, job)))
                while pending and (number == len(jobs) or len(pending) >= min(16 * self.workers, 128)):
                    oldest, future = pending.popleft()
                    try:
                        yield oldest, future.result()
                    except StreamfrontError as error:
                        log.error("error: %s", error)
        finally:
            self._stop.set()
            pool.shutdown(cancel_futures=True)
