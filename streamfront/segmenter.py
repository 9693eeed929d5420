"""From a stream to whole utterances, each with its audio, frames, times and SNR."""

import math
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference import microphone_of, picked_channels
from streamfront.audio.tape import Tape
from streamfront.cleaner import Cleaner, EchoCanceller
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.core.events import Event
from streamfront.core.frames import Frames, Layout
from streamfront.core.settings import Settings
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, Stage
from streamfront.errors import ConfigError
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.presets.outputs import complete, endpointing_on
from streamfront.stages.echo.blocks import EchoStage
from streamfront.stages.noise.speech_snr import HIGHEST_DB, LOWEST_DB, SpeechSnr
from streamfront.stages.voice.endpointer import Endpointer
from streamfront.talker import Talker
from streamfront.utterance import Utterance, UtteranceCleaner

_LULL_MS = 150  # a split looks for a lull this long, since the closure of a stop consonant is shorter

_AnyStage = TypeVar("_AnyStage", bound=Stage)


class _Lengths(Settings):
    pause_ms: float | None = Field(ge=0, le=MAX_WINDOW_MS)
    pre_roll_ms: float = Field(ge=0, le=MAX_WINDOW_MS)
    post_roll_ms: float = Field(ge=0, le=MAX_WINDOW_MS)
    min_ms: float = Field(ge=0)
    max_ms: float = Field(ge=1000, le=3_600_000)

    @model_validator(mode="after")
    def _room_to_split(self) -> Self:
        needed = 2 * max(self.pre_roll_ms + self.post_roll_ms, self.min_ms)
        if self.max_ms < needed:
            raise ConfigError(
                f"max_ms is {self.max_ms:g}: it must be at least {needed:g}, "
                "twice min_ms and twice the pre-roll and post-roll together"
            )
        return self


