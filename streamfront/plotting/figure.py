"""Draw presets as columns and signals as rows, over one time axis."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.core.stage import QUIETEST, Signal
from streamfront.errors import needs_extra
from streamfront.plotting.traces import Column, Trace

with needs_extra("plot"):
    from matplotlib import rc_context as rc_context
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from streamfront.plotting.fonts import legible

INK, MUTED, RULE, SPEECH, LINE = "#1d2433", "#667085", "#d0d5dd", "#12a594", "#5b4bc4"

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titlepad": 4,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "savefig.dpi": 130,
}
"""Settings to have in force while drawing and saving."""

TITLES = {
    "bands": "Band energy",
    "noise": "Noise estimate",
    "features": "Features",
    "audio": "Cleaned audio",
    "speech": "Speech probability",
    "foreground": "Probability that the main talker speaks",
    "talker": "Who speaks: 1 the main talker, -1 somebody else",
    "snr_db": "Signal-to-noise ratio",
    "reliability": "Reliability",
    "stream_weights": "Stream weights",
}
RANGE_DB = 70


def draw(title: str, about: str, waveform: Trace, columns: Mapping[str, Column], rows: Sequence[str]) -> Figure:
    heights = [0.85, *(1.55 if _is_map(name, columns) else 0.85 for name in rows)]
    figure = Figure(figsize=(max(11, 5.8 * len(columns)), 1.7 + 1.12 * sum(heights)), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.16, h_pad=0.07, rect=(0, 0.005, 1, 0.97))  # type: ignore[union-attr, call-arg]
    title, family = legible(f"{title}   ·   {about}")
    figure.suptitle(title, family=family, x=0.99, y=0.99, ha="right", size=10.5, color=MUTED)
    grid = figure.subplots(len(heights), len(columns), sharex=True, squeeze=False, height_ratios=heights)
    loudest_db = max((_decibels(trace.values).max() for trace in _energies(columns)), default=0)

    for (preset, column), (top, *panels) in zip(columns.items(), grid.T, strict=True):
        _heading(top, preset, column, width=70 if len(columns) > 1 else 140)
        _waveform(top, waveform, column)
        for name, axes in zip(rows, panels, strict=True):
            axes.set_title(TITLES.get(name, name))
            if name not in column.traces:
                note, family = legible(f"{preset} gives no {name}")
                axes.text(0.5, 0.5, note, family=family, color=MUTED, ha="center", transform=axes.transAxes)
                axes.set_yticks([])
            elif column.pipe.signals[name].kind == "audio":
                _envelope(axes, column.traces[name], waveform)
            elif column.pipe.signals[name].width > 1:
                _heat_map(axes, column.traces[name], column.pipe.signals[name], loudest_db)
            else:
                _curve(axes, name, column.traces[name], column.pipe.signals[name])
        panels[-1].set_xlabel("seconds")
    grid[0, 0].set_xlim(max(waveform.span[0], 0), waveform.span[1])
    figure.align_ylabels()
    return figure


def _is_map(name: str, columns: Mapping[str, Column]) -> bool:
    signals = [column.pipe.signals[name] for column in columns.values() if name in column.traces]
    return any(signal.width > 1 and signal.kind != "audio" for signal in signals)


def _energies(columns: Mapping[str, Column]) -> list[Trace]:
    return [
        trace
        for column in columns.values()
        for name, trace in column.traces.items()
        if column.pipe.signals[name].kind == "energy" and name in ("bands", "noise")
    ]


def _decibels(energy: NDArray[np.float32]) -> NDArray[np.float32]:
    return 10 * np.log10(np.maximum(energy, QUIETEST))


def _heading(axes: Axes, preset: str, column: Column, width: int) -> None:
    place: dict[str, Any] = {"xy": (0, 1), "xycoords": "axes fraction", "textcoords": "offset points"}
    name, family = legible(preset)
    axes.annotate(name, family=family, xytext=(0, 37), size=14, weight="bold", **place)
    description, family = legible(textwrap.shorten(column.pipe.config.description, width, placeholder="…"))
    axes.annotate(description, family=family, xytext=(0, 23), color=MUTED, **place)


def _envelope(axes: Axes, sound: Trace, waveform: Trace) -> None:
    """A sound's highest and lowest values, on the scale of the recording's."""
    axes.fill_between(sound.times, -sound.values[:, 1], sound.values[:, 0], color=INK, linewidth=0.4, zorder=2)
    peak = 1.08 * float(waveform.values.max()) or 1.0
    axes.set_ylim(-peak, peak)
    axes.locator_params(axis="y", nbins=3)


def _waveform(axes: Axes, waveform: Trace, column: Column) -> None:
    _envelope(axes, waveform, waveform)
    axes.set_title("Waveform, with speech shaded" if "speech" in column.traces else "Waveform")
    for start, end in zip(column.events[::2], column.events[1::2], strict=False):
        axes.axvspan(start.time, end.time, color=SPEECH, alpha=0.16, linewidth=0)


def _heat_map(axes: Axes, trace: Trace, signal: Signal, loudest_db: float) -> None:
    values, unit = trace.values, ""
    low, high = np.percentile(values, [1, 99])
    colours = "magma"
    if signal.kind == "energy":
        values, unit = _decibels(values), "dB"
        high = max(loudest_db, values.max()) if loudest_db else values.max()
        low = high - RANGE_DB
    elif signal.kind == "probability":
        low, high, colours = 0, 1, "viridis"
    elif signal.centres_hz is None:  # rows of unlike scale: deltas would vanish beside their cepstra
        values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-4)
        low, high, colours, unit = -3, 3, "RdBu_r", "z-score by row"
    extent = (*trace.span, -0.5, signal.width - 0.5)
    image = axes.imshow(values.T, colours, aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high)
    image.set_interpolation("nearest")
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.012, 0, 0.014, 1)), label=unit)
    bar.ax.spines[:].set_visible(False)
    bar.ax.locator_params(nbins=5)
    axes.spines[:].set_visible(False)
    if signal.centres_hz is None:
        axes.set_ylabel("index")
        axes.locator_params(axis="y", nbins=4, integer=True)
    else:
        _label_frequencies(axes, signal.centres_hz)


def _label_frequencies(axes: Axes, centres_hz: NDArray[np.float64]) -> None:
    """Round frequencies, wherever the bands' spacing puts them, and none crowding another."""
    ticks: dict[float, str] = {}
    for hz in (16_000, 8000, 4000, 2000, 1000, 500, 250, 125):
        row = float(np.interp(hz, centres_hz, np.arange(len(centres_hz))))
        if centres_hz[0] <= hz <= centres_hz[-1] and min(ticks, default=np.inf) - row > len(centres_hz) / 9:
            ticks[row] = f"{hz // 1000}k" if hz >= 1000 else str(hz)
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylabel("Hz")


def _curve(axes: Axes, name: str, trace: Trace, signal: Signal) -> None:
    values = trace.values[:, 0]
    is_probability = signal.kind == "probability"
    axes.plot(trace.times, values, color=SPEECH if is_probability else LINE, linewidth=1.1)
    axes.grid(axis="y", color=RULE, linewidth=0.5, alpha=0.6)
    if is_probability:
        axes.fill_between(trace.times, values, color=SPEECH, alpha=0.16, linewidth=0)
        axes.set(ylim=(-0.03, 1.05), yticks=[0, 0.5, 1])
    else:
        axes.locator_params(axis="y", nbins=3)
        axes.set_ylabel("dB" if name.endswith("_db") else "")
