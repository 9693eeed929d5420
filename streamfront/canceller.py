"""The echo canceller apart from the rest of a config, so that one can serve two pipelines at different rates."""

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.audio.reference.columns import picked_channels
from streamfront.core.config import Config
from streamfront.core.frames import Frames
from streamfront.core.plan import REFERENCES
from streamfront.pipeline import Pipeline
from streamfront.stages.echo.blocks import EchoStage
from streamfront.stages.echo.gate import EchoGate


class EchoCanceller:
    """Push a microphone beside its reference, and take out the microphone less its echo.

    It runs the echo stages of `config` on that config's grid. So a pipeline on the same grid that is fed from it
    gives its frames as soon as if it ran those stages itself. If the config has a gate, a second column holds its odds.
    """

    def __init__(self, config: Config, sample_rate: int, references: int = 1) -> None:
        stages = [stage for stage in config.stages if isinstance(stage, EchoStage)]
        outputs = ["samples", *(stage.odds for stage in config.stages if isinstance(stage, EchoGate))][:2]
        config = config.but(stages=stages, outputs=outputs, edges="centre" if config.edges == "centre" else "pad")
        self._pipe = Pipeline(config, sample_rate=sample_rate, analysis_rate=sample_rate, **picked_channels(references))
        self._given = 0

    def push(self, pairs: NDArray[np.float32]) -> NDArray[np.float32]:
        return self._columns(self._pipe.push(pairs))

    def flush(self) -> NDArray[np.float32]:
        return self._columns(self._pipe.flush())

    def reset(self) -> None:
        self._pipe.reset()
        self._given = 0

    def _columns(self, frames: Frames) -> NDArray[np.float32]:
        """Windows overlap, so all but the first bring only their last hop. Those of a flush reach past the end."""
        (windows, *odds), grid = (frames[name] for name in frames), frames.layout.grid
        samples: NDArray[np.float32] = windows[:, -grid.hop :].ravel()
        if not frames.start:
            samples = np.concatenate([windows[:1, grid.lead :].ravel(), samples[grid.hop :]])
        samples = np.minimum(np.maximum(samples, -MAX_MAGNITUDE), MAX_MAGNITUDE)  # the next pipeline would refuse more
        if odds:
            columns = np.empty((len(samples), 2), np.float32)
            first = len(samples) - len(windows) * grid.hop
            columns[:, 0], columns[max(first, 0) :, 1] = samples, odds[0].repeat(grid.hop)[max(-first, 0) :]
            columns[: max(first, 0), 1] = odds[0][:1]
            samples = columns
        samples = samples[: self._pipe.received - self._given]
        self._given += len(samples)
        return samples


def with_canceller_of(other: Config | None, config: Config) -> Config:
    """`config`, with any echo stage that `other` has in place of its own."""
    own = {stage.type: stage for stage in (other.stages if other else ()) if isinstance(stage, EchoStage)}
    return config.but(stages=[own.get(stage.type, stage) for stage in config.stages])


def without_canceller(config: Config) -> Config:
    """`config` for what an `EchoCanceller` gives. A gate reads its odds in place of a reference."""
    stages = (stage for stage in config.stages if not isinstance(stage, EchoStage))
    return config.but(stages=[one.but(odds="reference") if isinstance(one, EchoGate) else one for one in stages])


def needs_own_canceller(config: Config) -> bool:
    """Whether an output or a stage needs more of the canceller than an `EchoCanceller` gives."""
    written = {name for stage in config.stages if isinstance(stage, EchoStage) for name in stage.writes} - {"samples"}
    readers = (stage for stage in config.stages if not isinstance(stage, EchoStage | EchoGate))
    return not {*REFERENCES, *written}.isdisjoint([*config.outputs, *(name for one in readers for name in one.reads)])
