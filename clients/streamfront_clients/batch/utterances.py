"""The task of `streamfront segment`."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from streamfront import Config, ConfigError, Event, Segmenter, Utterance
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers.atomic import atomic_file
from streamfront.errors import printable
from streamfront_clients.batch.destination import Destination, Format, identity
from streamfront_clients.batch.inputs import Pick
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
    pick: Pick
    clips: Path | None

    def check(self, jobs: Sequence[Job]) -> None:
        Segmenter(self.config, **self.options, **self.pick.options)
        keys = {job.key for job in jobs}
        for job in jobs if self.clips else ():
            key, _, number = job.key.rpartition("-")
            clip = f"{self.clips}/{job.key}.wav"
            if key in keys and re.fullmatch(r"\d{4,}", number) and identity(clip) == identity(job.source):
                raise ConfigError(f"{job.source} is an input, and a clip would replace it")

    def frame(self, destination: Destination) -> tuple[bytes, bytes, bytes]:
        if destination.format.name == "csv":
            columns = ["file"] * destination.is_shared + ["start", "end", "snr_db"] + ["clip"] * bool(self.clips)
            return _csv_row(columns).encode(), b"", b""
        return (b"[", b",", b"\n]\n") if destination.format.name == "json" else (b"", b"", b"")

    def write(self, job: Job, file: AudioFile, output: BinaryIO, destination: Destination) -> Steps:
        count = 0
        for seconds, found in self._found(file):
            for utterance in (item for item in found if isinstance(item, Utterance)):
                count += 1
                record: dict[str, Any] = {"file": job.key} if destination.is_shared else {}
                record |= {"start": round(utterance.start, 3), "end": round(utterance.end, 3)}
                record["snr_db"] = round(utterance.snr_db, 1)
                if self.clips:
                    record["clip"] = str(_save(utterance, self.clips / f"{job.key}-{count:04}.wav"))
                output.write(_line(destination.format.name, record, job.key, count).encode(errors="backslashreplace"))
                if destination.format.name != "json":
                    output.flush()
            yield seconds, count

    def _found(self, file: AudioFile) -> Iterator[tuple[float, list[Event | Utterance]]]:
        segmenter = Segmenter(self.config, sample_rate=file.sample_rate, **self.options, **self.pick.options)
        seconds = 0.0
        for block in self.pick.blocks(file):
            seconds += len(block) / file.sample_rate
            yield seconds, segmenter.push(block)
        yield seconds, segmenter.flush()


def _line(format: str, record: dict[str, Any], key: str, number: int) -> str:
    start, end = record["start"], record["end"]
    match format:
        case "json":
            return f"{',' * (number > 1)}\n  {json.dumps(record)}"
        case "jsonl":
            return f"{json.dumps(record)}\n"
        case "csv":
            return _csv_row([_as_text(value) if isinstance(value, str) else value for value in record.values()])
        case "rttm":
            return f"SPEAKER {_word(key)} 1 {start:.3f} {end - start:.3f} <NA> <NA> speech <NA> <NA>\n"
        case _:
            return f"{start:.3f}\t{end:.3f}\tspeech {number}\n"


def _csv_row(values: Sequence[object]) -> str:
    csv.writer(row := io.StringIO(), lineterminator="\n").writerow(values)
    return row.getvalue()


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return re.sub(r"^(?=\s*[=+\-@])", "'", printable(name))


def _word(name: str) -> str:
    """RTTM's fields have white space between them, so a name cannot hold any."""
    return re.sub(r"\s", "_", "".join(c if c.isprintable() else "_" for c in name))


def _save(utterance: Utterance, path: Path) -> Path:
    samples = np.rint(utterance.audio * 32768).clip(-32768, 32767).astype(np.int16)
    wav = io.BytesIO()  # libsndfile would swallow a disk's error
    soundfile.write(wav, samples, utterance.sample_rate, format="WAV")
    with atomic_file(path) as file:
        file.write(wav.getbuffer())
    return path
