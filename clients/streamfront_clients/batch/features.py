"""The task of `streamfront extract`."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from streamfront import Config
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers import FORMATS, open_writer
from streamfront.extraction import frames_of
from streamfront.recordings.normalising import extractor
from streamfront_clients.batch.destination import Destination, Format
from streamfront_clients.batch.inputs import AudioFlags
from streamfront_clients.batch.jobs import Job
from streamfront_clients.batch.task import Steps, Task

log = logging.getLogger("streamfront")


@dataclass(frozen=True)
class Features(Task):
    formats = tuple(Format(name, writer.text, writer.joinable) for name, writer in FORMATS.items())
    printed, doing, made = "csv", "Extracting", "{:,} frames"

    config: Config
    settings: dict[str, Any]
    """Those of `extract`."""
    audio: AudioFlags

    def check(self, jobs: Sequence[Job], destination: Destination) -> None:
        with extractor(self.config, **self.settings, **self.audio.trial_options()):
            pass

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        with open_writer(output, destination.format.name, key=job.key) as writer:
            for frames in frames_of(file, self.config, **self.settings, **self.audio.picked):
                writer.write(frames)
                yield writer.count * frames.layout.grid.hop_s, writer.count
        if not writer.count:
            log.warning("warning: %s: shorter than one frame, so its output has no rows", file.name)
