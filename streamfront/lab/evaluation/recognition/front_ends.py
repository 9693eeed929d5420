"""Front-ends behind one interface: from a stream of words to its feature frames."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfront.core.config import Config
from streamfront.extraction import extract
from streamfront.lab.evaluation.recognition.test_sets import Stream
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike, load_config

MARGIN_MS = 30.0
STARTS = "shipped", "speaker", "recording"
"""Where normalisation gets its statistics: those that ship, the speaker's last stream, or the whole recording."""


class Features(NamedTuple):
    """A stream's feature frames, and their times in seconds."""

    times: NDArray[np.float64]
    values: NDArray[np.float32]

    @property
    def rows(self) -> NDArray[np.float32]:
        return self.values.reshape(len(self.times), -1)

    def words(self, stream: Stream, margin_ms: float = MARGIN_MS) -> list[NDArray[np.float32]]:
        """The rows of each word in the stream, with its margins. A word has at least one."""
        rows, bounds = self.rows, self._bounds(stream, margin_ms)
        return [rows[min(start, len(rows) - 1) : max(end, start + 1)] for start, end in bounds]

    def pauses(self, stream: Stream, margin_ms: float = MARGIN_MS) -> list[NDArray[np.float32]]:
        """The rows between those of the words."""
        return np.split(self.rows, self._bounds(stream, margin_ms).ravel())[::2]

    def _bounds(self, stream: Stream, margin_ms: float) -> NDArray[np.intp]:
        return np.searchsorted(self.times, stream.spans + np.array([-margin_ms, margin_ms]) / 1000)


FrontEnd = Callable[[Stream], Features]


def without_enhancer(config: Config) -> Config | None:
    """`config` with `bands` wherever it reads `enhanced`, or `None` if it never does."""
    stages = [
        stage.but(source="bands") if getattr(stage, "source", None) == "enhanced" else stage for stage in config.stages
    ]
    return None if tuple(stages) == config.stages else config.but(stages=stages)


def streamed(
    config: ConfigLike, *, analysis_rate: int | None = None, select: bool = False, start: str = ""
) -> FrontEnd:
    """The real pipeline, run once over each stream and by default at the stream's own rate.

    With `select`, frames that `keep` rejects are dropped. `start` is one of `STARTS`, or empty for the config's own.
    """
    config, outputs = load_config(config), ["features", "keep"] if select else ["features"]

    def run(stream: Stream) -> Features:
        options: dict[str, Any] = {"sample_rate": stream.rate, "analysis_rate": analysis_rate or stream.rate}
        if start == "recording":
            options["normalise"] = start
        elif start == "speaker" and stream.previous:
            pipe = Pipeline(config, statistics="shipped", **options)
            pipe.push(stream.previous.samples)
            options["statistics"] = pipe.statistics()
        elif start:
            options["statistics"] = "shipped"
        frames = extract(stream.samples, config, outputs=outputs, **options)
        kept = frames["keep"] > 0.5 if select and frames["keep"].max() > 0.5 else slice(None)
        return Features(frames.times[kept], frames["features"][kept])

    return run
