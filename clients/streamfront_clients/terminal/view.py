"""What the live displays share: a top line, a time axis, and running full screen or as lines of text."""

import sys
import time
from collections.abc import Iterable
from typing import Any

from rich.cells import set_cell_size
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.segment import Segment

from streamfront.errors import printable
from streamfront_clients.terminal.paint import ACCENT, BOLD, DIM, LABELS, Line

_REDRAW_S = 0.06


class View:
    """A rich renderable that draws a monitor as it is now."""

    def __init__(self, monitor: Any, title: str, source: str) -> None:
        self.monitor, self._names, self._colour = monitor, (title, source), True

    def show(self, steps: Iterable[list[Any]]) -> None:
        """Follow the monitor's events: full screen, or else in lines of text."""
        console, due = Console(), 0.0
        if not sys.stdout.isatty() or console.is_dumb_terminal:
            for line in (line for events in steps for line in self._text(events)):
                print(line, flush=True)
            return
        with Live(self, console=console, screen=True, auto_refresh=False) as live:
            for _ in steps:
                if (began := time.monotonic()) >= due:
                    live.refresh()
                    due = began + max(_REDRAW_S, 2 * (time.monotonic() - began))  # a slow terminal gets fewer pictures

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        self._colour = console.color_system in ("256", "truecolor") and not (console.no_color or options.ascii_only)
        width, height, encoding = options.max_width, options.height or console.height, options.encoding
        for line in [self._top_line(width), [], *self._lines(width, height - 2)][:height]:
            encoded = [Segment(part.text.encode(encoding, "replace").decode(encoding), part.style) for part in line]
            yield from (*Segment.adjust_line_length(encoded, width), Segment.line())

    def _lines(self, width: int, height: int) -> list[Line]:
        raise NotImplementedError

    def _text(self, events: list[Any]) -> Iterable[str]:
        raise NotImplementedError

    def _top_line(self, width: int) -> Line:
        (title, source), (minutes, seconds) = map(printable, self._names), divmod(int(self.monitor.time), 60)
        left = [Segment(" streamfront  ", ACCENT), Segment(f"{title}  ", BOLD)]
        right = f"  {minutes}:{seconds:02}  Ctrl-C stops "
        room = max(width - Segment.get_line_length(left) - len(right), 0)
        return [*left, Segment(set_cell_size(source, room) + right, DIM)]


def time_axis(count: int, column_s: float, step_s: int) -> Line:
    step = round(step_s / column_s)
    axis = "".join(f"-{ago * step_s} s".ljust(step) for ago in range(count // step, 0, -1))[:-3] + "now"
    return [Segment(axis.rjust(LABELS + count), DIM)]
