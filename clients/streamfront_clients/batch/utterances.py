"""The task of `streamfront segment`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from streamfront import Config, ConfigError, Event, Segmenter, Utterance
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers import segments
from streamfront.audio.writers.atomic import atomic_file
from streamfront.audio.writers.wav import wav_writer
from streamfront_clients.batch.destination import Destination, Format, identity
from streamfront_clients.batch.inputs import AudioFlags
from streamfront_clients.batch.jobs import Job
from streamfront_clients.batch.task import Steps, Task


@dataclass(frozen=True)
class Utterances(Task):
    formats = (
        Format("json", text=True, joinable=True),
        Format("jsonl", text=True, joinable=True),
        Format("csv", text=True, joinable=True),
        Format("rttm", text=True, joinable=True),
        Format("audacity", text=True, other_suffix="txt"),
    )
    doing, made = "Segmenting", "{:,} utterances"

    config: Config
    options: dict[str, Any]
    """For `Segmenter`."""
    audio: AudioFlags
    clips: Path | None

    def check(self, jobs: Sequence[Job], destination: Destination) -> None:
        Segmenter(self.config, **self.options, **self.audio.options)
        keys = {job.key for job in jobs}
        for job in jobs if self.clips else ():
            key, _, number = job.key.rpartition("-")
            clip = f"{self.clips}/{job.key}.wav"
            if key in keys and re.fullmatch(r"\d{4,}", number) and identity(clip) == identity(job.source):
                raise ConfigError(f"{job.source} is an input, and a clip would replace it")

    def frame(self, destination: Destination) -> tuple[bytes, bytes, bytes]:
        columns = [*["file"] * destination.is_shared, *segments.COLUMNS, *["clip"] * bool(self.clips)]
        return segments.frame(destination.format.name, columns)

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        count = 0
        for seconds, found in self._found(file):
            for utterance in (item for item in found if isinstance(item, Utterance)):
                count += 1
                record: dict[str, Any] = {"file": job.key} if destination.is_shared else {}
                record |= segments.record_of(utterance)
                if self.clips:
                    record["clip"] = str(_save(utterance, self.clips / f"{job.key}-{count:04}.wav"))
                output.write(segments.line(destination.format.name, record, job.key, count))
                if destination.format.name != "json":
                    output.flush()
            yield seconds, count

    def _found(self, file: AudioFile) -> Iterator[tuple[float, list[Event | Utterance]]]:
        segmenter = Segmenter(self.config, sample_rate=file.sample_rate, **self.options, **self.audio.options)
        seconds = 0.0
        for block in self.audio.blocks(file):
            seconds += len(block) / file.sample_rate
            yield seconds, segmenter.push(block)
        yield seconds, segmenter.flush()


def _save(utterance: Utterance, path: Path) -> Path:
    with atomic_file(path) as file, wav_writer(file, utterance.sample_rate, 1, "s16le", (), live=False) as write:
        write(utterance.audio.clip(-1, 1 - 2**-15))
    return path
