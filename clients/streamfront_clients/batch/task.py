"""What a command does with each of its recordings."""

from collections.abc import Generator, Sequence
from typing import BinaryIO, ClassVar

from streamfront.audio.decoding.files import AudioFile
from streamfront_clients.batch.destination import Destination, Format
from streamfront_clients.batch.inputs import AudioFlags
from streamfront_clients.batch.jobs import Job

Steps = Generator[tuple[float, float]]
"""After each block: the seconds of audio done, and the amount made."""


class Task:
    formats: ClassVar[tuple[Format, ...]]
    """The first is the default."""
    printed: ClassVar[str | None] = None
    """The default with no `-o`, if that is another."""
    doing: ClassVar[str]
    """For the progress bar."""
    made: ClassVar[str]
    """For the summary, with a place for the amount."""
    makes_audio: ClassVar[bool] = False
    """Whether an output is as private as its input, and so gets its permissions."""

    audio: AudioFlags

    @property
    def other_inputs(self) -> Sequence[str]:
        """What it reads besides the recordings."""
        return ()

    @property
    def follows_input(self) -> bool:
        """Whether each file in an output folder has its input's format, unless one is asked for."""
        return False

    def check(self, jobs: Sequence[Job], destination: Destination) -> None:
        """Refuse a bad setting now, and not once for each file."""
        raise NotImplementedError

    def frame(self, destination: Destination) -> tuple[bytes, bytes, bytes]:
        """What goes before the recordings in a file, between them, and after them."""
        return b"", b"", b""

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        raise NotImplementedError