class Segmenter:
    """Push audio in; take out `speech_start` and `speech_end` events, and utterances, in order.

    >>> segmenter = Segmenter("whisper", sample_rate=48_000)
    >>> segmenter.push(np.zeros(48_000)) + segmenter.flush()
    []

    `speech_start` comes as soon as the endpointer is sure, so it can interrupt a reply. Its
    utterance follows `speech_end`, unless it is too short. Chunking changes nothing.

    Args:
        config: As for `Pipeline`.
        outputs: The signals of each utterance's frames, besides `speech`. By default, the config's own.
        clean: A preset or config, such as "clean-asr", that cleans each utterance's audio. By default `config`
            does, if it is one for cleaning. The detector still hears the original.
        endpoint_on: "foreground" leaves out all but the main talker. By default "speech", or as the config says.
        pause_ms: The pause that ends an utterance. By default the config's endpointer decides.
        pre_roll_ms: Audio to keep before the speech. It never reaches into the last utterance's speech.
        post_roll_ms: Audio to keep after the speech, up to the length of the pause.
        min_ms: Shorter speech gives its events, but no utterance.
        max_ms: No utterance's audio is longer. Speech is split at the quietest point in the second half.
        audio: `sample_rate`, `analysis_rate`, `encoding`, `channels`, `channel` and `reference_channel`, as for
            `Pipeline`. With a reference, the detector and each utterance's audio are rid of its echo.
    """

    _canceller: EchoCanceller | None = None  # one that 0.2.0 pickled has none: its pipeline and cleaner cancel echo

    def __init__(
        self,
        config: ConfigLike = DEFAULT_PRESET,
        *,
        outputs: Sequence[str] | None = None,
        clean: ConfigLike | None = None,
        endpoint_on: str | None = None,
        pause_ms: float | None = None,
        pre_roll_ms: float = 300,
        post_roll_ms: float = 200,
        min_ms: float = 80,
        max_ms: float = 30_000,
        **audio: Any,
    ) -> None:
        lengths = _Lengths(
            pause_ms=pause_ms, pre_roll_ms=pre_roll_ms, post_roll_ms=post_roll_ms, min_ms=min_ms, max_ms=max_ms
        )
        self.format = AudioFormat(**audio)
        config = load_config(config)
        if clean is None and config.outputs == ("audio",):
            clean = config
        echo, rate = self.format.reference_channel is not None, self.format.sample_rate
        given = complete(endpointing_on(config, endpoint_on), outputs, echo=echo)
        cleaning = None if clean is None else load_config(clean)
        if echo:
            cancelling = _with_canceller_of(cleaning, given)
            self._canceller, cleaning = EchoCanceller(cancelling, rate), cleaning and _without_canceller(cleaning)
            if cancelling == given and not _reads_canceller(given):
                given, echo = _without_canceller(given), False
        self._cleaning = UtteranceCleaner(Cleaner(cleaning, sample_rate=rate)) if cleaning else None
        config = complete(given, [*given.outputs, "speech", "snr_db"])
        config, endpointer = with_endpointer(config, end_ms=lengths.pause_ms)
        meter = _last(SpeechSnr, config)
        self._energy, self._noise = meter.source, meter.noise
        self._pipe = Pipeline(
            config,
            analysis_rate=self.format.analysis_rate,
            outputs=[*given.outputs, "speech", self._energy, self._noise],
            sample_rate=rate,
            **picked_channels(echo),
        )
        self._grid = grid = self._pipe.layout.grid
        shapes = self._pipe.layout.shapes
        self._layout = Layout(
            grid,
            {name: shapes[name] for name in shapes if name in (*given.outputs, "speech")},
            self._pipe.layout.event_types,
        )

        # From here on, lengths and positions are in frames.
        self._onset, self._pause = (max(grid.frames_in(ms), 1) for ms in (endpointer.onset_ms, endpointer.end_ms))
        self._pre_roll = grid.frames_in(lengths.pre_roll_ms)
        self._post_roll = min(grid.frames_in(lengths.post_roll_ms), self._pause)
        self._shortest = grid.frames_in(lengths.min_ms)
        self._longest = max(int(lengths.max_ms * grid.rate / 1000 - 2 * grid.window) // grid.hop, 2)
        self.reset()

    @property
    def talker(self) -> Talker:
        """The voice that it follows, with `endpoint_on="foreground"`."""
        return self._pipe.talker

    def push(self, chunk: Chunk) -> list[Event | Utterance]:
        """Take audio as `Pipeline.push` does, and give what it has settled."""
        samples = self._decoder.decode(chunk).T
        echo_free = self._canceller.push(samples) if self._canceller else samples
        return self._take(self._pipe.push(samples if self._pipe.format.channels == 2 else echo_free), echo_free)

    def flush(self) -> list[Event | Utterance]:
        """End the stream, and with it any open utterance."""
        settled = []
        if self._canceller and len(rest := self._canceller.flush()):
            settled += self._take(self._pipe.push(rest[:0] if self._pipe.format.channels == 2 else rest), rest)
        self._ended = True
        last = self._advance(self._pipe.flush())
        return settled + (self._cleaning.flush(last) if self._cleaning else last)

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        self._pipe.reset()
        for part in (self._canceller, self._cleaning):
            if part:
                part.reset()
        self._decoder = Decoder(self.format)
        self._audio = Tape()
        self._signals = {name: Tape(shape) for name, shape in self._pipe.layout.shapes.items()}
        self._first = 0  # where the open utterance's audio begins, or else the earliest that the next one's may
        self._start: int | None = None  # where its speech begins
        self._was_split = self._ended = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_decoder": self._decoder.pending}  # the rest of a decoder is machine code

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _decoder=Decoder(state["format"]))
        self._decoder.pending = state["_decoder"]

    def _take(self, frames: Frames, samples: NDArray[np.float32]) -> list[Event | Utterance]:
        self._audio.append(microphone_of(samples))
        settled = self._advance(frames)
        return self._cleaning.push(samples, settled, self._audio.start) if self._cleaning else settled

    def _advance(self, frames: Frames) -> list[Event | Utterance]:
        if not len(frames) and not frames.events:
            return []
        for name, tape in self._signals.items():
            tape.append(frames[name])
        now = frames.start + len(frames)
        settled: list[Event | Utterance] = []
        for event in frames.events:
            at = round((event.time - self._grid.time(0)) / self._grid.hop_s)
            if event.type == "speech_start":
                self._first, self._start, self._was_split = max(at - self._pre_roll, self._first), at, False
                settled.append(event)
            elif event.type == "speech_end":
                last = min(at + self._post_roll, now)
                settled += [*self._splits(last), event, *self._close(at, last)]
        if self._start is None:
            self._first = max(now - self._onset - self._pre_roll, self._first)
        else:
            settled += self._splits(now - self._pause)  # whatever comes next, the speech reaches this far
        for tape in self._signals.values():
            tape.forget(self._first)
        self._audio.forget(self._sample(self._first))
        return settled

    def _splits(self, last: int) -> list[Utterance]:
        """Cut pieces off the open utterance until what is left, up to `last`, is short enough."""
        pieces = []
        while self._start is not None and last - self._first > self._longest:
            earliest = max(self._first + self._longest // 2, self._start + 1)
            latest = max(self._first + self._longest - self._post_roll, earliest + 1)
            level = self._signals[self._energy].between(earliest, latest).sum(axis=1, dtype=np.float64)
            lull = min(max(self._grid.frames_in(_LULL_MS), 1), len(level))
            cut = earliest + int(np.convolve(level, np.ones(lull), "valid").argmin()) + lull // 2
            pieces.append(self._utterance(self._start, cut, cut, continues=True))
            self._first = self._start = cut
            self._was_split = True
        return pieces

    def _close(self, end: int, last: int) -> list[Utterance]:
        start, self._start = self._start, None
        if start is None or (end - start < self._shortest and not self._was_split):
            return []
        utterance = self._utterance(start, max(end, start), last, continues=False)
        self._first = max(end, start)
        return [utterance]

    def _utterance(self, start: int, end: int, last: int, continues: bool) -> Utterance:
        signals, rate = self._signals, self.format.sample_rate
        begin = self._sample(self._first)
        stop = self._audio.end if self._ended and last == signals["speech"].end else self._sample(last)
        block = np.concatenate([signals[name].between(self._first, last).ravel() for name in self._layout.shapes])
        energy, noise = (
            signals[name].between(start, end).sum(dtype=np.float64) for name in (self._energy, self._noise)
        )
        snr_db = 10 * math.log10(max(energy / max(noise, QUIETEST) - 1, QUIETEST))
        return Utterance(
            start=self._grid.time(start),
            end=min(self._grid.time(end), self._audio.end / rate),
            snr_db=min(max(snr_db, LOWEST_DB), HIGHEST_DB),
            continues=continues,
            audio=self._audio.between(begin, stop).copy(),
            audio_start=begin / rate,
            sample_rate=rate,
            frames=Frames(self._layout, block, self._first),
        )

    def _sample(self, frame: int) -> int:
        """The input sample that lies midway between this frame's centre and the one before."""
        return round(self._grid.time(frame - 0.5) * self.format.sample_rate) if frame else 0


def with_endpointer(config: Config, **changes: float | None) -> tuple[Config, Endpointer]:
    """A completed config and its endpointer, with those of these settings changed that are not `None`."""
    old = _last(Endpointer, config)
    new = old.but(**{name: value for name, value in changes.items() if value is not None})
    return config.but(stages=[new if stage is old else stage for stage in config.stages]), new


def _with_canceller_of(cleaning: Config | None, config: Config) -> Config:
    """`config`, with any echo stage that `cleaning` has in place of its own."""
    own = {stage.type: stage for stage in (cleaning.stages if cleaning else ()) if isinstance(stage, EchoStage)}
    return config.but(stages=[own.get(stage.type, stage) for stage in config.stages])


def _without_canceller(config: Config) -> Config:
    return config.but(stages=[stage for stage in config.stages if not isinstance(stage, EchoStage)])


def _reads_canceller(config: Config) -> bool:
    """Whether an output or a stage needs more of the canceller than its samples, and so a canceller of its own."""
    written = {name for stage in config.stages if isinstance(stage, EchoStage) for name in stage.writes} - {"samples"}
    read = [*config.outputs, *(name for stage in _without_canceller(config).stages for name in stage.reads)]
    return not {"reference", *written}.isdisjoint(read)


def _last(kind: type[_AnyStage], config: Config) -> _AnyStage:
    for stage in reversed(config.stages):
        if isinstance(stage, kind):
            return stage
    raise ConfigError(f"this needs the stage {kind.model_fields['type'].default!r}, which the config replaces")
