"""The cleaner: push audio in, take it out with less noise and no echo."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from streamfront import stages as s
from streamfront.audio.input import AudioOptions, Stream
from streamfront.audio.pcm import Chunk
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.errors import ConfigError, SnapshotError
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike, load_config
from streamfront.presets.outputs import complete, with_audio_options


class Cleaner(Stream):
    """One stream of audio through the cleaning network. What comes out is mono, at the input's rate, in step with it.

    >>> cleaner = Cleaner(sample_rate=48_000)
    >>> len(cleaner.push(np.zeros(48_000, np.int16))), len(cleaner.flush())
    (46080, 1920)

    Args:
        config: `"clean"` for ears, `"clean-asr"` for a recogniser, or a config as for `Pipeline`.
        max_attenuation_db: The most that noise is turned down, in place of the config's. At 0 the noise stays.
        level_dbfs: Bring speech to this level, such as -23. By default, the level is left alone.
        audio: The audio options of `Pipeline`. The analysis rate is always the input's. With `echo=True`, the echo of
            what `played` is given is taken out.
    """

    def __init__(
        self,
        config: ConfigLike = "clean",
        *,
        max_attenuation_db: float | None = None,
        level_dbfs: float | None = None,
        **audio: Unpack[AudioOptions],
    ) -> None:
        rate = audio.get("sample_rate", AudioFormat().sample_rate)
        if audio.get("analysis_rate") not in (None, rate):
            raise ConfigError(f"a cleaner works at the input's rate, {rate}; leave analysis_rate out")
        audio["analysis_rate"] = rate
        self._adopt(Pipeline(cleaning_config(load_config(config), max_attenuation_db, level_dbfs), **audio))

    @property
    def latency_ms(self) -> float:
        """The most that the output ever lags the input. With `echo`, 60 ms of it is only spent on late playback."""
        return self._pipe.latency_ms + 1000 * self._pipe.layout.grid.time(0)

    @property
    def max_attenuation_db(self) -> float | None:
        """The most that noise is turned down. It cannot be set in mid-stream."""
        return next((one.max_attenuation_db for one in self.config.stages if isinstance(one, s.Denoise)), None)

    @property
    def level_dbfs(self) -> float | None:
        """The level that speech is brought to, if any. It cannot be set in mid-stream."""
        return next((one.level_dbfs for one in self.config.stages if isinstance(one, s.GainControl)), None)

    def push(self, chunk: Chunk) -> NDArray[np.float32]:
        """Take audio as `Pipeline.push` does, and give the samples that it completes, at full scale 1.0."""
        return self._pipe.push(chunk).block

    def flush(self) -> NDArray[np.float32]:
        """End the stream, and give the rest, so that as many samples have come out as went in."""
        frames = self._pipe.flush()
        return frames.block[: max(self._pipe.received - frames.start * frames.layout.width, 0)]

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        self._pipe.reset()

    def snapshot(self) -> bytes:
        """The whole stream as bytes, which `restore` continues from in any process."""
        return self._pipe.snapshot()

    @classmethod
    def restore(cls, data: bytes) -> Cleaner:
        """Continue the stream that `snapshot` saved."""
        cleaner = cls.__new__(cls)
        cleaner._adopt(Pipeline.restore(data))
        return cleaner

    def _adopt(self, pipe: Pipeline) -> None:
        config, audio = pipe.config, pipe.format
        if config.outputs != ("audio",) or config.edges != "pad" or audio.analysis_rate != audio.sample_rate:
            raise SnapshotError("this snapshot is not a cleaner's; use Pipeline.restore")
        self._pipe, self._input, self.config = pipe, pipe._input, config


def cleaning_config(config: Config, max_attenuation_db: float | None, level_dbfs: float | None = None) -> Config:
    """`config` as a `Cleaner` runs it."""
    if "audio" not in config.outputs and not any("audio" in stage.writes for stage in config.stages):
        raise ConfigError("this config gives no audio; take the preset clean or clean-asr, or add a denoise stage")
    return with_audio_options(complete(config, ["audio"]).but(edges="pad"), max_attenuation_db, level_dbfs)
