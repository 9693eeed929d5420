"""The pipeline: push audio in, take frames out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.input import AudioOptions, Input, Stream
from streamfront.audio.pcm import Chunk
from streamfront.audio.reference.alignment import DelayWatch
from streamfront.audio.reference.columns import mid_and_side
from streamfront.audio.resample import resampler_for
from streamfront.core.audio_format import AudioFormat, check_live
from streamfront.core.config import Config
from streamfront.core.engine import Engine
from streamfront.core.events import Event, Report
from streamfront.core.frames import Frames
from streamfront.core.plan import REFERENCES, Plan, plan_for
from streamfront.core.stage import Signal
from streamfront.errors import ConfigError, SnapshotError, StreamError
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.presets.outputs import complete

if TYPE_CHECKING:
    from streamfront.statistics import Statistics, StatisticsLike
    from streamfront.talker import Talker


class Pipeline(Stream):
    """One stream of audio through a preset or config.

    >>> pipe = Pipeline("snr-plp", sample_rate=48_000)
    >>> pipe.push(np.zeros(48_000, np.int16))["features"].shape
    (94, 39)
    >>> len(pipe.flush())
    4

    Args:
        config: A preset's name, a `Config`, its settings as a mapping, or a TOML or JSON file.
        outputs: The signals to give. By default, the config's own.
        statistics: Where the running normalisation starts: "shipped", `Statistics`, or a file of them.
        normalise: Only "running" fits a live stream. `extract` also takes "recording".

    Keyword Args:
        sample_rate (int): The rate of the audio that you push, in Hz: 16,000 unless given.
        analysis_rate (int): The rate that it is resampled to, so that features stay comparable: 16,000 unless given.
        encoding (str): How bytes are read: "s16le" unless given. Arrays carry their own type.
        channels (int): How many channels the audio has: 1 unless given. They are mixed, less any that would spoil it.
        channel (int | tuple[int, ...]): The channel to use, or several, counted from 0. By default, all of them.
        array (bool): Use 2 to 8 microphones as an array, in place of their mix. They need no geometry.
        reference_channel (int | tuple[int, int]): The channel that holds what the loudspeaker was given. Its echo is
            taken out of the others. For two loudspeakers, give both channels.
        echo (bool): Take out the echo of what `played` is given, where the playback is no channel of the input.
        stereo (bool): With `echo`, two loudspeakers play the two channels that `played` is given.
        max_echo_delay_ms (float): The latest that the echo may come after its reference: 3000, the most, unless given.

    Pipelines share no state, so each thread can run its own. One pipeline takes one call at a time.
    """

    _more_inputs: tuple[str, ...] = ()

    def __init__(
        self,
        config: ConfigLike = DEFAULT_PRESET,
        *,
        outputs: Sequence[str] | None = None,
        statistics: StatisticsLike | None = None,
        normalise: Literal["running"] = "running",
        **audio: Unpack[AudioOptions],
    ) -> None:
        check_live(normalise)
        source, config = Input(**audio), load_config(config)
        if statistics is not None:
            from streamfront.statistics import started  # whose stages other streams have no need to import

            config = started(config, statistics, source.format.analysis_rate)
        self._build(source, config, outputs)

    def _build(self, source: Input, config: Config, outputs: Sequence[str] | None = None) -> None:
        self._input, audio = source, source.decoded
        self.config = complete(config, outputs, audio)
        """The config in full, with the stages that the outputs called for."""
        plan = self._plan(self.config)
        taken = sum(name in plan.inputs for name in REFERENCES)
        if taken and not audio.references:
            raise ConfigError("the echo stages and their outputs need a reference; set reference_channel")
        if audio.references and not taken:
            raise ConfigError("reference_channel is set, but none of these outputs depends on the reference")
        if taken != len(audio.references):
            raise ConfigError(f"this config's stages take a reference of {taken} channels")
        if "microphones" in plan.inputs:
            source.keep_microphones()
        self._is_stereo = taken == 2
        self.signals: Mapping[str, Signal] = dict(plan.signals)
        """What each output holds: its size, its kind and its band centres."""
        self.layout = plan.layout
        """The grid of frames, the shape of each output, and the types of event."""
        self._resampler = resampler_for(audio.sample_rate, audio.analysis_rate, plan.rows)
        self._engine = Engine(plan)
        self._watch = self._new_watch()
        self._event_sources = [
            (w.key, w.signal.width, w.signal.events) for w in plan.outputs.values() if w.signal.events
        ]

    @property
    def latency_ms(self) -> float:
        """How much audio past a frame's centre must arrive before the frame comes out.

        With `echo`, 60 ms of it is only spent on late playback.
        """
        plan, pairing = self._engine.plan, self._input.pairing
        ahead = (plan.grid.window / 2 + plan.delay * plan.grid.hop) / plan.grid.rate
        ahead += self._resampler.lookahead_s if self._resampler else 0
        return 1000 * ahead + (pairing.patience_ms if pairing else 0)

    @property
    def received(self) -> int:
        """How many samples of each channel the stream has taken."""
        return (self._resampler or self._engine).received

    @property
    def talker(self) -> Talker:
        """The voice that the outputs `foreground` and `talker` follow. Raises `ConfigError` if there is neither."""
        from streamfront.talker import Talker  # whose stages other streams have no need to import

        return Talker(self._engine)

    def statistics(self) -> Statistics:
        """The running statistics as they stand, from which the same speaker's next stream can start."""
        from streamfront.statistics import Statistics, digest_of, normaliser_in

        state, key = self._engine.state, f"{normaliser_in(self.config) + 1}.normalise"
        if f"{key}/seen" not in state or not state[f"{key}/seen"][0]:
            raise StreamError("this stream has normalised no frame yet, so it has no statistics")
        return Statistics(
            analysis=digest_of(self.config),
            analysis_rate=self.format.analysis_rate,
            mean=state[f"{key}/mean"].tolist(),
            variance=state[f"{key}/variance"].tolist(),
            peak=next((float(peak[0]) for name, peak in state.items() if name.endswith("peak_floor/peak")), 0),
        )

    def push(self, chunk: Chunk) -> Frames:
        """Take audio of any length, and give the frames that it completes.

        A chunk is a float array at full scale 1.0, an int16 or int32 array, or bytes. One that
        is refused raises `AudioError` and leaves the stream as it was.
        """
        if not self._engine.can_fail:
            return self._push_decoded(self._input.push(chunk))
        pending, mixer = self._input.decoder.pending, [(array, array.copy()) for array in self._input.state.values()]
        try:
            return self._push_decoded(self._input.push(chunk))
        except BaseException:
            self._input.decoder.pending = pending
            for array, before in mixer:
                array[...] = before
            raise

    def flush(self) -> Frames:
        """End the stream, and give the frames that were held back for look-ahead."""
        engine = self._engine
        if self._input.ended:
            return Frames(self.layout, np.empty(0, np.float32), engine.emitted)
        parts = [self._push_decoded(self._input.flush())]
        self._input.ended = True
        if self._watch:
            self._watch.look()
        if self._resampler:
            parts.append(self._frames(engine.emitted, engine.push(self._resampler.flush().ravel())))
        frames = Frames.concatenate([*parts, self._frames(engine.emitted, engine.flush())])
        for key, _, code in self._event_sources:
            frames.events += self._events(code.at_end(engine.array(key).tolist()), engine.emitted - 1)
        return frames

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        self._input.reset()
        if self._resampler:
            self._resampler.reset()
        self._engine.reset()
        self._watch = self._new_watch()

    def snapshot(self) -> bytes:
        """The whole stream as bytes, which `restore` continues from in any process."""
        return self._input.save(self.config, self.received, self._state())

    @classmethod
    def restore(cls, data: bytes) -> Pipeline:
        """Continue the stream that `snapshot` saved."""
        return cls._restore(data)

    @classmethod
    def _restore(cls, data: bytes, audio: AudioFormat | None = None, pending: str = "") -> Pipeline:
        """`restore`, with the arguments of `Input.restore`."""
        pipe = cls.__new__(cls)
        try:
            source, header, body = Input.restore(data, audio, pending)
            pipe._build(source, header.config)
        except ConfigError as error:
            raise SnapshotError(f"the snapshot's config cannot be built: {error}") from None
        body.fill(pipe._state())
        resampled = pipe._resampler.seek(header.received, header.ended) if pipe._resampler else header.received
        pipe._engine.seek(resampled, header.ended)
        return pipe

    def _push_decoded(self, samples: NDArray[np.float32]) -> Frames:
        resampler = self._resampler
        before = (resampler.received, resampler.history.copy()) if resampler and self._engine.can_fail else None
        if self._is_stereo:
            samples = mid_and_side(samples)
        if resampler:
            samples = resampler.push(samples)
        start = self._engine.emitted
        try:
            block = self._engine.push(samples if samples.ndim == 1 else samples.ravel())
        except BaseException:  # a stage raised, and the engine has undone its own part
            if resampler and before:
                resampler.seek(before[0])
                resampler.history[:] = before[1]
            raise
        if self._watch:
            self._watch.push(samples)
        return self._frames(start, block)

    def _plan(self, config: Config) -> Plan:
        return plan_for(config, self.format.analysis_rate, len(self.format.microphones), self._more_inputs)

    def _new_watch(self) -> DelayWatch | None:
        plan = self._engine.plan
        wire = plan.wire_of("echo_delay_ms")
        if not (wire and (most_ms := wire.signal.analysis.get("max_delay_ms"))):
            return None
        return DelayWatch(plan.grid.rate, most_ms, self._engine.array(wire.key), self._input.warner())

    def _retune(self, config: Config) -> None:
        """Go on under a config that has other thresholds or timings, but the same arrays."""
        config = complete(config, audio=self._input.decoded)
        self._engine.adopt(self._plan(config))
        self.config = config

    def _state(self) -> dict[str, NDArray[Any]]:
        resampler = {"resampler": self._resampler.history} if self._resampler else {}
        return {**self._engine.state, **resampler, **self._input.state}

    def _frames(self, start: int, block: NDArray[np.float32]) -> Frames:
        if not self._event_sources:
            return Frames(self.layout, block, start)
        count, reports = self._engine.emitted - start, []
        at = arrays_end = count * self.layout.width
        for _, width, code in self._event_sources:
            reports += code.decode(block[at : (at := at + count * width)].tolist())
        return Frames(self.layout, block[:arrays_end], start, self._events(reports, start) if reports else ())

    def _events(self, reports: list[Report], start: int) -> list[Event]:
        """Events in the order of the frames that report them, which does not depend on the chunking."""
        in_order = sorted(reports, key=lambda report: report[0])
        return [Event(name, self.layout.grid.time(start + frame - ago)) for frame, name, ago in in_order]
