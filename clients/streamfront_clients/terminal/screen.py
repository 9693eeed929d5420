"""The display's layout: meters on top, then the scrolling pictures, sized to the terminal."""

import numpy as np
from numpy.typing import NDArray
from rich.cells import set_cell_size
from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.style import Style

from streamfront_clients.terminal import paint
from streamfront_clients.terminal.monitor import COLUMN_S, Monitor, decibels
from streamfront_clients.terminal.paint import DIM, Line

_LABELS, _SIDE = 8, 16  # the widths of what lies left and right of the pictures
_SMALLEST = (44, 16)
_RANGE_DB = 55
_BOLD = Style(bold=True)
_ACCENT = Style(color="#fb8a52", bold=True)
_GOOD = Style(color="#4ae3a5")
_BAD = Style(color="#ff5f6d", bold=True)
_SPEAKING = Style(color="#0b0d17", bgcolor="#4ae3a5", bold=True)


class Screen:
    """A rich renderable that draws a monitor as it is now."""

    def __init__(self, monitor: Monitor, preset: str, source: str) -> None:
        self._monitor = monitor
        self._names = preset, source
        self._colour = True

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        self._colour = console.color_system in ("256", "truecolor") and not (console.no_color or options.ascii_only)
        width, height = options.max_width, options.height or console.height
        lines = [top_line(*self._names, self._monitor.time, width, options.encoding), [], *self._meters(width), []]
        if width >= _SMALLEST[0] and height >= _SMALLEST[1]:
            lines += self._pictures(width, height - len(lines))
        for line in lines[:height]:
            yield from Segment.adjust_line_length(line, width)
            yield Segment.line()

    def _meters(self, width: int) -> list[Line]:
        monitor, length = self._monitor, min(max((width - 56) // 2, 0), 30)

        def meter(name: str, value: str, fraction: float, style: Style) -> Line:
            bar = paint.bar(fraction, length, style, self._colour)
            return [Segment(f"{name} ".rjust(_LABELS), DIM), *bar, Segment(f" {value:9}", _BOLD)]

        speech, snr_db, lost = float(monitor.preset.latest("speech")[0]), monitor.snr_db, monitor.lost_samples
        level = meter("level", f"{monitor.level_db:3.0f} dBFS", 1 + monitor.level_db / 80, _ACCENT)
        noise = meter("noise", f"{monitor.noise_db:3.0f} dBFS", 1 + monitor.noise_db / 80, Style(color="#7c88bd"))
        voice = meter("speech", f"{speech:4.0%}", speech, _GOOD)
        snr = meter(
            "SNR", "   -" if snr_db is None else f"{snr_db:4.0f} dB", (snr_db or 0) / 40, Style(color="#6cb8ee")
        )
        state = Segment(" SPEECH ", _SPEAKING) if monitor.speaking else Segment(" quiet", DIM)
        return [[*level, *voice, state], [*noise, *snr, Segment(f" {lost:,} samples lost", _BAD if lost else DIM)]]

    def _pictures(self, width: int, height: int) -> list[Line]:
        monitor = self._monitor
        side = _SIDE if width >= 70 else 0
        count = width - _LABELS - side - 1
        speech = monitor.preset.columns("speech", monitor.column, count).T
        strips = paint.labelled(["speech"], paint.heat_map(speech, 1, paint.GREEN, self._colour), _LABELS)
        strips += self._reliability(speech, count, 4 if height >= 28 else 2)
        room = height - len(strips) - 2  # for the cochleagram's heading, and the time axis
        features = []
        if monitor.features:
            needed = -(-monitor.preset.pipe.signals[monitor.features].width // 2)
            features = self._features(monitor.features, count, min(needed, (room - 1) // 2))
        return [*self._cochleagram(count, room - len(features), side), *strips, *features, _time_axis(count)]

    def _cochleagram(self, count: int, height: int, side: int) -> list[Line]:
        sound, warning = self._monitor.sound, self._monitor.warning
        bands = decibels(sound.columns("bands", self._monitor.column, count).T)
        # The scale follows the loudest sound in view, but never so far down that a quiet room looks loud.
        top = np.nanmax(bands, initial=-45)
        lines = paint.heat_map(1 + (bands - top) / _RANGE_DB, height, paint.HEAT, self._colour)
        title = f"cochleagram, {top - _RANGE_DB:.0f} to {top:.0f} dB"
        heading = [Segment("Hz ".rjust(_LABELS), DIM)]
        heading += [Segment(set_cell_size(warning or title, count + 1), _BAD if warning else _BOLD)]
        if side:
            heading += [Segment("noise", Style(color="#7c88bd", bold=True)), Segment(" now", _ACCENT)]
            steps = top - 1.3 * _RANGE_DB * np.linspace(1, 0, side - 1)
            noise, now = (decibels(sound.latest(name, 0.08))[:, None] > steps for name in ("noise", "bands"))
            spectrum = paint.heat_map(np.where(noise, 0.5, now), height, paint.LEVELS, self._colour)
            lines = [[*line, Segment(" "), *more] for line, more in zip(lines, spectrum, strict=True)]
        centres = paint.fit(sound.pipe.signals["bands"].frequencies(), height)[::-1]
        labels = [f"{float(f'{hz:.2g}'):.0f}" if (height - 1 - row) % 2 == 0 else "" for row, hz in enumerate(centres)]
        return [heading, *paint.labelled(labels, lines, _LABELS)]

    def _reliability(self, speech: NDArray[np.float32], count: int, height: int) -> list[Line]:
        subbands = self._monitor.sound.columns("reliability", self._monitor.column, count).T
        lines = paint.heat_map(subbands * speech, height, paint.GREEN, self._colour)  # it means nothing in a pause
        labels = ["high", *[""] * (height - 2), "low"]
        return [_heading(f"reliability, {len(subbands)} subbands"), *paint.labelled(labels, lines, _LABELS)]

    def _features(self, name: str, count: int, height: int) -> list[Line]:
        values = self._monitor.preset.columns(name, self._monitor.column, count).T
        seen = values[:, ~np.isnan(values[0])] if self._monitor.column else np.zeros((len(values), 1))
        size = len(values)
        if self._monitor.preset.pipe.signals[name].kind in ("log", "root"):
            low, high = np.percentile(seen, [5, 100])
            scaled, palette = (values - low) / max(high - low, 1), paint.HEAT
        else:  # values of unlike sizes, such as cepstra and their deltas: each gets its own scale
            spread = np.maximum(seen.std(axis=1, keepdims=True), 1e-3)
            scaled, palette = 0.5 + (values - seen.mean(axis=1, keepdims=True)) / (8 * spread), paint.SIGNED
        # Rows are picked, since the mean of two cepstra means nothing.
        picked = scaled[np.linspace(0, size - 1, min(2 * height, size)).round().astype(int)]
        labels = [str(size), *[""] * (height - 2), "1"][-height:]
        lines = paint.labelled(labels, paint.heat_map(picked, height, palette, self._colour), _LABELS)
        return [_heading(f"{name}, {size} value{'s' * (size > 1)}"), *lines]


def top_line(subject: str, source: str, time: float, width: int, encoding: str) -> Line:
    """A display's top line."""
    names = ("".join(c if c.isprintable() else "?" for c in name) for name in (subject, source))
    subject, source = (name.encode(encoding, "replace").decode(encoding) for name in names)
    minutes, seconds = divmod(int(time), 60)
    left = [Segment(" streamfront  ", _ACCENT), Segment(f"{subject}  ", _BOLD)]
    right = f"  {minutes}:{seconds:02}  Ctrl-C stops "
    room = max(width - Segment.get_line_length(left) - len(right), 0)
    return [*left, Segment(set_cell_size(source, room) + right, DIM)]


def _heading(title: str) -> Line:
    return [Segment(" " * _LABELS + title, _BOLD)]


def _time_axis(count: int) -> Line:
    per_second = round(1 / COLUMN_S)
    marks = [f"-{ago} s" for ago in range(count // per_second, 0, -1)]
    axis = "".join(mark.ljust(per_second) for mark in marks)[:-3] + "now"
    return [Segment(axis.rjust(_LABELS + count), DIM)]
