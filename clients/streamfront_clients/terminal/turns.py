"""A listener's states and turns in a terminal: as a live picture, or as lines of text."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from rich.segment import Segment
from rich.style import Style

from streamfront import Listener, ListenerEvent
from streamfront.audio.reference.columns import microphone_of
from streamfront.errors import printable
from streamfront_clients.terminal import paint
from streamfront_clients.terminal.paint import BOLD, LABELS, Line
from streamfront_clients.terminal.view import View, time_axis

_COLUMN_S = 0.1
_STATES = {
    "asleep": (".", Style(color="#56608a")),
    "awake": ("-", Style(color="#6cb8ee")),
    "speaking": ("#", Style(color="#4ae3a5")),
    "paused": ("=", Style(color="#fb8a52")),
}
"""Each state's mark where there is no colour, and its colour."""
_COLOURS = {
    "wake": "awake",
    "interruption": "paused",
    "turn_start": "speaking",
    "turn_resume": "speaking",
    "turn_pause": "paused",
}


def described(event: ListenerEvent) -> str:
    """One line for an event."""
    details = [printable(event.word or event.reason or "")]
    if event.score is not None:
        details.append(f"score {event.score:.2f}, {event.level_dbfs:.0f} dBFS")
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
        events = self.listener.push(chunk)
        peak = float(np.abs(microphone_of(chunk, self.listener.format)).max(initial=0))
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


class TurnScreen(View):
    monitor: TurnMonitor

    def _lines(self, width: int, height: int) -> list[Line]:
        lines = [self._badges(), [], *self._timeline(max(width - LABELS - 1, 1)), []]
        for event in [*self.monitor.events][: -height - 1 : -1]:
            style = BOLD if event.type in ("turn_end", "command") else _STATES[_COLOURS.get(event.type, "asleep")][1]
            lines.append([Segment(described(event), style)])
        return lines

    def _text(self, events: list[ListenerEvent]) -> Iterable[str]:
        return map(described, events)

    def _badges(self) -> Line:
        """The states, with the present one lit and in capitals."""
        now, lost = self.monitor.listener.state, self.monitor.lost_samples
        badges = {name: Segment(f" {name} ", style) for name, (_, style) in _STATES.items()}
        badges[now] = Segment(f" {now.upper()} ", _STATES[now][1] + Style(reverse=True, bold=True))
        return [Segment(" " * LABELS), *badges.values(), Segment(f"  {lost:,} samples lost" if lost else "", BOLD)]

    def _timeline(self, count: int) -> list[Line]:
        columns = [*self.monitor.columns][-count:]
        level = np.pad([20 * math.log10(peak + 1e-9) / 60 + 1 for peak, _ in columns], (count - len(columns), 0))
        bars = np.where(level > np.arange(0.5, 8)[:, None] / 8, 0.6, 0)
        states = [Segment("█" if self._colour else _STATES[state][0], _STATES[state][1]) for _, state in columns]
        states.insert(0, Segment(" " * (count - len(columns))))
        lines = [*paint.heat_map(bars, 4, paint.LEVELS, self._colour), states]
        return [*paint.labelled(["", "", "", "level", "state"], lines), time_axis(count, _COLUMN_S, 2)]
