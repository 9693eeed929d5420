"""The words of a source's recordings, from the lists that its repository holds."""

import csv
import json
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from streamfront.lab.corpus.public.clone import Clone
from streamfront.lab.corpus.public.manifest import Source

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def read_transcripts(clones: Path, source: Source) -> dict[str, str]:
    """Each recording's words, by its name without folder or suffix."""
    if not source.transcripts:
        return {}
    clone = Clone(clones, source.repository, source.transcripts_commit or source.commit)
    lists = clone.read(path for path in clone.paths() if fnmatchcase(path, source.transcripts))
    rows = (row for path, content in lists for row in _rows(path, (content or b"").decode().splitlines()))
    return {PurePosixPath(name).stem: words for name, words in rows}


def _rows(path: str, lines: list[str]) -> Iterator[list[str]]:
    """Each recording's name and its words. Common Voice's columns changed their names after its first release."""
    if delimiter := _DELIMITERS.get(PurePosixPath(path).suffix):
        for row in csv.DictReader(lines, delimiter=delimiter, quoting=csv.QUOTE_NONE):
            yield [row.get("path") or row["filename"], row.get("sentence") or row["text"]]
    elif path.endswith(".json"):
        yield from ([entry["fileName"], entry["transcription"]] for entry in json.loads("".join(lines))["entries"])
    else:
        yield from (line.split(maxsplit=1) for line in lines if len(line.split()) > 1)
