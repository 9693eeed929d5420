"""A segmenter's pipeline, which gives both the frames and the audio of its utterances.

A pipeline has one rate. So audio that is cleaned, beamformed or rid of echo at another rate than the analysis comes
from a second, the front. The detector then hears what the front's canceller and array leave.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import NDArray

from streamfront import stages as s
from streamfront.audio.input import AudioOptions, Input
from streamfront.audio.pcm import Chunk
from streamfront.cleaner import cleaning_config
from streamfront.core.config import Config
from streamfront.core.frames import Frames, Layout
from streamfront.core.stage import INPUTS
from streamfront.pipeline import Pipeline
from streamfront.presets.outputs import last_of
from streamfront.stages.array.spectra import ArrayStage
from streamfront.stages.echo.blocks import EchoStage
from streamfront.turns.recorder import Recorder

ODDS = "echo.odds"

_FRONT_STAGES = EchoStage, ArrayStage


class FedPipeline(Pipeline):
    """A detector whose echo canceller or array runs in the front. The canceller's odds are one of its inputs."""

    _more_inputs = (ODDS,)

    def feed(self, made: Frames, end: int) -> Frames:
        """Take the front's frames, up to this sample."""
        rows = [_samples_of(made, name, self.received, end) for name in self._engine.plan.inputs]
        return self._push_decoded(np.concatenate(rows))

    def _push_decoded(self, samples: NDArray[np.float32]) -> Frames:
        return super()._push_decoded(samples.reshape(2, -1) if ODDS in self._engine.plan.inputs else samples)


class Analysis:
    """Runs the pipeline, and records what it gives.

    Args:
        pipe: The detector.
        front: What gives the audio, if `pipe` cannot.
        outputs: The signals of an utterance's frames.
        audio: The signal that holds the audio. With none, that is the input's own.
    """

    def __init__(self, pipe: Pipeline, front: Pipeline | None, outputs: Collection[str], audio: str | None) -> None:
        self.pipe, self.front, self.outputs, self.audio = pipe, front, outputs, audio
        self.input = (front if front and isinstance(pipe, FedPipeline) else pipe)._input
        layout, meter = pipe.layout, last_of(s.SpeechSnr, pipe.config.stages)
        shapes = {name: shape for name, shape in layout.shapes.items() if name != audio or name in outputs}
        layout = Layout(layout.grid, shapes, layout.event_types)
        self.recorder = Recorder(layout, outputs, meter.source, meter.noise, self.input.format.sample_rate)

    @classmethod
    def of(
        cls, config: Config, outputs: Sequence[str], cleaning: Config | None, **options: Unpack[AudioOptions]
    ) -> Self:
        """`config` is complete, with its canceller and array. `cleaning` makes the audio."""
        decoded, cleaning = Input(**options).decoded, cleaning and cleaning_config(cleaning, None)
        if not (cleaning or decoded.references or decoded.array):
            return cls(Pipeline(config, **options), None, outputs, None)

        canceller = [stage for stage in config.stages if isinstance(stage, _FRONT_STAGES)]
        detector = [stage for stage in config.stages if stage not in canceller]
        cleaner, audio = (list(cleaning.stages), "audio") if cleaning else ([], "samples")
        fits_any_grid = all(isinstance(stage, s.Denoise) for stage in cleaner)
        keeps_samples = config.edges != "mirror" and not any("samples" in stage.writes for stage in detector)
        if decoded.sample_rate == decoded.analysis_rate and fits_any_grid and keeps_samples:
            if cleaner != [stage for stage in detector if "audio" in stage.writes] and cleaning:
                config = config.but(stages=[*config.stages, *(stage.apart("utterance") for stage in cleaner)])
                audio = "utterance.audio"
            return cls(Pipeline(config, outputs=[*config.outputs, audio], **options), None, outputs, audio)

        read = {*config.outputs, *(name for one in detector if not isinstance(one, s.EchoGate) for name in one.reads)}
        unshared = {*INPUTS, *(name for stage in canceller for name in stage.writes)} - {"samples"}
        odds = {stage.odds for stage in detector if isinstance(stage, s.EchoGate)}
        has_own = any(isinstance(stage, _FRONT_STAGES) for stage in cleaner)
        is_fed = bool(canceller) and not read & unshared and odds <= {ODDS} and not has_own
        making = _to_the_end(cleaning if cleaning and not fits_any_grid else config)
        making = making.but(stages=[*canceller, *cleaner], outputs=[audio, *(["samples", *odds] if is_fed else [])])
        rates: dict[str, Any] = {"sample_rate": decoded.sample_rate, "analysis_rate": decoded.analysis_rate}
        if is_fed:
            front = Pipeline(making, **options | {"analysis_rate": decoded.sample_rate})
            return cls(FedPipeline(config.but(stages=detector), **rates), front, outputs, audio)
        front = Pipeline(making, **dict(decoded.but(analysis_rate=decoded.sample_rate)))
        return cls(Pipeline(config, **options), front, outputs, audio)

    def push(self, chunk: Chunk) -> Frames:
        return self._analyse(self.input.push(chunk))

    def flush(self) -> Iterator[Frames]:
        if self.input.ended:
            return
        yield self._analyse(self.input.flush())
        if self.audio:
            maker = self.front or Pipeline.restore(self.pipe.snapshot())  # a copy, whose frames may reach further
            maker._retune(_to_the_end(maker.config))
            self._record_audio(made := maker.flush())
            if isinstance(self.pipe, FedPipeline):
                yield self._record(self.pipe.feed(made, maker.received))
        self.recorder.ended = True
        yield self._record(self.pipe.flush())

    def _analyse(self, samples: NDArray[np.float32]) -> Frames:
        if self.front and isinstance(self.pipe, FedPipeline):
            made = self.front._push_decoded(samples)
            frames = self.pipe.feed(made, self.front.received)
        else:
            made = frames = self.pipe._push_decoded(samples)
            if self.front:
                made = self.front._push_decoded(np.atleast_2d(samples)[: self.front._input.rows])
        if self.audio:
            self._record_audio(made)
        else:
            self.recorder.audio.append(samples if samples.ndim == 1 else samples[0])
        return self._record(frames)

    def _record(self, frames: Frames) -> Frames:
        if len(frames):
            self.recorder.add(frames)
        return frames

    def _record_audio(self, made: Frames) -> None:
        tape = self.recorder.audio
        tape.append(_samples_of(made, str(self.audio), tape.end, (self.front or self.pipe).received))


def _to_the_end(config: Config) -> Config:
    """With edges at which the frames cover every sample."""
    return config.but(edges="centre" if config.edges == "centre" else "pad")


def _samples_of(frames: Frames, name: str, start: int, end: int) -> NDArray[np.float32]:
    """The samples between two positions, from windows or hops. A number stands for a window that is full of it."""
    rows, grid = frames[name], frames.layout.grid
    first = frames.start * grid.hop - (grid.lead if name in ("samples", ODDS) else 0)
    if rows.ndim == 1:
        rows = rows[:, None].repeat(grid.window, axis=1)
    joined = np.concatenate([rows[:1].ravel(), rows[1:, -grid.hop :].ravel()])
    return joined[start - first : max(end - first, 0)]
