"""Heat maps and bars in character cells: two pixels a cell in colour, or shades of ASCII without it."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.segment import Segment
from rich.style import Style

Line = list[Segment]
Palette = tuple[str, ...]

_STEPS = 25  # few enough that neighbouring cells often share one escape sequence
_SHADES = " .:-=+*#%@"

LABELS = 8
"""The width of what lies left of a picture."""
DIM, BOLD, ACCENT = Style(dim=True), Style(bold=True), Style(color="#fb8a52", bold=True)


def _blend(*colours: str) -> Palette:
    stops = np.array([list(bytes.fromhex(colour)) for colour in colours])
    at = np.linspace(0, len(stops) - 1, _STEPS)
    channels = np.stack([np.interp(at, np.arange(len(stops)), channel) for channel in stops.T], axis=1)
    return tuple("#" + row.tobytes().hex() for row in channels.round().astype(np.uint8))


HEAT = _blend("0b0d17", "2a1659", "7a2080", "cf3f6c", "fb8a52", "fdf0b0")
SIGNED = _blend("9ee3ff", "2f7fc4", "0b0d17", "c9662d", "ffd9a0")
GREEN = _blend("0b0d17", "14594a", "4ae3a5")
LEVELS = _blend("0b0d17", "56608a", "fb8a52")


@functools.cache
def _cell(upper: str, lower: str) -> Style:
    return Style(color=upper, bgcolor=lower)


def fit(values: NDArray[Any], size: int) -> NDArray[Any]:
    """Stretch or shrink the first axis to `size`, averaging the rows that merge."""
    edges = np.arange(size + 1) * len(values) // size
    return np.stack([values[a : max(b, a + 1)].mean(axis=0) for a, b in itertools.pairwise(edges)])


def heat_map(values: NDArray[Any], height: int, palette: Palette, colour: bool) -> list[Line]:
    """`values` runs from 0 to 1, with one column per cell and its first row at the bottom. NaN is empty."""
    values = np.nan_to_num(values, nan=0.5 if palette is SIGNED else 0).clip(0, 1)
    if not colour:
        shades = fit(np.abs(2 * values - 1) if palette is SIGNED else values, height)[::-1] * (len(_SHADES) - 1)
        return [[Segment("".join(_SHADES[shade] for shade in row))] for row in np.rint(shades).astype(int).tolist()]
    pixels = np.rint(fit(values, 2 * height)[::-1] * (_STEPS - 1)).astype(int).tolist()
    return [
        [
            Segment("▀" * len(list(run)), _cell(palette[upper], palette[lower]))
            for (upper, lower), run in itertools.groupby(zip(top, bottom, strict=True))
        ]
        for top, bottom in zip(pixels[::2], pixels[1::2], strict=True)
    ]


def bar(fraction: float, width: int, style: Style, colour: bool) -> Line:
    filled = round(min(max(fraction, 0), 1) * width)
    full, empty = "━━" if colour else "#."
    return [Segment(full * filled, style), Segment(empty * (width - filled), Style(color="grey30"))]


def labelled(labels: Sequence[str], lines: Sequence[Line]) -> list[Line]:
    return [[Segment(f"{label} ".rjust(LABELS), DIM), *line] for label, line in zip(labels, lines, strict=True)]
