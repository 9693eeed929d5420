"""The task of `streamfront extract`."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import BinaryIO

from streamfront import Config, Pipeline
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers import FORMATS, open_writer
from streamfront.extraction import frames_of
from streamfront_clients.batch.destination import Destination, Format
from streamfront_clients.batch.inputs import Pick
from streamfront_clients.batch.jobs import Job
from streamfront_clients.batch.task import Steps, Task

log = logging.getLogger("streamfront")


@dataclass(frozen=True)
class Features(Task):
    formats = tuple(Format(name, writer.text, writer.joinable) for name, writer in FORMATS.items())
    printed, doing, made = "csv", "Extracting", "{:,} frames"

    config: Config
    outputs: list[str] | None
    analysis_rate: int
    pick: Pick

    def check(self, jobs: Sequence[Job]) -> None:
        Pipeline(self.config, outputs=self.outputs, analysis_rate=self.analysis_rate, **self.pick.options)

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        with open_writer(output, destination.format.name, key=job.key) as writer:
            for frames in frames_of(
                file, self.config, outputs=self.outputs, analysis_rate=self.analysis_rate, **asdict(self.pick)
            ):
                writer.write(frames)
                yield writer.count * frames.layout.grid.hop_s, writer.count
        if not writer.count:
            log.warning("warning: %s: shorter than one frame, so its output has no rows", file.name)
