"""A recording's signals as a figure."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamfront.audio.recording import Recording
from streamfront.core.config import Config
from streamfront.errors import ConfigError
from streamfront.pipeline import Pipeline
from streamfront.plotting.traces import gather
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.presets.outputs import SUPPLIERS
from streamfront.recordings.opening import Audio, heard, open_recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PRESETS = 8


def plot(
    audio: Audio | Recording,
    config: ConfigLike | Sequence[ConfigLike] = DEFAULT_PRESET,
    *,
    outputs: Sequence[str] | None = None,
    start: float = 0,
    end: float | None = None,
    **options: Any,
) -> Figure:
    """Draw a recording's signals over time, as a Matplotlib figure. It needs the extra `plot`.

    Args:
        audio: What `extract` takes.
        config: As for `Pipeline`, or a list of up to eight, which are drawn side by side.
        outputs: The signals to draw. By default `bands`, `noise`, the config's own, `speech` and `snr_db`.
        start: Draw from this time, in seconds. The analysis still runs from the beginning.
        end: Draw up to this time.
        options: `Pipeline`'s.
    """
    given = config if isinstance(config, list | tuple) else [config]
    configs = {
        os.fspath(one) if isinstance(one, str | os.PathLike) else f"config {number}": load_config(one)  # type: ignore[arg-type]
        for number, one in enumerate(given, 1)
    }
    if not 0 < len(configs) <= MAX_PRESETS:
        raise ConfigError(f"a plot takes at least one and at most {MAX_PRESETS} presets, not {len(configs)}")
    if not 0 <= start < (end := math.inf if end is None else end):
        raise ConfigError(f"end ({end:g}) must come after start ({start:g}), which counts from 0")
    own = [name for one in configs.values() for name in one.outputs]
    wanted = outputs.split(",") if isinstance(outputs, str) else outputs
    rows = list(dict.fromkeys(wanted or ["bands", "noise", *own, "speech", "snr_db"]))

    with audio if isinstance(audio, Recording) else open_recording(audio, options) as recording:
        blocks, options = heard(recording, options)
        pipes = {
            name: Pipeline(one, outputs=_on_offer(one, rows, list(configs.values())), **options)
            for name, one in configs.items()
        }
        waveform, columns = gather(recording, blocks, pipes, start, end)

    from streamfront.plotting.figure import STYLE, draw, rc_context  # Matplotlib takes a while to import

    channels = "mono" if recording.channels == 1 else f"{recording.channels} channels"
    with rc_context(STYLE):
        return draw(
            Path(recording.name).name, f"{recording.sample_rate / 1000:g} kHz, {channels}", waveform, columns, rows
        )


def _on_offer(config: Config, rows: list[str], everyone: list[Config]) -> list[str]:
    """The rows, less those that only other presets give. One that nobody gives stays, for `Pipeline` to refuse."""
    missing = set().union(*map(_written, everyone)) - _written(config) - set(SUPPLIERS)
    return [name for name in rows if name not in missing] or rows


def _written(config: Config) -> set[str]:
    return {name for stage in config.stages for name in stage.writes}
