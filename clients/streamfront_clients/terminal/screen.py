"""The display's layout: meters on top, then the scrolling pictures, sized to the terminal."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from rich.cells import set_cell_size
from rich.segment import Segment
from rich.style import Style

from streamfront import Event
from streamfront_clients.terminal import paint
from streamfront_clients.terminal.monitor import COLUMN_S, Monitor, decibels
from streamfront_clients.terminal.paint import ACCENT, BOLD, DIM, LABELS, Line
from streamfront_clients.terminal.view import View, time_axis

_SIDE = 16  # the width of what lies right of the pictures
_SMALLEST = (44, 14)
_RANGE_DB = 55
_GOOD = Style(color="#4ae3a5")
_BAD = Style(color="#ff5f6d", bold=True)
_SPEAKING = Style(color="#0b0d17", bgcolor="#4ae3a5", bold=True)


class Screen(View):
    monitor: Monitor
    _next_report_s = 1

    def _lines(self, width: int, height: int) -> list[Line]:
        fits = width >= _SMALLEST[0] and height >= _SMALLEST[1]
        return [*self._meters(width), [], *(self._pictures(width, height - 3) if fits else [])]

    def _text(self, events: list[Event]) -> Iterator[str]:
        """One line for each event, and the meters once a second."""
        yield from (f"{event.time:7.2f} s  {event.type}" for event in events)
        if (monitor := self.monitor).time >= self._next_report_s:
            self._next_report_s = int(monitor.time) + 1
            snr = "-" if monitor.snr_db is None else f"{monitor.snr_db:.0f} dB"
            meters = f"level {monitor.level_db:.0f} dBFS  noise {monitor.noise_db:.0f} dBFS  SNR {snr}"
            yield f"{monitor.time:7.2f} s  {meters}  lost {monitor.lost_samples}  {monitor.warning}".rstrip()

    def _meters(self, width: int) -> list[Line]:
        monitor, length = self.monitor, min(max((width - 56) // 2, 0), 30)

        def meter(name: str, value: str, fraction: float, style: Style) -> Line:
            bar = paint.bar(fraction, length, style, self._colour)
            return [Segment(f"{name} ".rjust(LABELS), DIM), *bar, Segment(f" {value:9}", BOLD)]

        speech, snr_db, lost = float(monitor.preset.latest("speech")[0]), monitor.snr_db, monitor.lost_samples
        level = meter("level", f"{monitor.level_db:3.0f} dBFS", 1 + monitor.level_db / 80, ACCENT)
        noise = meter("noise", f"{monitor.noise_db:3.0f} dBFS", 1 + monitor.noise_db / 80, Style(color="#7c88bd"))
        voice = meter("speech", f"{speech:4.0%}", speech, _GOOD)
        snr = meter(
            "SNR", "   -" if snr_db is None else f"{snr_db:4.0f} dB", (snr_db or 0) / 40, Style(color="#6cb8ee")
        )
        state = Segment(" SPEECH ", _SPEAKING) if monitor.speaking else Segment(" quiet", DIM)
        return [[*level, *voice, state], [*noise, *snr, Segment(f" {lost:,} samples lost", _BAD if lost else DIM)]]

    def _pictures(self, width: int, height: int) -> list[Line]:
        monitor = self.monitor
        side = _SIDE if width >= 70 else 0
        count = width - LABELS - side - 1
        speech = monitor.preset.columns("speech", monitor.column, count).T
        strips = paint.labelled(["speech"], paint.heat_map(speech, 1, paint.GREEN, self._colour))
        strips += self._reliability(speech, count, 4 if height >= 28 else 2)
        room = height - len(strips) - 2  # for the cochleagram's heading, and the time axis
        features = []
        if monitor.features:
            needed = -(-monitor.preset.pipe.signals[monitor.features].width // 2)
            features = self._features(monitor.features, count, min(needed, (room - 1) // 2))
        return [
            *self._cochleagram(count, room - len(features), side),
            *strips,
            *features,
            time_axis(count, COLUMN_S, 1),
        ]

    def _cochleagram(self, count: int, height: int, side: int) -> list[Line]:
        sound, warning = self.monitor.sound, self.monitor.warning
        bands = decibels(sound.columns("bands", self.monitor.column, count).T)
        # The scale follows the loudest sound in view, but never so far down that a quiet room looks loud.
        top = np.nanmax(bands, initial=-45)
        lines = paint.heat_map(1 + (bands - top) / _RANGE_DB, height, paint.HEAT, self._colour)
        title = f"cochleagram, {top - _RANGE_DB:.0f} to {top:.0f} dB"
        heading = [Segment("Hz ".rjust(LABELS), DIM)]
        heading += [Segment(set_cell_size(warning or title, count + 1), _BAD if warning else BOLD)]
        if side:
            heading += [Segment("noise", Style(color="#7c88bd", bold=True)), Segment(" now", ACCENT)]
            steps = top - 1.3 * _RANGE_DB * np.linspace(1, 0, side - 1)
            noise, now = (decibels(sound.latest(name, 0.08))[:, None] > steps for name in ("noise", "bands"))
            spectrum = paint.heat_map(np.where(noise, 0.5, now), height, paint.LEVELS, self._colour)
            lines = [[*line, Segment(" "), *more] for line, more in zip(lines, spectrum, strict=True)]
        centres = paint.fit(sound.pipe.signals["bands"].frequencies(), height)[::-1]
        labels = [f"{float(f'{hz:.2g}'):.0f}" if (height - 1 - row) % 2 == 0 else "" for row, hz in enumerate(centres)]
        return [heading, *paint.labelled(labels, lines)]

    def _reliability(self, speech: NDArray[np.float32], count: int, height: int) -> list[Line]:
        subbands = self.monitor.sound.columns("reliability", self.monitor.column, count).T
        lines = paint.heat_map(subbands * speech, height, paint.GREEN, self._colour)  # it means nothing in a pause
        labels = ["high", *[""] * (height - 2), "low"]
        return [_heading(f"reliability, {len(subbands)} subbands"), *paint.labelled(labels, lines)]

    def _features(self, name: str, count: int, height: int) -> list[Line]:
        values = self.monitor.preset.columns(name, self.monitor.column, count).T
        seen = values[:, ~np.isnan(values[0])] if self.monitor.column else np.zeros((len(values), 1))
        size = len(values)
        if names := self.monitor.preset.pipe.signals[name].labels:
            return [_heading(f"{name}, {size} labels"), *self._classes(np.nan_to_num(values), names, height)]
        if self.monitor.preset.pipe.signals[name].kind in ("log", "root"):
            low, high = np.percentile(seen, [5, 100])
            scaled, palette = (values - low) / max(high - low, 1), paint.HEAT
        else:  # values of unlike sizes, such as cepstra and their deltas: each gets its own scale
            spread = np.maximum(seen.std(axis=1, keepdims=True), 1e-3)
            scaled, palette = 0.5 + (values - seen.mean(axis=1, keepdims=True)) / (8 * spread), paint.SIGNED
        # Rows are picked, since the mean of two cepstra means nothing.
        picked = scaled[np.linspace(0, size - 1, min(2 * height, size)).round().astype(int)]
        labels = [str(size), *[""] * (height - 2), "1"][-height:]
        lines = paint.labelled(labels, paint.heat_map(picked, height, palette, self._colour))
        return [_heading(f"{name}, {size} value{'s' * (size > 1)}"), *lines]

    def _classes(self, values: NDArray[np.float32], names: tuple[str, ...], height: int) -> list[Line]:
        """The likeliest label, written where it begins, over each label's probability. The first means none."""
        best, written = values.argmax(axis=0), ["", ""]
        for column in np.flatnonzero(np.diff(best, prepend=0) * best):
            row = int(len(written[0]) > column and len(written[1]) < len(written[0]))  # the upper, if there is room
            if len(written[row]) <= column:
                written[row] = f"{written[row]:{column}}{names[best[column]]} "
        text = [[Segment(" " * LABELS + row[: len(best)], ACCENT)] for row in written]
        edges = np.linspace(1, len(names), 2 * max(height - 2, 1), endpoint=False).astype(int)
        lines = paint.heat_map(np.maximum.reduceat(values, edges), len(edges) // 2, paint.HEAT, self._colour)
        ends = [*edges[2::2], len(names)]
        labels = [f"{names[first]}-{names[end - 1]}" for first, end in zip(edges[::2], ends, strict=True)]
        return [*text, *paint.labelled(labels[::-1], lines)][:height]


def _heading(title: str) -> Line:
    return [Segment(" " * LABELS + title, BOLD)]
