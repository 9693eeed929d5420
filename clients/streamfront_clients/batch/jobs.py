"""From the command's arguments to jobs, no two of which share a name."""

import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from streamfront import AudioError, ConfigError
from streamfront.audio.decoding.files import open_bytes
from streamfront.audio.decoding.folders import RAW_SUFFIXES, SUFFIXES, audio_files
from streamfront.audio.writers.kaldi import kaldi_key
from streamfront.errors import printable
from streamfront_clients.batch.inputs import PIPE


@dataclass(frozen=True)
class Job:
    """One input, and its name in an archive or under an output folder."""

    source: str
    key: str


def is_a_list(argument: str) -> bool:
    return argument.lower().endswith(".scp") and not os.path.isdir(argument)


def are_several(arguments: Sequence[str]) -> bool:
    """Whether they may stand for more than one recording."""
    return len(arguments) > 1 or os.path.isdir(arguments[0]) or is_a_list(arguments[0])


def find_jobs(arguments: Sequence[str], *, raw: bool) -> tuple[list[Job], list[AudioError], list[Path]]:
    """A job for each file that the arguments name or hold, an error for each folder that gave none, and the files
    that were passed over.

    A key is a file's path below the folder that was named, or its bare name, without the suffix. A list gives
    its own keys.
    """
    jobs: dict[str, Job] = {}
    errors, suffixes = [], SUFFIXES | RAW_SUFFIXES if raw else SUFFIXES
    others: list[Path] = []
    listed = [job for argument in filter(is_a_list, arguments) for job in _listed(argument)]
    for argument in (argument for argument in arguments if not is_a_list(argument)):
        files = {argument: PurePosixPath("stdin" if argument == PIPE else Path(argument).name or "audio")}
        if argument != PIPE and os.path.isdir(argument):
            try:
                found = audio_files(argument, suffixes=suffixes, others=others)
            except AudioError as error:
                errors.append(error)
                continue
            files = {str(path): PurePosixPath(path.relative_to(argument).as_posix()) for path in found}
        for source, name in files.items():
            jobs.setdefault(os.path.abspath(source), Job(source, str(name.parent / name.stem)))
    return _distinct([*listed, *_told_apart(list(jobs.values()))]), errors, others


def _listed(path: str) -> list[Job]:
    """The lines of Kaldi's wav.scp: a key, and a path from the current folder. No command in it is ever run."""
    with open_bytes(path) as file:
        data, jobs = file.read(), []
    try:
        text = data.decode(json.detect_encoding(data), "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if not (words := line.split(maxsplit=1)):
            continue
        key, source, where = words[0], words[-1].rstrip(), f"{printable(path)}, line {number}"
        if source.endswith("|") or source.startswith("|"):
            raise ConfigError(f"{where}: it holds a command, which is never run; save its audio, and list that file")
        if len(words) < 2 or source == PIPE or "\0" in line or re.search(r"\.ark:\d+", source):
            raise ConfigError(f"{where}: should be a key, a space and the path of an audio file")
        if {"", ".", ".."} & {*re.split(r"[/\\]", key)} or Path(key).drive:
            raise ConfigError(f"{where}: the key {key!r} would name a file outside the output folder")
        jobs.append(Job(source, key))
    if not jobs:
        raise ConfigError(f"{printable(path)}: it lists no recordings")
    return jobs


def _told_apart(jobs: list[Job]) -> list[Job]:
    """Lengthen the keys that clash: with the folders in which their files differ, and then with the suffix."""
    for with_suffix in (False, True):
        groups: dict[str, list[int]] = {}
        for index, job in enumerate(jobs):
            groups.setdefault(_folded(job.key), []).append(index)
        for group in (group for group in groups.values() if len(group) > 1):
            paths = [Path(os.path.abspath(jobs[index].source)) for index in group]
            shared = os.path.commonpath([path.parent for path in paths])
            for index, path in zip(group, paths, strict=True):
                key, longer = jobs[index].key, (path.parent / path.stem).relative_to(shared).as_posix()
                jobs[index] = Job(jobs[index].source, key + path.suffix if with_suffix else max(key, longer, key=len))
    return jobs


def _distinct(jobs: list[Job]) -> list[Job]:
    counts = Counter(_folded(job.key) for job in jobs)
    for key in (key for key, count in counts.items() if count > 1):
        first, second, *_ = (job.source for job in jobs if _folded(job.key) == key)
        raise ConfigError(f"{first} and {second} would share the output name {key!r}; rename one")
    return jobs


def _folded(key: str) -> str:
    """Keys that fold alike are the same name to Kaldi, or on the disks of macOS and Windows."""
    return unicodedata.normalize("NFC", kaldi_key(key)).casefold()
