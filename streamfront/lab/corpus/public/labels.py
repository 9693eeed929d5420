"""Where each public recording holds speech, by a vote of a teacher and the energy rule. These are model-labelled.

The rule finds edges well, but takes a breath or a bump beside a word for speech. FireRedVAD does not.
"""

import json
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from streamfront.audio.writers.atomic import atomic_file
from streamfront.errors import StreamfrontError
from streamfront.lab.corpus.activity import HOP, RATE, Flags, activity, runs
from streamfront.lab.corpus.mixing import Samples, at_level
from streamfront.lab.corpus.public.layout import folder_of, recordings_in, sources_of
from streamfront.lab.corpus.public.manifest import PARTS, SPOKEN
from streamfront.lab.corpus.teachers import TEACHING_LEVEL_DB, FireRed

LABELS, LABELS_VERSION = "LABELS.json", 1
"""A source's file of labels. It gives each recording's spans of speech, in frames of 10 ms."""

Spans = list[list[int]]

_MOST_RECORDINGS = 1800
"""Of a larger source, an even sample is labelled. The teacher is slow, and training draws no more than that."""


def write_labels(data: Path, report: Callable[[str], None]) -> None:
    """Label each source of speech that has no labels yet."""
    for source in (source for part in PARTS for kind in SPOKEN for source in sources_of(data, part, kind)):
        if (source / LABELS).is_file():
            continue
        firered = FireRed(folder_of(data, "train", "teachers") / "firered")
        paths = recordings_in(source)
        spans = {
            path.relative_to(source).as_posix(): runs(vote(read_samples(path), firered)).tolist()
            for path in paths[:: math.ceil(len(paths) / _MOST_RECORDINGS) or 1]
        }
        with atomic_file(source / LABELS) as file:
            file.write(json.dumps({"version": LABELS_VERSION, "speech": spans}).encode())
        report(f"{source.name}: labelled {len(spans)} recordings")


def read_labels(source: Path) -> dict[Path, Spans]:
    """The spans of speech in each of a source's recordings that has any."""
    try:
        labels = json.loads((source / LABELS).read_text())
        if labels["version"] != LABELS_VERSION:
            raise ValueError(f"it has version {labels['version']}, and this streamfront reads {LABELS_VERSION}")
        return {source / name: spans for name, spans in sorted(labels["speech"].items()) if spans}
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        reason = getattr(error, "strerror", error)
        raise StreamfrontError(f"{source / LABELS} cannot be used ({reason}); `streamfront data` writes it") from None


def vote(samples: Samples, teacher: Callable[[Samples], Samples]) -> Flags:
    """For each 10 ms, whether it is speech. The teacher has two votes, and the rule has one."""
    return (2 * teacher(at_level(samples, TEACHING_LEVEL_DB, RATE)) + activity(samples)) / 3 > 0.5


def read_samples(path: Path) -> Samples:
    """A laid-out recording, padded to whole frames. These need none of `read_mono`'s checks, which take longer."""
    try:
        samples = soundfile.read(path, dtype="float32")[0]
    except soundfile.SoundFileError:
        raise StreamfrontError(f"{path} cannot be read; remove its source's folder, and lay that out again") from None
    return np.pad(samples, (0, -len(samples) % HOP))
