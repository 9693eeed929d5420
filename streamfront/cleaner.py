"""The cleaner: push audio in, take it out with less noise and no echo."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import stages as s
from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference import snapshot as echo_snapshot
from streamfront.audio.reference.columns import picked_channels
from streamfront.audio.reference.pairing import Pairing
from streamfront.core.audio_format import AudioFormat, Encoding, ReferenceChannel
from streamfront.core.config import Config
from streamfront.errors import ConfigError, SnapshotError, StreamError
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike, load_config
from streamfront.presets.outputs import complete, with_audio_options

_PATIENCE_MS = 60  # how long the microphone waits for the next piece of a reply


class Cleaner:
    """One stream of audio through the cleaning network. What comes out is mono, at the input's rate, in step with it.

    >>> cleaner = Cleaner(sample_rate=48_000)
    >>> len(cleaner.push(np.zeros(48_000, np.int16))), len(cleaner.flush())
    (46080, 1920)

    Args:
        config: `"clean"` for ears, `"clean-asr"` for a recogniser, or a config as for `Pipeline`.
        max_attenuation_db: The most that noise is turned down, in place of the config's. At 0 the noise stays.
        level_dbfs: Bring speech to this level, such as -23. By default, the level is left alone.
        echo: Take out the echo of what `played` is given. Where playback is a channel, name it in `reference_channel`.
        stereo: With `echo`, two loudspeakers play the two channels that `played` is given.
        sample_rate: The rate of the input and the output, in Hz.
        analysis_rate: Always the input's rate, so it may be left out.
        encoding: How bytes are read. Arrays carry their own type.
        channels: How many channels the input has. They are mixed down.
        channel: The one channel to use in place of the mix, counted from 0.
        reference_channel: The channel that holds what the loudspeaker was given, or the two for stereo.
        max_echo_delay_ms: The latest that the echo may come after its reference: 1000 unless given, and up to 3000.
    """

    _pairing: Pairing | None = None

    def __init__(
        self,
        config: ConfigLike = "clean",
        *,
        max_attenuation_db: float | None = None,
        level_dbfs: float | None = None,
        echo: bool = False,
        stereo: bool = False,
        sample_rate: int = 16_000,
        analysis_rate: int | None = None,
        encoding: Encoding = "s16le",
        channels: int = 1,
        channel: int | None = None,
        reference_channel: ReferenceChannel = None,
        max_echo_delay_ms: float | None = None,
    ) -> None:
        if analysis_rate not in (None, sample_rate):
            raise ConfigError(f"a cleaner works at the input's rate, {sample_rate}; leave analysis_rate out")
        if echo and reference_channel is not None:
            raise ConfigError("echo=True takes the reference from played(); with reference_channel, leave it out")
        if stereo and not echo:
            raise ConfigError("stereo=True describes what played() is given, and so needs echo=True")
        audio = AudioFormat(
            sample_rate=sample_rate,
            analysis_rate=sample_rate,
            encoding=encoding,
            channels=channels,
            channel=channel,
            reference_channel=reference_channel,
        )
        config = cleaning_config(load_config(config), max_attenuation_db, level_dbfs)
        stream = (_paired(audio, stereo) if echo else audio).but(max_echo_delay_ms=max_echo_delay_ms)
        self._adopt(Pipeline(config, **dict(stream)))
        if echo:
            self._listen(audio, Pairing(audio.sample_rate, _PATIENCE_MS, stereo))

    @property
    def latency_ms(self) -> float:
        """The most that the output ever lags the input. With `echo`, 60 ms of it is only spent on late playback."""
        grid = self._pipe.layout.grid
        return self._pipe.latency_ms + 1000 * grid.time(0) + (_PATIENCE_MS if self._pairing else 0)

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
        if self._pairing:
            chunk = self._playback().push(self._decoder.decode(chunk))
        return self._pipe.push(chunk).block

    def played(self, reply: Chunk, *, sample_rate: int | None = None, encoding: Encoding | None = None) -> None:
        """Take audio that is about to be played: a whole reply, or the next piece of one. It needs `echo=True`.

        It is taken to follow what is still waiting, or else to start now, so call this just before the loudspeaker is
        given it. Up to 120 s can wait. More, or bad audio, raises `AudioError` and changes nothing.

        Args:
            reply: An array of shape (n,) or (n, channels), or the bytes of mono audio.
            sample_rate: The reply's rate, in Hz. By default, the microphone's.
            encoding: How the reply's bytes are read. By default, as the microphone's are.
        """
        rate = self.format.sample_rate if sample_rate is None else sample_rate
        self._playback().played(reply, rate, encoding or self.format.encoding)

    def interrupted(self) -> None:
        """Playback was cut off: drop what `played` was given, but the microphone has not reached."""
        self._playback().interrupt()

    def flush(self) -> NDArray[np.float32]:
        """End the stream, and give the rest, so that as many samples have come out as went in."""
        waited = []
        if self._pairing and not self._pipe._ended:
            waited.append(self._pipe.push(self._pairing.flush()).block)
            self._pairing.interrupt()
        frames = self._pipe.flush()
        rest = max(self._pipe.received - frames.start * frames.layout.width, 0)
        return np.concatenate([*waited, frames.block[:rest]])

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        self._pipe.reset()
        if self._pairing:
            self._listen(self.format, Pairing(self.format.sample_rate, _PATIENCE_MS, self._pairing.replies.stereo))

    def snapshot(self) -> bytes:
        """The whole stream as bytes, which `restore` continues from in any process."""
        if self._pairing:
            return echo_snapshot.write(self.format, self._decoder.pending, self._pairing, self._pipe.snapshot())
        return self._pipe.snapshot()

    @classmethod
    def restore(cls, data: bytes) -> Cleaner:
        """Continue the stream that `snapshot` saved."""
        cleaner = cls.__new__(cls)
        if not echo_snapshot.ENVELOPE.holds(data):
            cleaner._adopt(Pipeline.restore(data))
            return cleaner
        audio, pending, pairing, data = echo_snapshot.read(data, _PATIENCE_MS)
        cleaner._adopt(Pipeline.restore(data))
        if cleaner.format.but(max_echo_delay_ms=None) != _paired(audio, pairing.replies.stereo) or audio.references:
            raise SnapshotError("the snapshot's microphone does not match its pipeline")
        cleaner._listen(audio, pairing)
        cleaner._decoder.pending = pending
        return cleaner

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).restore, (self.snapshot(),)

    def _adopt(self, pipe: Pipeline) -> None:
        config, audio = pipe.config, pipe.format
        if config.outputs != ("audio",) or config.edges != "pad" or audio.analysis_rate != audio.sample_rate:
            raise SnapshotError("this snapshot is not a cleaner's; use Pipeline.restore")
        self._pipe, self.config, self.format = pipe, config, audio

    def _listen(self, microphone: AudioFormat, pairing: Pairing) -> None:
        self.format, self._decoder, self._pairing = microphone, Decoder(microphone), pairing

    def _playback(self) -> Pairing:
        if not self._pairing:
            raise StreamError("this cleaner takes no playback; make it with echo=True")
        if self._pipe._ended:
            raise StreamError("the stream has ended; call reset() to start another")
        return self._pairing


def _paired(microphone: AudioFormat, stereo: bool) -> AudioFormat:
    return microphone.but(encoding="f32le", **picked_channels(1 + stereo))


def cleaning_config(config: Config, max_attenuation_db: float | None, level_dbfs: float | None = None) -> Config:
    """`config` as a `Cleaner` runs it."""
    if "audio" not in config.outputs and not any("audio" in stage.writes for stage in config.stages):
        raise ConfigError("this config gives no audio; take the preset clean or clean-asr, or add a denoise stage")
    return with_audio_options(complete(config, ["audio"]).but(edges="pad"), max_attenuation_db, level_dbfs)
