"""The task of `streamfront segment`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from streamfront import Config, ConfigError, Event, Segmenter, Utterance
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers import segments
from streamfront.audio.writers.atomic import spare, write_errors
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
    _numbered: dict[Path, list[Path]] = field(default_factory=dict)

    def check(self, jobs: Sequence[Job], destination: Destination) -> None:
        Segmenter(self.config, **self.options, **self.audio.trial_options())
        for folder in {(self.clips / job.key).parent for job in jobs} if self.clips else ():
            for path in sorted(folder.glob("*.wav")):
                if found := re.fullmatch(r"(.*)-\d{4,}", path.stem, re.DOTALL):
                    self._numbered.setdefault(folder / found[1], []).append(path)
        earlier = {identity(clip): clip for job in jobs for clip in self._earlier_clips(job)}
        for job in (job for job in jobs if (identity(job.source) or ()) in earlier):
            raise ConfigError(f"{job.source} is an input, and a clip would replace it")
        for clip in () if destination.overwrite else earlier.values():
            spare(clip, is_named=False)

    def frame(self, destination: Destination) -> tuple[bytes, bytes, bytes]:
        columns = [*["file"] * destination.is_shared, *segments.COLUMNS, *["clip"] * bool(self.clips)]
        return segments.frame(destination.format.name, columns)

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        for clip in self._earlier_clips(job):
            with write_errors(clip):
                clip.unlink(missing_ok=True)
        count = 0
        for seconds, found in self._found(file):
            for utterance in (item for item in found if isinstance(item, Utterance)):
                count += 1
                record: dict[str, Any] = {"file": job.key} if destination.is_shared else {}
                record |= segments.record_of(utterance)
                if self.clips:
                    record["clip"] = str(path := self.clips / f"{job.key}-{count:04}.wav")
                    with destination.open(path, file.status) as saved:
                        _save(utterance, saved)
                output.write(segments.line(destination.format.name, record, job.key, count))
                if destination.format.name != "json":
                    output.flush()
            yield seconds, count

    def _earlier_clips(self, job: Job) -> list[Path]:
        """A number far past their count is something else, such as a year."""
        paths = self._numbered.get(self.clips / job.key, []) if self.clips else []
        return [path for path in paths if int(path.stem.rpartition("-")[2]) <= max(len(paths), 999)]

    def _found(self, file: AudioFile) -> Iterator[tuple[float, list[Event | Utterance]]]:
        segmenter = Segmenter(self.config, **self.options, **file.stream_options(self.audio.choice))
        seconds = 0.0
        for block in self.audio.blocks(file):
            seconds += len(block) / file.sample_rate
            yield seconds, segmenter.push(block)
        yield seconds, segmenter.flush()


def _save(utterance: Utterance, file: BinaryIO) -> None:
    with wav_writer(file, utterance.sample_rate, 1, "s16le", (), live=False) as write:
        write(utterance.audio.clip(-1, 1 - 2**-15))
