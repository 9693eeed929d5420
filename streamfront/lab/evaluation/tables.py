"""Results as text that reads well in a terminal and pastes into Markdown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    """Floats are shown to one decimal, and anything else as `str` gives it."""

    def __str__(self) -> str:
        lines = [[_cell(value) for value in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        return "\n".join([self.title, "", *(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)])


def _cell(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else " ".join(str(value).split()).replace("|", r"\|")
