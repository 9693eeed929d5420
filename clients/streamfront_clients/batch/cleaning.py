"""The task of `streamfront clean`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, BinaryIO

from streamfront import Cleaner, Config, ConfigError
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.reference.columns import picked_channels
from streamfront.audio.writers.sound import SOUND_FORMATS, check_format
from streamfront.recordings.cleaning import cleaned_blocks, cleaned_writer, kept_channels
from streamfront_clients.batch.destination import Destination, Format, identity
from streamfront_clients.batch.inputs import AudioFlags, open_input
from streamfront_clients.batch.jobs import Job
from streamfront_clients.batch.task import Steps, Task


@dataclass(frozen=True)
class Cleaning(Task):
    formats = tuple(map(Format, SOUND_FORMATS))
    doing, made = "Cleaning", "{:,.1f} s of audio"

    config: Config
    settings: dict[str, Any]
    """The `Cleaner`'s."""
    keep_format: bool
    offline: bool
    audio: AudioFlags
    reference: str | None

    @property
    def other_inputs(self) -> Sequence[str]:
        return [] if self.reference is None else [self.reference]

    @property
    def follows_input(self) -> bool:
        return self.keep_format

    def check(self, jobs: Sequence[Job], destination: Destination) -> None:
        for format in {destination.format_for(job).name for job in jobs}:
            check_format(format)
        Cleaner(self.config, **self.settings, **self.audio.options | (picked_channels(1) if self.reference else {}))
        for job in jobs if self.reference else ():
            if (identity(job.source) or job.source) == (identity(str(self.reference)) or self.reference):
                raise ConfigError("--reference is the recording itself; give what the loudspeaker played")

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        is_live, seconds = destination.path is None or not output.seekable(), 0.0
        options = {**self.settings, "keep_format": self.keep_format, "offline": self.offline, **self.audio.picked}
        format = destination.format_for(job).name
        channels = kept_channels(file, self.audio.picked["reference_channel"], self.keep_format)
        with ExitStack() as stack:
            if self.reference is not None:
                raw = self.audio.raw and self.audio.raw.but(channels=1)
                options["reference"] = stack.enter_context(open_input(self.reference, raw))
            write = stack.enter_context(cleaned_writer(file, output, format, channels, live=is_live))
            for block in cleaned_blocks(file, self.config, **options):
                write(block)
                seconds += len(block) / file.sample_rate
                yield seconds, seconds
