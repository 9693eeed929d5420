"""Lay the manifest's sources out in a data folder, as `public/PART/KIND/SOURCE/[SPEAKER/]CLIP.wav` at 16 kHz.

`PART` is `train`, `validation` or `test`. A source's `SOURCE.json` holds its credit, and is written last, to mark it as
whole.
"""

import csv
import hashlib
import itertools
import json
import re
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import TypeVar

import numpy as np
import soundfile

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import SUFFIXES, audio_files
from streamfront.errors import AudioError, StreamfrontError
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.public.clone import Clone
from streamfront.lab.corpus.public.manifest import Kind, Part, Source
from streamfront.lab.corpus.public.screening import fault
from streamfront.lab.corpus.public.transcripts import read_transcripts

T = TypeVar("T")

RECORD, RECORD_VERSION = "SOURCE.json", 1

_TEST_VOICES = ("voices/test", "read-speech/test")
_CLIENT_ID_LENGTH = 10


def folder_of(data: Path, part: Part, kind: Kind) -> Path:
    """Where a data folder has the sources of one kind."""
    return data / "public" / part / kind


def recordings_of(data: Path, part: Part, kind: Kind) -> list[Path]:
    """The recordings of all the sources of one kind."""
    return [path for source in sources_of(data, part, kind) for path in recordings_in(source)]


def sources_of(data: Path, part: Part, kind: Kind) -> list[Path]:
    """The folders of the sources of one kind that were laid out whole."""
    return [record.parent for record in sorted(folder_of(data, part, kind).glob(f"*/{RECORD}"))]


def recordings_in(source: Path) -> list[Path]:
    return sorted(source.rglob("*.wav"))


def lay_out(sources: Mapping[str, Source], clones: Path, data: Path, report: Callable[[str], None]) -> None:
    """Add each source to `data`. A source that is already there, with the same settings, stays."""
    opened = {name: Clone(clones, source.repository, source.commit) for name, source in sources.items()}
    reserved = _test_speakers(data)
    report(f"Keeping out the {len(reserved)} speakers of {' and '.join(_TEST_VOICES)}")
    for name, source in sources.items():
        folder = folder_of(data, source.part, source.kind) / name
        settings = source.model_dump(exclude_defaults=True)
        record = json.dumps({"version": RECORD_VERSION, **settings, "test_speakers": sorted(reserved)}, indent=1)
        if (folder / RECORD).is_file() and (folder / RECORD).read_text() == record:
            report(f"{name}: already there")
            continue
        if not opened[name].paths(source.folder):
            raise StreamfrontError(f"{source.repository} has no folder {source.folder!r} at commit {source.commit}")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        if source.kind in ("teachers", "arrays"):
            outcome = _copy_files(opened[name], source, folder)
        else:
            outcome = _copy_recordings(opened[name], source, folder, reserved, read_transcripts(clones, source))
        (folder / RECORD).write_text(record)
        report(f"{name}: {outcome}")


def _test_speakers(data: Path) -> set[str]:
    """A test recording's name starts with its speaker's id and a hyphen."""
    folders = [data / name for name in _TEST_VOICES if (data / name).is_dir()]
    return {path.stem.partition("-")[0] for path in audio_files(*folders)}


def _copy_files(clone: Clone, source: Source, folder: Path) -> str:
    paths = [
        path for path in clone.paths(source.folder) if not source.files or _is_recording(PurePosixPath(path), source)
    ]
    for path, content in clone.read(paths):
        if content is None:
            raise StreamfrontError(f"the clone of {source.repository} lacks {path}")
        (folder / PurePosixPath(path).name).write_bytes(content)
    return f"{len(paths)} files"


def _copy_recordings(
    clone: Clone, source: Source, folder: Path, reserved: Collection[str], transcripts: Mapping[str, str]
) -> str:
    """A recording's words, if the source gives any, go into a text file of the same name."""
    speakers, left_out, seconds, kept = _speakers(clone, source), Counter[str](), 0.0, 0
    by_speaker = defaultdict(list)
    for path, speaker in sorted(speakers.items(), key=lambda item: _digest(item[0])):
        if speaker is None or speaker in reserved:
            left_out["by test speakers" if speaker else "by unknown speakers"] += 1
        elif source.transcripts and PurePosixPath(path).stem not in transcripts:
            left_out["without words"] += 1
        else:
            by_speaker[speaker].append(path)
    in_turn = (path for paths in itertools.zip_longest(*by_speaker.values()) for path in paths if path)
    for path, content in clone.read(in_turn):  # speakers take turns, so that a cap costs the fewest voices
        if seconds >= 3600 * source.most_hours:
            break
        try:
            samples = read_mono(content or b"", RATE, source.raw)
            reason = fault(samples, source)
        except AudioError:
            reason = "not in the clone" if content is None else "unreadable"
        if reason:
            left_out[reason] += 1
            continue
        name = re.sub(r"[^\w-]+", "_", PurePosixPath(path).stem)[:80]
        target = folder / (speakers[path] or "") / f"{name}-{_digest(path)[:8]}.wav"
        target.parent.mkdir(exist_ok=True)
        soundfile.write(target, samples / max(np.abs(samples).max(), 1), RATE, "PCM_16")
        if source.transcripts:
            target.with_suffix(".txt").write_text(transcripts[PurePosixPath(path).stem], "utf-8")
        seconds, kept = seconds + len(samples) / RATE, kept + 1
    reasons = ", ".join(f"{count} {reason}" for reason, count in left_out.most_common())
    return f"kept {kept} recordings, {seconds / 3600:.2f} h; left out {reasons or 'none'}"


def _speakers(clone: Clone, source: Source) -> dict[str, str | None]:
    """Each recording's speaker: empty in a source that names none, and `None` where one that does is silent."""
    paths = [path for path in clone.paths(source.folder) if _is_recording(PurePosixPath(path), source)]
    if source.speaker_tables:
        tables = [path for path in clone.paths() if fnmatchcase(path, source.speaker_tables)]
        clients = _clients([content for _, content in clone.read(tables) if content])
        found = [clients.get(PurePosixPath(path).name) for path in paths]
    elif source.speaker_pattern:
        found = [match[1] if (match := re.search(source.speaker_pattern, path)) else None for path in paths]
    else:
        return dict.fromkeys(paths, "")
    ids = (source.speaker_prefix + re.sub(r"\W", "_", speaker) if speaker else None for speaker in found)
    return dict(zip(paths, ids, strict=True))


def _is_recording(path: PurePosixPath, source: Source) -> bool:
    if source.files:
        return any(fnmatchcase(path.name, glob) for glob in source.files.split("|"))
    return path.suffix.lower() in SUFFIXES


def _clients(tables: Sequence[bytes]) -> dict[str, str]:
    """From Common Voice's tables, the start of each clip's anonymous `client_id`."""
    readers = (csv.reader(table.decode().splitlines(), delimiter="\t", quoting=csv.QUOTE_NONE) for table in tables)
    return {row[1]: row[0][:_CLIENT_ID_LENGTH] for reader in readers for row in reader if len(row) > 1}


def _digest(path: str) -> str:
    """A hash of a path, which shuffles recordings alike on every machine."""
    return hashlib.sha256(path.encode(errors="replace")).hexdigest()
