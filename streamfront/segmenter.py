"""From a stream to whole utterances, each with its audio, frames, times and SNR."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference.columns import microphone_of, picked_channels
from streamfront.canceller import EchoCanceller, needs_own_canceller, with_canceller_of, without_canceller
from streamfront.cleaner import Cleaner
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.core.events import Event
from streamfront.core.frames import Frames
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.presets.outputs import complete, endpointing_on, last_of
from streamfront.stages.echo.blocks import EchoStage
from streamfront.stages.echo.gate import EchoGate
from streamfront.stages.noise.speech_snr import SpeechSnr
from streamfront.stages.voice.endpointer import Endpointer
from streamfront.talker import Talker
from streamfront.turns.recorder import Recorder
from streamfront.turns.timings import Timed, Timings
from streamfront.utterance import Utterance, UtteranceCleaner


class Segmenter(Timed):
    """Push audio in; take out `speech_start` and `speech_end` events, and utterances, in order.

    >>> segmenter = Segmenter("whisper", sample_rate=48_000)
    >>> segmenter.push(np.zeros(48_000)) + segmenter.flush()
    []

    `speech_start` comes as soon as the endpointer is sure, so it can interrupt a reply. Its
    utterance follows `speech_end`, unless it is too short. Chunking changes nothing. Each timing is also an
    attribute, which can be set in mid-stream.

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
        audio: `sample_rate`, `analysis_rate`, `encoding`, `channels`, `channel`, `reference_channel` and
            `max_echo_delay_ms`, as for `Pipeline`. The detector and the utterances are rid of a reference's echo.
    """

    _timings: Timings
    _shares_canceller = False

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
        timings = Timings(
            pause_ms=pause_ms or 0, pre_roll_ms=pre_roll_ms, post_roll_ms=post_roll_ms, min_ms=min_ms, max_ms=max_ms
        )
        self._format, self._canceller = AudioFormat(**audio), None
        config = load_config(config)
        if clean is None and config.outputs == ("audio",):
            clean = config
        references, rate = len(self.format.references), self.format.sample_rate
        given = complete(endpointing_on(config, endpoint_on), outputs, self.format)
        cleaning = None if clean is None else load_config(clean)
        if references:
            cancelling = with_canceller_of(cleaning, given)
            self._canceller = EchoCanceller(cancelling, rate, references)
            if cleaning:
                cleaning = cleaning.but(stages=[s for s in cleaning.stages if not isinstance(s, EchoStage | EchoGate)])
            if cancelling == given and not needs_own_canceller(given):
                given, self._shares_canceller = without_canceller(given), True
                references = any(isinstance(stage, EchoGate) for stage in given.stages)
        self._cleaning = UtteranceCleaner(Cleaner(cleaning, sample_rate=rate)) if cleaning else None
        config = complete(given, [*given.outputs, "speech", "snr_db"])
        config, endpointer = with_endpointer(config, end_ms=pause_ms)
        meter = last_of(SpeechSnr, config.stages)
        self._pipe = Pipeline(
            config,
            analysis_rate=self.format.analysis_rate,
            outputs=[*given.outputs, "speech", meter.source, meter.noise],
            sample_rate=rate,
            **picked_channels(references),
        )
        self._given = {*given.outputs, "speech"}
        self._retime(timings.but(pause_ms=endpointer.end_ms))
        self.reset()

    @property
    def format(self) -> AudioFormat:
        """The stream's audio options."""
        return self._format

    @property
    def talker(self) -> Talker:
        """The voice that it follows, with `endpoint_on="foreground"`."""
        return self._pipe.talker

    def push(self, chunk: Chunk) -> list[Event | Utterance]:
        """Take audio as `Pipeline.push` does, and give what it has settled."""
        samples = self._decoder.decode(chunk).T
        echo_free = self._canceller.push(samples) if self._canceller else samples
        return self._take(self._pipe.push(echo_free if self._shares_canceller else samples), echo_free)

    def flush(self) -> list[Event | Utterance]:
        """End the stream, and with it any open utterance."""
        settled = []
        if self._canceller and len(rest := self._canceller.flush()):
            settled += self._take(self._pipe.push(rest if self._shares_canceller else b""), rest)
        self._recorder.ended = True
        last = self._advance(self._pipe.flush())
        return settled + (self._cleaning.flush(last) if self._cleaning else last)

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        self._pipe.reset()
        for part in (self._canceller, self._cleaning):
            if part:
                part.reset()
        self._decoder = Decoder(self.format)
        self._recorder = self._new_recorder()
        self._first = 0  # the frame where the open utterance's audio begins, or the earliest that the next one's may
        self._start: int | None = None  # where its speech begins
        self._was_split = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_decoder": self._decoder.pending}  # the rest of a decoder is machine code

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_recorder" not in state:
            self._upgrade(state)
        self._decoder = Decoder(self._format)
        self._decoder.pending = state["_decoder"]

    def _upgrade(self, old: dict[str, Any]) -> None:
        """Take over what 0.1.0 or 0.2.0 pickled. There, the pipeline and the cleaner each cancel echo themselves."""
        self._format, self._canceller, self._given = old["format"], None, {*old["_layout"].shapes}
        self._recorder = self._new_recorder()
        self._recorder.audio, self._recorder.signals, self._recorder.ended = (
            old["_audio"],
            old["_signals"],
            old["_ended"],
        )
        grid, names = self._recorder.grid, ("pause", "pre_roll", "post_roll")
        in_ms = {f"{name}_ms": 1000 * grid.hop_s * old[f"_{name}"] for name in names}
        longest_ms = 1000 * (grid.hop * (old["_longest"] + 0.5) + 2 * grid.window) / grid.rate
        self._retime(Timings.model_construct(**in_ms, min_ms=1000 * grid.hop_s * old["_shortest"], max_ms=longest_ms))

    def _new_recorder(self) -> Recorder:
        meter = last_of(SpeechSnr, self._pipe.config.stages)
        return Recorder(self._pipe.layout, self._given, meter.source, meter.noise, self._format.sample_rate)

    def _retime(self, timings: Timings) -> None:
        config, endpointer = with_endpointer(self._pipe.config, end_ms=timings.pause_ms)
        self._pipe._retune(config)
        grid = self._pipe.layout.grid
        self._timings, self._lengths = timings, timings.in_frames(grid)
        self._onset = max(grid.frames_in(endpointer.onset_ms), 1)

    def _take(self, frames: Frames, samples: NDArray[np.float32]) -> list[Event | Utterance]:
        self._recorder.audio.append(microphone_of(samples))
        samples = microphone_of(samples) if self._canceller else samples
        settled = self._advance(frames)
        return self._cleaning.push(samples, settled, self._recorder.audio.start) if self._cleaning else settled

    def _advance(self, frames: Frames) -> list[Event | Utterance]:
        if not len(frames) and not frames.events:
            return []
        recorder, lengths, now = self._recorder, self._lengths, frames.start + len(frames)
        recorder.add(frames)
        settled: list[Event | Utterance] = []
        for event in frames.events:
            at = recorder.frame_at(event.time)
            if event.type == "speech_start":
                self._first, self._start, self._was_split = max(at - lengths.pre_roll, self._first), at, False
                settled.append(event)
            elif event.type == "speech_end":
                last = min(at + lengths.post_roll, now)
                settled += [*self._splits(last), event, *self._close(at, last)]
        if self._start is None:
            self._first = max(now - self._onset - lengths.pre_roll, self._first)
        else:
            settled += self._splits(now - lengths.pause)  # whatever comes next, the speech reaches this far
        recorder.forget(self._first)
        return settled

    def _splits(self, last: int) -> list[Utterance]:
        """Cut pieces off the open utterance until what is left, up to `last`, is short enough."""
        pieces = []
        while self._start is not None and last - self._first > self._lengths.longest:
            cut = self._recorder.split_point(self._first, self._start, self._lengths)
            pieces.append(self._recorder.cut(self._first, self._start, cut, cut, continues=True))
            self._first = self._start = cut
            self._was_split = True
        return pieces

    def _close(self, end: int, last: int) -> list[Utterance]:
        start, self._start = self._start, None
        if start is None or (end - start < self._lengths.shortest and not self._was_split):
            return []
        first, self._first = self._first, max(end, start)
        return [self._recorder.cut(first, start, max(end, start), last)]


def with_endpointer(config: Config, **changes: float | None) -> tuple[Config, Endpointer]:
    """A completed config and its endpointer, with those of these settings changed that are not `None`."""
    old = last_of(Endpointer, config.stages)
    new = old.but(**{name: value for name, value in changes.items() if value is not None})
    return config.but(stages=[new if stage is old else stage for stage in config.stages]), new
