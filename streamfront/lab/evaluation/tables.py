"""Results as text that reads well in a terminal and pastes into Markdown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Table:
    """A titled table, which `str` gives as Markdown."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    """Floats are shown to one decimal, and anything else as `str` gives it."""

    def __str__(self) -> str:
        lines = [[_cell(value) for value in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        return "\n".join([self.title, "", *(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)])


def mean_rows(scores: Mapping[str, Any], *decimals: int) -> list[list[str]]:
    """A row for each system: its name, and each metric's mean. Its scores are by recording and metric."""
    return [
        [name, *(f"{mean:.{places}f}" for mean, places in zip(np.mean(values, axis=0), decimals, strict=True))]
        for name, values in scores.items()
    ]


def _cell(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else " ".join(str(value).split()).replace("|", r"\|")
