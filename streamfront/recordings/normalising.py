"""Per-recording cepstral mean and variance normalisation (CMVN), in bounded memory.

A first pass gathers the statistics, while the samples go to a temporary file. A second pass applies them.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.recording import BLOCK
from streamfront.audio.writers.atomic import write_errors
from streamfront.audio.writers.writer import SPOOL_BYTES
from streamfront.core.config import Config
from streamfront.core.frames import Frames
from streamfront.errors import ConfigError, unknown
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike
from streamfront.stages.features.normalise import FixedNormalise, Normalise
from streamfront.statistics import Moments, starting

Normalising = Literal["running", "recording"]


class Extractor:
    """Push a recording's blocks, and then take the rest of its frames from `finish`."""

    def __init__(self, pipe: Pipeline) -> None:
        self.pipe = pipe

    def push(self, block: NDArray[np.float32]) -> Frames:
        return self.pipe.push(block)

    def finish(self) -> Iterator[Frames]:
        yield self.pipe.flush()


@contextmanager
def extractor(config: ConfigLike, normalise: Normalising, **options: Any) -> Iterator[Extractor]:
    """An `Extractor` for a pipeline with these options."""
    if normalise not in get_args(Normalising):
        raise ConfigError(unknown("way to normalise", normalise, get_args(Normalising)))
    if normalise == "recording" and options.get("statistics") is not None:
        raise ConfigError('normalise="recording" takes its statistics from the recording; leave statistics out')
    pipe = Pipeline(config, **options)
    if normalise == "running":
        yield Extractor(pipe)
    else:
        with tempfile.SpooledTemporaryFile(SPOOL_BYTES) as spool:
            yield _TwoPasses(pipe, spool)


def per_recording(config: Config) -> Config:
    """A completed config, with fixed statistics in place of its running ones."""
    if not any(isinstance(stage, Normalise) for stage in config.stages):
        raise ConfigError('normalise="recording" needs a preset that normalises, such as mfcc; this one does not')
    stages = starting(config).stages
    return config.but(stages=[stage.fixed() if isinstance(stage, Normalise) else stage for stage in stages])


class _TwoPasses(Extractor):
    """It gives no frame before `finish`."""

    def __init__(self, running: Pipeline, spool: IO[bytes]) -> None:
        super().__init__(Pipeline(per_recording(running.config), **dict(running.format)))
        self._spool, self._nothing = spool, Frames(self.pipe.layout, np.empty(0, np.float32), 0)
        if not self._places():
            raise ConfigError('normalise="recording" is given, but none of these outputs is normalised')

    def push(self, block: NDArray[np.float32]) -> Frames:
        with write_errors("the temporary copy of the recording"):
            self._spool.write(block.tobytes())
        return self._nothing

    def finish(self) -> Iterator[Frames]:
        config, found = self.pipe.config, dict[int, Moments]()
        for place in self._places():  # in turn, since one may read what another has normalised
            source = str(config.stages[place].reads[0])
            pipe = Pipeline(config.but(stages=config.stages[:place], outputs=[source]), **dict(self.pipe.format))
            moments = Moments()
            for frames in self._run(pipe, found):
                moments.add(frames[source])
                yield self._nothing  # so that a caller can show progress, or stop
            found[place] = moments
        yield from self._run(self.pipe, found)

    def _places(self) -> list[int]:
        stages, state = self.pipe.config.stages, self.pipe._engine.state
        return [
            at for at, stage in enumerate(stages) if isinstance(stage, FixedNormalise) and _key(at, "mean") in state
        ]

    def _run(self, pipe: Pipeline, found: dict[int, Moments]) -> Iterator[Frames]:
        state = pipe._engine.state
        for place, moments in found.items():
            if moments.count and _key(place, "mean") in state:
                state[_key(place, "mean")][:], state[_key(place, "variance")][:] = moments.mean, moments.variance
        self._spool.seek(0)
        while data := self._spool.read(4 * BLOCK * pipe.format.channels):
            yield pipe.push(np.frombuffer(data, np.float32).reshape(-1, pipe.format.channels))
        yield pipe.flush()


def _key(place: int, array: str) -> str:
    return f"{place + 1}.fixed_normalise/{array}"
