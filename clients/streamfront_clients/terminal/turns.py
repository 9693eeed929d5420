"""A listener's states and turns in a terminal: as a live picture, or as lines of text."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.style import Style

from streamfront import Listener, ListenerEvent
from streamfront.audio.reference.columns import microphone_of
from streamfront.errors import printable
from streamfront_clients.terminal import paint
from streamfront_clients.terminal.paint import DIM, Line
from streamfront_clients.terminal.screen import top_line

_COLUMN_S = 0.1
_LABELS = 8
_BOLD = Style(bold=True)
_STATES = {
    "asleep": (".", Style(color="#56608a")),
    "awake": ("-", Style(color="#6cb8ee")),
    "speaking": ("#", Style(color="#4ae3a5")),
    "paused": ("=", Style(color="#fb8a52")),
}
"""Each state's mark where there is no colour, and its colour."""
_COLOURS = {"wake": "awake", "turn_start": "speaking", "turn_resume": "speaking", "turn_pause": "paused"}


def described(event: ListenerEvent) -> str:
    """One line for an event."""
    details = [printable(event.word or event.reason or "")]
    if said := event.utterance:
        details.append(f"{said.start:.2f} to {said.end:.2f} s, SNR {said.snr_db:.0f} dB")
        details += ["revises the last"] * said.revises + ["goes on"] * said.continues
    return f"{event.time:7.2f} s  {event.type:13} {', '.join(filter(None, details))}".rstrip()


class TurnMonitor:
    """Runs a listener, and keeps its recent levels, states and events."""

    def __init__(self, listener: Listener) -> None:
        self.listener, self.time, self.lost_samples = listener, 0.0, 0
        self.columns: deque[tuple[float, str]] = deque(maxlen=1000)  # the peak, and the state
        self.events: deque[ListenerEvent] = deque(maxlen=200)
        self._count = 0

    def push(self, chunk: NDArray[np.float32]) -> list[ListenerEvent]:
        events, peak = self.listener.push(chunk), float(np.abs(microphone_of(chunk)).max(initial=0))
        self.events += events
        self.time += len(chunk) / self.listener.format.sample_rate
        if self._count >= math.ceil(self.time / _COLUMN_S) and self.columns:
            self.columns[-1] = max(peak, self.columns[-1][0]), self.listener.state
        while self._count < math.ceil(self.time / _COLUMN_S):
            self.columns.append((peak, self.listener.state))
            self._count += 1
        return events

    def flush(self) -> list[ListenerEvent]:
        return self.listener.flush()


class TurnScreen:
    """A rich renderable that draws a `TurnMonitor` as it is now."""

    def __init__(self, monitor: TurnMonitor, title: str, source: str) -> None:
        self._monitor, self._names = monitor, (title, source)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        colour = console.color_system in ("256", "truecolor") and not (console.no_color or options.ascii_only)
        width, height = options.max_width, options.height or console.height
        lines = [
            top_line(*self._names, self._monitor.time, width, options.encoding),
            [],
            self._badges(),
            [],
            *self._timeline(max(width - _LABELS - 1, 1), colour),
            [],
        ]
        for event in [*self._monitor.events][::-1][: max(height - len(lines), 0)]:
            style = _BOLD if event.type == "turn_end" else _STATES[_COLOURS.get(event.type, "asleep")][1]
            lines.append(
                [Segment(described(event).encode(options.encoding, "replace").decode(options.encoding), style)]
            )
        for line in lines[:height]:
            yield from Segment.adjust_line_length(line, width)
            yield Segment.line()

    def _badges(self) -> Line:
        """The states, with the present one lit and in capitals."""
        badges, lost = [Segment(" " * _LABELS)], self._monitor.lost_samples
        for name, (_, style) in _STATES.items():
            is_now = name == self._monitor.listener.state
            badges += [
                Segment(f" {name.upper()} ", style + Style(reverse=True, bold=True))
                if is_now
                else Segment(f" {name} ", style)
            ]
        return [*badges, Segment(f"  {lost:,} samples lost" if lost else "", _BOLD)]

    def _timeline(self, count: int, colour: bool) -> list[Line]:
        columns = [*self._monitor.columns][-count:]
        level = np.pad([20 * math.log10(peak + 1e-9) / 60 + 1 for peak, _ in columns], (count - len(columns), 0))
        bars = np.where(level > np.arange(0.5, 8)[:, None] / 8, 0.6, 0)
        states = [Segment("█" if colour else _STATES[state][0], _STATES[state][1]) for _, state in columns]
        axis = "".join(f"-{ago} s".ljust(20) for ago in range(count // 20 * 2, 0, -2))[:-3] + "now"
        lines = [*paint.heat_map(bars, 4, paint.LEVELS, colour), [Segment(" " * (count - len(columns))), *states]]
        return paint.labelled(["", "", "", "level", "state", ""], [*lines, [Segment(axis.rjust(count), DIM)]], _LABELS)
