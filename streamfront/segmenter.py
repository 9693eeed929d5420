"""From a stream to whole utterances, each with its audio, frames, times and SNR."""

from collections.abc import Sequence
from typing import Self, Unpack

from streamfront.audio.input import AudioOptions, Input, Stream
from streamfront.audio.pcm import Chunk
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.core.events import Event
from streamfront.core.frames import Frames
from streamfront.errors import SnapshotError
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.presets.outputs import complete, endpointing_on, last_of
from streamfront.presets.withheld import UNGATED, telling_withheld
from streamfront.segments import pickles, snapshot
from streamfront.segments.analysis import Analysis
from streamfront.segments.snapshot import Cut, State
from streamfront.stages.noise.speech_snr import SpeechSnr
from streamfront.stages.voice.endpointer import Endpointer
from streamfront.talker import Talker
from streamfront.turns.timings import Timed, Timings
from streamfront.utterance import Utterance

_WITHHELD_MS = 2500  # covers the longest that the echo gate holds back the start of speech


class Segmenter(Stream, Timed):
    """Push audio in; take out `speech_start` and `speech_end` events, and utterances, in order.

    >>> import numpy as np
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
        audio: The audio options of `Pipeline`. The detector and the utterances are rid of a reference's echo,
            and are an array's beam.
    """

    _timings: Timings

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
        **audio: Unpack[AudioOptions],
    ) -> None:
        timings = Timings(
            pause_ms=pause_ms or 0, pre_roll_ms=pre_roll_ms, post_roll_ms=post_roll_ms, min_ms=min_ms, max_ms=max_ms
        )
        config = load_config(config)
        if clean is None and config.outputs == ("audio",):
            clean = config
        given = complete(endpointing_on(config, endpoint_on), outputs, Input(**audio).decoded)
        config, endpointer = with_endpointer(complete(given, [*given.outputs, "speech", "snr_db"]), end_ms=pause_ms)
        meter = last_of(SpeechSnr, config.stages)
        stages, withheld = telling_withheld(config.stages)
        recorded = [*given.outputs, "speech", meter.source, meter.noise, *([UNGATED] if withheld else [])]
        config = complete(config.but(stages=stages), recorded)
        cleaning = None if clean is None else load_config(clean)
        analysis = Analysis.of(config, [*given.outputs, "speech"], cleaning, **audio)
        self._begin(analysis, timings.but(pause_ms=endpointer.end_ms), State())

    @property
    def format(self) -> AudioFormat:
        """The stream's audio options."""
        return self._input.format.but(analysis_rate=self._analysis.pipe.format.analysis_rate)

    @property
    def talker(self) -> Talker:
        """The voice that it follows, with `endpoint_on="foreground"`."""
        return self._analysis.pipe.talker

    def push(self, chunk: Chunk) -> list[Event | Utterance]:
        """Take audio as `Pipeline.push` does, and give what it has settled."""
        return self._advance(self._analysis.push(chunk))

    def flush(self) -> list[Event | Utterance]:
        """End the stream, and with it any open utterance."""
        return [item for frames in self._analysis.flush() for item in self._advance(frames)]

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        old = self._analysis
        for pipe in filter(None, (old.pipe, old.front)):
            pipe.reset()
        self._begin(Analysis(old.pipe, old.front, old.outputs, old.audio), self._timings, State())

    def snapshot(self) -> bytes:
        """The whole stream as bytes, which `restore` continues from in any process. They hold the open utterance."""
        return snapshot.write(self._analysis, self._timings, self._state)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """Continue the stream that `snapshot` saved."""
        segmenter = cls.__new__(cls)
        segmenter._begin(*snapshot.read(data))
        return segmenter

    @classmethod
    def from_pickle(cls, data: bytes) -> Self:
        """Continue a segmenter that any release pickled. It runs no code, and refuses a pickle of anything else."""
        return cls.restore(pickles.as_snapshot(data))

    def __setstate__(self, _: object) -> None:
        raise SnapshotError("this segmenter was pickled before 0.4.0; open it with Segmenter.from_pickle(data)")

    def _begin(self, analysis: Analysis, timings: Timings, state: State) -> None:
        self._analysis, self._input, self._recorder, self._state = analysis, analysis.input, analysis.recorder, state
        self._retime(timings)

    def _retime(self, timings: Timings) -> None:
        pipe, grid = self._analysis.pipe, self._recorder.grid
        config, endpointer = with_endpointer(pipe.config, end_ms=timings.pause_ms)
        pipe._retune(config)
        self._timings, self._lengths = timings, timings.in_frames(grid)
        self._onset = max(grid.frames_in(endpointer.onset_ms), 1)
        self._withheld = grid.frames_in(_WITHHELD_MS) if UNGATED in pipe.signals else 0

    def _advance(self, frames: Frames) -> list[Event | Utterance]:
        recorder, state, lengths, now = self._recorder, self._state, self._lengths, self._recorder.end
        for event in frames.events:
            at = recorder.frame_at(event.time)
            if event.type == "speech_start":
                at = recorder.dated_back(at, max(at - self._withheld, state.first), lengths.pause)
                state.first, state.start, state.was_split = max(at - lengths.pre_roll, state.first), at, False
                state.waiting.append(Event(event.type, recorder.grid.time(at)))
            elif event.type == "speech_end":
                self._split(last := min(at + lengths.post_roll, now))
                state.waiting.append(event)
                self._close(at, last)
        if state.start is None:
            state.first = max(now - self._onset - self._withheld - lengths.pre_roll, state.first)
        else:
            self._split(now - lengths.pause)  # whatever comes next, the speech reaches this far
        return self._release()

    def _split(self, last: int) -> None:
        """Cut pieces off the open utterance until what is left, up to `last`, is short enough."""
        state = self._state
        while state.start is not None and last - state.first > self._lengths.longest:
            cut = self._recorder.split_point(state.first, state.start, self._lengths)
            state.waiting.append(Cut(state.first, state.start, cut, cut, continues=True))
            state.first, state.start, state.was_split = cut, cut, True

    def _close(self, end: int, last: int) -> None:
        state = self._state
        start, state.start = state.start, None
        if start is not None and (end - start >= self._lengths.shortest or state.was_split):
            state.waiting.append(Cut(state.first, start, max(end, start), last))
            state.first = max(end, start)

    def _release(self) -> list[Event | Utterance]:
        """What waits, up to the first utterance whose audio is not complete."""
        recorder, waiting, ready = self._recorder, self._state.waiting, list[Event | Utterance]()
        while waiting:
            item = waiting[0]
            if isinstance(item, Cut) and recorder.audio.end < recorder.sample_at(item.last) and not recorder.ended:
                return ready
            ready.append(recorder.cut(**vars(item)) if isinstance(item, Cut) else item)
            del waiting[0]
        recorder.forget(self._state.first)
        return ready


def with_endpointer(config: Config, **changes: float | None) -> tuple[Config, Endpointer]:
    """A completed config and its endpointer, with those of these settings changed that are not `None`."""
    old = last_of(Endpointer, config.stages)
    new = old.but(**{name: value for name, value in changes.items() if value is not None})
    return config.but(stages=[new if stage is old else stage for stage in config.stages]), new
