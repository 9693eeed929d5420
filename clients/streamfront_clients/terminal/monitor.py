"""What the display shows: the last few seconds of a stream's signals, and its meters."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import Event, Frames, Pipeline, load_config
from streamfront.audio.reference.columns import microphone_of
from streamfront.audio.tape import Tape
from streamfront.core.events import speech_events
from streamfront.core.stage import QUIETEST
from streamfront.presets import ConfigLike
from streamfront.presets.outputs import SUPPLIERS

COLUMN_S = 0.04
_HISTORY_S = 30
_METER_S = 0.12
_CLIPPED_FOR_S = 1.0
_CLIPS_AT = 0.999

_FLAT_NOISE = SUPPLIERS["snr_db"][-1].reads[1]  # the SNR meter's noise, which has no pre-emphasis and so gives dBFS


def decibels(energy: Any) -> Any:
    return 10 * np.log10(np.maximum(energy, QUIETEST))


class Trace:
    """A pipeline that remembers its latest frames."""

    def __init__(self, pipe: Pipeline) -> None:
        self.pipe = pipe
        self.time = 0.0
        self._tapes = {name: Tape((signal.width,)) for name, signal in pipe.signals.items()}

    def keep(self, frames: Frames) -> None:
        if len(frames):
            grid = self.pipe.layout.grid
            self.time = grid.time(frames.start + len(frames) - 1)
            for name, tape in self._tapes.items():
                tape.append(frames[name].reshape(len(frames), -1))
                tape.forget(tape.end - grid.frames_in(1000 * _HISTORY_S))

    def columns(self, name: str, last: int, count: int) -> NDArray[np.float32]:
        """A signal's mean over each of the `count` columns before column `last`; NaN where there is none."""
        tape, grid = self._tapes[name], self.pipe.layout.grid
        times = (np.arange(last - count, last)[:, None] + np.arange(4) / 4) * COLUMN_S
        rows = np.clip(np.rint((times - grid.time(0)) / grid.hop_s).astype(int), 0, tape.end - 1) - tape.start
        held = (times[:, 0] >= 0) & (rows[:, 0] >= 0)
        columns = np.full((count, self.pipe.signals[name].width), np.nan, np.float32)
        columns[held] = tape.between(tape.start, tape.end)[rows[held]].mean(axis=1)
        return columns

    def latest(self, name: str, seconds: float = 0) -> NDArray[np.float32]:
        """A signal's mean over its last frames, or zeros before the first."""
        tape = self._tapes[name]
        rows = tape.between(tape.end - max(self.pipe.layout.grid.frames_in(1000 * seconds), 1), tape.end)
        return rows.sum(axis=0) / max(len(rows), 1)


class Monitor:
    """Runs the chosen preset beside a cochleagram, so that every preset gets the same picture of the sound."""

    def __init__(
        self, config: ConfigLike, sample_rate: int, analysis_rate: int, outputs: list[str] | None = None, **audio: Any
    ) -> None:
        config, audio = load_config(config), {"sample_rate": sample_rate, "analysis_rate": analysis_rate, **audio}
        outputs = outputs or [*config.outputs]
        self.preset = Trace(Pipeline(config, outputs=[*outputs, "speech"], **audio))
        drawn = [name for name in outputs if name not in ("speech", "foreground", "talker", "audio")]
        self.features = max(drawn, key=lambda name: bool(self.preset.pipe.signals[name].labels), default=None)
        """The output to draw: the first that has labels, or else the first."""
        outputs = ["bands", "noise", "snr_db", str(_FLAT_NOISE), "reliability"]
        self.sound = Trace(Pipeline("cochleagram", outputs=outputs, **audio))
        self.sample_rate = sample_rate
        self.speaking = self.heard_speech = False
        self.lost_samples = 0
        self._samples = Tape()
        self._clipped = self._sounded = -math.inf

    def push(self, heard: NDArray[np.float32]) -> list[Event]:
        samples = microphone_of(heard, self.preset.pipe.format)
        self._samples.append(samples)
        self._samples.forget(self._samples.end - round(_METER_S * self.sample_rate))
        peak = np.abs(samples).max(initial=0)
        if peak >= _CLIPS_AT:
            self._clipped = self.time
        if peak:
            self._sounded = self.time
        return self._keep(self.preset.pipe.push(heard), self.sound.pipe.push(heard))

    def flush(self) -> list[Event]:
        return self._keep(self.preset.pipe.flush(), self.sound.pipe.flush())

    def _keep(self, preset: Frames, sound: Frames) -> list[Event]:
        self.preset.keep(preset)
        self.sound.keep(sound)
        for event in speech_events(preset.events):
            self.speaking, self.heard_speech = event.type == "speech_start", True
        return preset.events

    @property
    def time(self) -> float:
        return self._samples.end / self.sample_rate

    @property
    def column(self) -> int:
        """How many columns of the picture are complete."""
        return int(min(self.preset.time, self.sound.time) / COLUMN_S)

    @property
    def level_db(self) -> float:
        samples = self._samples.between(self._samples.start, self._samples.end)
        return decibels(samples.var() if len(samples) else 0)

    @property
    def noise_db(self) -> float:
        return decibels(self.sound.latest(str(_FLAT_NOISE)).sum())

    @property
    def snr_db(self) -> float | None:
        return float(self.sound.latest("snr_db")[0]) if self.heard_speech else None

    @property
    def warning(self) -> str:
        """What is wrong with the input, with its remedy."""
        if self.time - self._clipped < _CLIPPED_FOR_S:
            return "clipping: turn the gain down"
        return "no signal: muted, or not permitted?" if self.time - max(self._sounded, 0) > 2 else ""
