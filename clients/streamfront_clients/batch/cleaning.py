"""The task of `streamfront clean`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, BinaryIO

from streamfront import Cleaner, Config, ConfigError
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers.sound import SOUND_FORMATS
from streamfront.recordings.cleaning import cleaned_blocks, cleaned_writer, keeps_channels, kept_channels
from streamfront_clients.batch.destination import Destination, Format, identity
from streamfront_clients.batch.inputs import AudioFlags
from streamfront_clients.batch.jobs import Job
from streamfront_clients.batch.task import Steps, Task


@dataclass(frozen=True)
class Cleaning(Task):
    formats = tuple(map(Format, SOUND_FORMATS))
    doing, made = "Cleaning", "{:,.1f} s of audio"
    makes_audio = True

    config: Config
    settings: dict[str, Any]
    """The `Cleaner`'s."""
    mono: bool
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
        Cleaner(self.config, **self.settings, **self.audio.trial_options(self.reference is not None))
        for job in jobs if self.reference else ():
            if (identity(job.source) or job.source) == (identity(str(self.reference)) or self.reference):
                raise ConfigError("--reference is the recording itself; give what the loudspeaker played")

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        is_live, seconds = destination.path is None or not output.seekable(), 0.0
        keep = keeps_channels(self.mono, self.keep_format, self.audio.choice)
        options = {**self.settings, "keep_format": keep, "offline": self.offline, **self.audio.picked}
        format = destination.format_for(job).name
        channels = kept_channels(file, self.audio.choice, keep)
        with ExitStack() as stack:
            if self.reference is not None:
                flags = AudioFlags(sample_rate=self.audio.sample_rate, encoding=self.audio.encoding)
                options["reference"] = stack.enter_context(flags.open(self.reference))
            write = stack.enter_context(cleaned_writer(file, output, format, channels, live=is_live))
            for block in cleaned_blocks(file, self.config, **options):
                write(block)
                seconds += len(block) / file.sample_rate
                yield seconds, seconds
