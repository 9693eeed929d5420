"""Run jobs on several threads, and keep their outputs in order. The kernels and decoders release the GIL."""

import io
import logging
import shutil
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import BinaryIO, TypeVar, cast

from streamfront import StreamfrontError
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers.atomic import DiskFullError, OutputError, write_errors
from streamfront.audio.writers.kaldi import scp_line
from streamfront.audio.writers.writer import SPOOL_BYTES
from streamfront_clients.batch.destination import Destination
from streamfront_clients.batch.jobs import Job
from streamfront_clients.batch.task import Task

log = logging.getLogger("streamfront")

T = TypeVar("T")

_HOPELESS = 5  # outputs in a row that cannot be written


class _Stopped(Exception):
    """The run is being abandoned, so a job in flight must not finish its output."""


@dataclass
class Run:
    """One task over any number of recordings."""

    task: Task
    destination: Destination
    workers: int
    amounts: list[float] = field(default_factory=list)
    """What was made of each recording whose output is in place."""
    _stop: threading.Event = field(default_factory=threading.Event)

    def all(self, jobs: Sequence[Job], advance: Callable[[float], None]) -> None:
        """Do every job. One that fails is logged and leaves no output. If no output can be written, that is raised.

        `advance` is told of progress, in files and fractions of a file.
        """
        destination, self._advance = self.destination, advance
        with write_errors(destination.path or "standard output"):
            has_an_ending = self.task.frame(destination)[2] and not destination.is_folder  # so it is no use in part
            if destination.is_shared or destination.index or has_an_ending:
                self._to_archive(jobs)
            else:
                deque(self._in_order(self._to_own_file, jobs), maxlen=0)

    def _to_own_file(self, job: Job) -> None:
        opening, _, ending = self.task.frame(self.destination)
        with self._opened(job) as file, ExitStack() as stack:
            like = file.status if self.task.makes_audio else None
            output = stack.enter_context(self.destination.open(self.destination.file_for(job), like))
            output.write(opening)
            amount = self._work(job, file, output)
            output.write(ending if amount else ending.lstrip())
        self.amounts.append(amount)

    def _to_archive(self, jobs: Sequence[Job]) -> None:
        """An archive is opened at its first entry, so that a run with only failures replaces nothing."""
        path, index_path = self.destination.path, self.destination.index
        opening, separator, ending = self.task.frame(self.destination)
        archive, lines, offset = None, [], 0
        amounts = [] if path else self.amounts  # what was printed cannot be taken back
        with ExitStack() as stack:
            for job, (entry, amount) in stack.enter_context(closing(self._in_order(self._to_entry, jobs))):
                with entry:
                    if not archive:
                        index = stack.enter_context(self.destination.open(index_path)) if index_path else None
                        archive = stack.enter_context(self.destination.open(path))
                        archive.write(opening)
                    lines += [scp_line(job.key, path, offset)] if path and index else []
                    size = entry.seek(0, io.SEEK_END)
                    archive.write(separator if size and offset else b"")
                    offset += size
                    entry.seek(0)
                    shutil.copyfileobj(entry, archive)
                    archive.flush()
                amounts.append(amount)
            if archive:
                archive.write(ending if offset else ending.lstrip())
                if index:
                    index.write(b"".join(sorted(lines)))  # by key in the C locale, as Kaldi demands
                    index.flush()
        self.amounts = amounts

    def _to_entry(self, job: Job) -> tuple[BinaryIO, float]:
        with self._opened(job) as file, ExitStack() as stack:
            entry = cast(BinaryIO, stack.enter_context(tempfile.SpooledTemporaryFile(SPOOL_BYTES)))
            amount = self._work(job, file, entry)
            stack.pop_all()
            return entry, amount

    def _opened(self, job: Job) -> AudioFile:
        try:
            return self.task.audio.open(job.source)
        except StreamfrontError:
            self._advance(1)
            raise

    def _work(self, job: Job, file: AudioFile, output: BinaryIO) -> float:
        shown = amount = 0.0
        try:
            with closing(self.task.write(job, file, output, self.destination)) as steps:
                for seconds, amount in steps:  # noqa: B007
                    if self._stop.is_set():
                        raise _Stopped
                    if file.duration_s:
                        done = min(seconds / file.duration_s, 1)
                        self._advance(done - shown)
                        shown = done
        finally:
            self._advance(1 - shown)
        return amount

    def _in_order(self, work: Callable[[Job], T], jobs: Sequence[Job]) -> Generator[tuple[Job, T], None, None]:
        """The results of the jobs that succeed. Only a few run ahead of the oldest unfinished one."""
        if len(jobs) == 1:  # on this thread, where a signal can break a wait for a pipe
            yield jobs[0], work(jobs[0])
            return
        pending: deque[tuple[Job, Future[T]]] = deque()
        pool, unwritten = ThreadPoolExecutor(self.workers), 0
        try:
            for number, job in enumerate(jobs, 1):
                pending.append((job, pool.submit(work, job)))
                while pending and (number == len(jobs) or len(pending) >= min(16 * self.workers, 128)):
                    oldest, future = pending.popleft()
                    try:
                        yield oldest, future.result()
                        unwritten = 0
                    except StreamfrontError as error:
                        unwritten += isinstance(error, OutputError)
                        if isinstance(error, DiskFullError) or unwritten == _HOPELESS:
                            raise
                        log.error("error: %s", error)
        finally:
            self._stop.set()
            pool.shutdown(cancel_futures=True)
