"""Utterances' times as text, in the formats of `streamfront segment`."""

import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from streamfront.errors import printable

MEDIA_TYPES = {
    "json": "application/json",
    "jsonl": "application/jsonl",
    "csv": "text/csv",
    "rttm": "text/plain",
    "audacity": "text/plain",
}
COLUMNS = "start", "end", "snr_db"


def record_of(utterance: Any) -> dict[str, Any]:
    return {"start": round(utterance.start, 3), "end": round(utterance.end, 3), "snr_db": round(utterance.snr_db, 1)}


def frame(format: str, columns: Sequence[str] = COLUMNS) -> tuple[bytes, bytes, bytes]:
    """What comes before the records, between those of two recordings, and after them."""
    if format == "csv":
        return _csv_row(columns).encode(), b"", b""
    return (b"[", b",", b"\n]\n") if format == "json" else (b"", b"", b"")


def line(format: str, record: Mapping[str, Any], key: str, number: int) -> bytes:
    """The record of a recording's utterance, whose `number` counts from 1."""
    start, end = record["start"], record["end"]
    match format:
        case "json":
            text = f"{',' * (number > 1)}\n  {json.dumps(record)}"
        case "jsonl":
            text = f"{json.dumps(record)}\n"
        case "csv":
            text = _csv_row([_as_text(value) if isinstance(value, str) else value for value in record.values()])
        case "rttm":
            text = f"SPEAKER {_word(key)} 1 {start:.3f} {end - start:.3f} <NA> <NA> speech <NA> <NA>\n"
        case _:
            text = f"{start:.3f}\t{end:.3f}\tspeech {number}\n"
    return text.encode(errors="backslashreplace")


def _csv_row(values: Sequence[object]) -> str:
    csv.writer(row := io.StringIO(), lineterminator="\n").writerow(values)
    return row.getvalue()


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    return re.sub(r"^(?=\s*[=+\-@])", "'", printable(name))


def _word(name: str) -> str:
    """RTTM's fields have white space between them, so a name cannot hold any."""
    return re.sub(r"\s", "_", "".join(c if c.isprintable() else "_" for c in name))
