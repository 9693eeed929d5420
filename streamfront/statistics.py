"""Statistics from which a stream's running normalisation can start, as Kaldi's global and per-speaker CMVN do."""

import hashlib
import json
import os
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from streamfront.core.config import Config, read_document
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError
from streamfront.presets import PRESETS, ConfigLike, load_config
from streamfront.stages.features.normalise import Normalise, Vector
from streamfront.stages.features.peak_floor import PeakFloor

VERSION = 1


class Statistics(Settings):
    """The mean and variance of a preset's cepstra: over a corpus, or as one speaker's stream left them.

    They come from `gather_statistics` or `Pipeline.statistics`. Give them to a `Pipeline` as `statistics`.
    """

    version: int = Field(default=VERSION, ge=1)
    """The version of the file format."""
    analysis: str
    """A digest of the stages that lead up to them. They fit no others."""
    analysis_rate: int
    """The rate that they were gathered at, in Hz."""
    mean: Vector
    """For each value that is normalised."""
    variance: Vector
    """About the mean, within a recording."""
    peak: float = Field(default=0, ge=0)
    """The running peak of a `peak_floor`, or 0 if it is not known."""

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version > VERSION:
            raise ConfigError(f"these statistics have version {version}; this streamfront reads up to {VERSION}")
        return version

    def start(self, config: ConfigLike) -> Config:
        """A config whose streams start from these statistics, for a `Segmenter`, a `Listener` or a client."""
        config = load_config(config)
        if digest_of(config) != self.analysis:
            raise ConfigError("these statistics were gathered with another preset or config; gather them with this one")
        return starting(config, self.peak, start_mean=self.mean, start_variance=self.variance)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write them as JSON."""
        from streamfront.audio.writers.atomic import atomic_file

        with atomic_file(path) as file:
            file.write(self.model_dump_json(indent=1).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        try:
            return cls(**read_document(path))
        except ConfigError as error:
            raise ConfigError(f"{os.fspath(path)} holds no usable statistics: {error}") from None


StatisticsLike = Statistics | Literal["shipped"] | str | os.PathLike[str]


def started(config: Config, statistics: StatisticsLike, analysis_rate: int) -> Config:
    """`config`, starting from statistics, from a file of them, or from those that ship."""
    if statistics == "shipped":
        digest = digest_of(config)
        name = next((name for name in normalising_presets() if digest_of(PRESETS[name]) == digest), None)
        if name is None:
            raise ConfigError("statistics ship only for the presets; for this config, use gather_statistics")
        return starting(config, start=name)
    if isinstance(statistics, str | os.PathLike):
        statistics = Statistics.load(statistics)
    if not isinstance(statistics, Statistics):
        raise ConfigError(f'statistics are a Statistics, a file of them, or "shipped", not {type(statistics).__name__}')
    if statistics.analysis_rate != analysis_rate:
        raise ConfigError(f"these statistics need analysis_rate={statistics.analysis_rate}, not {analysis_rate}")
    return statistics.start(config)


def starting(config: Config, peak: float = 0, **start: Any) -> Config:
    """`config` with this start for its normalisation. A peak floor starts from `peak`, or else from a guess."""
    stages, at = list(config.stages), normaliser_in(config)
    stages[at] = stages[at].but(**{"start": None, "start_mean": (), "start_variance": (), **start})
    for place, stage in enumerate(stages[:at]):
        if isinstance(stage, PeakFloor):
            has_bands = any("bands" in one.writes for one in stages[:place])
            stages[place] = stage.but(start_peak=peak, noisy=stage.noisy or ("bands" if has_bands else None))
    return config.but(stages=stages)


def normalising_presets() -> list[str]:
    return [name for name, config in PRESETS.items() if any(isinstance(one, Normalise) for one in config.stages)]


def normaliser_in(config: Config) -> int:
    """The place of a config's first `normalise` stage."""
    for at, stage in enumerate(config.stages):
        if isinstance(stage, Normalise):
            return at
    raise ConfigError("statistics are for a preset that normalises, such as mfcc; this one does not")


def digest_of(config: Config) -> str:
    """It leaves out defaults, so that a setting which a later release adds does not change it."""
    stages = [one for one in config.stages[: normaliser_in(config)] if not one.type.startswith("echo_")]
    settings = [(one.type, one.model_dump(exclude_defaults=True, exclude={"start_peak", "noisy"})) for one in stages]
    return hashlib.sha256(json.dumps([float(config.window_ms), settings], sort_keys=True).encode()).hexdigest()[:16]


class Moments:
    """The mean and variance of rows, a block at a time (Chan, Golub and LeVeque 1983)."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Any = 0.0
        self.variance: Any = 0.0

    def add(self, rows: NDArray[np.float32]) -> None:
        if not len(rows):
            return
        self.count += len(rows)
        share, shift = len(rows) / self.count, rows.mean(axis=0, dtype=np.float64) - self.mean
        self.mean = self.mean + share * shift
        self.variance = (1 - share) * (self.variance + share * shift**2) + share * rows.var(axis=0, dtype=np.float64)
