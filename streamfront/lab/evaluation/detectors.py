"""One interface for voice activity detectors, ours and the peers. All take 16 kHz."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE, Flags
from streamfront.lab.corpus.mixing import Samples
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike

THRESHOLD = 0.5


@dataclass(frozen=True)
class Scores:
    """A detector's speech scores for one recording."""

    values: NDArray[np.float32]
    times: NDArray[np.float64]
    """The middle of each score's frame, in seconds."""
    latency_s: float
    """How long after that time the score is known."""

    def by_frame(self, frames: int) -> NDArray[np.float32]:
        """The nearest score to the middle of each 10 ms."""
        if not len(self.values):
            return np.zeros(frames, np.float32)
        return self.values[np.searchsorted((self.times[1:] + self.times[:-1]) / 2, frame_times(frames))]

    def said(self, frames: int) -> Flags:
        """The decision for each 10 ms: whether its score reaches `THRESHOLD`."""
        return self.by_frame(frames) >= THRESHOLD


def frame_times(frames: int) -> NDArray[np.float64]:
    """The middle of each 10 ms frame, in seconds."""
    return (np.arange(frames) + 0.5) * HOP / RATE


Detector = Callable[[Samples], Scores]


def streamed(config: ConfigLike, rate: int = RATE) -> Detector:
    """A detector made of the `speech` of a preset or config, which gets the audio at `rate` Hz."""
    pipe = Pipeline(config, sample_rate=rate, analysis_rate=rate, outputs=["speech"])

    def detect(samples: Samples) -> Scores:
        pipe.reset()
        values = np.concatenate([pipe.push(resample(samples, RATE, rate))["speech"], pipe.flush()["speech"]])
        return Scores(values, pipe.layout.grid.times(0, len(values)), pipe.latency_ms / 1000)

    return detect
