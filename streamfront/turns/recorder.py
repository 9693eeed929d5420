"""The recent audio and frames of a stream, from which utterances are cut."""

import functools
import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.tape import Tape
from streamfront.core.frames import Frames, Layout
from streamfront.core.stage import QUIETEST
from streamfront.presets.withheld import REMOVED, UNGATED
from streamfront.stages.noise.speech_snr import HIGHEST_DB, LOWEST_DB
from streamfront.turns.timings import Lengths
from streamfront.utterance import Utterance

_LULL_MS = 150  # a split looks for a lull this long, since the closure of a stop consonant is shorter


class Recorder:
    """Holds a tape of the audio, and one of each signal in `layout`. Positions are counted in frames.

    Args:
        layout: That of the frames to record.
        given: The signals that an utterance's frames have.
        energy: The signal of band energies that an utterance's SNR is measured on.
        noise: That of their noise.
        sample_rate: The audio's rate, in Hz.
    """

    def __init__(self, layout: Layout, given: Collection[str], energy: str, noise: str, sample_rate: int) -> None:
        self.grid, self.sample_rate = layout.grid, sample_rate
        self.audio = Tape()
        self.signals = {name: Tape(shape) for name, shape in layout.shapes.items()}
        self.ended = False
        """Whether the stream is over, so that an utterance up to its last frame takes all the audio."""
        self._energy, self._noise = energy, noise
        shapes = {name: shape for name, shape in layout.shapes.items() if name in given}
        self._layout = Layout(layout.grid, shapes, layout.event_types)

    @property
    def end(self) -> int:
        """The count of frames so far."""
        return self.signals[self._energy].end

    @property
    def now(self) -> int:
        """The count of frames whose audio is complete too."""
        return self.end if self.ended else max(self.end - self._lag, 0)

    @functools.cached_property
    def _lag(self) -> int:
        return -(-self.sample_at(1) // self.grid.hop) - 1

    def add(self, frames: Frames) -> None:
        for name, tape in self.signals.items():
            tape.append(frames[name])

    def forget(self, before: int) -> None:
        for tape in self.signals.values():
            tape.forget(before)
        self.audio.forget(self.sample_at(before))

    def frame_at(self, time: float) -> int:
        """The frame whose centre is nearest to this time, in seconds."""
        return round((time - self.grid.time(0)) / self.grid.hop_s)

    def sample_at(self, frame: int) -> int:
        """The sample that lies midway between this frame's centre and the one before."""
        return round(self.grid.time(frame - 0.5) * self.sample_rate) if frame else 0

    def voiced(self, since: int, signal: str = "speech") -> int:
        """How many frames of speech there have been since this one."""
        return int(np.count_nonzero(self.signals[signal].between(since, self.end) >= 0.5))

    def withheld(self, first: int, last: int) -> NDArray[np.intp]:
        """The frames of speech between these two that the echo gate held back, while unsure about a first echo."""
        if (tape := self.signals.get(UNGATED)) is None:
            return np.zeros(0, np.intp)
        held = (tape.between(first, last) >= 0.5) & (self.signals["speech"].between(first, last) == 0)
        return max(first, tape.start) + np.flatnonzero(held)

    def has_echo(self) -> bool:
        """Whether the canceller has found one."""
        return REMOVED in self.signals and bool(self.signals[REMOVED].between(self.end - 1, self.end).any())

    def spoken(self, first: int, last: int, signal: str = "speech") -> int:
        """How many of these frames hold speech, counting what was withheld for an echo that has not turned up."""
        withheld = 0 if self.has_echo() else len(self.withheld(first, last))
        return withheld + int(np.count_nonzero(self.signals[signal].between(first, last) >= 0.5))

    def level_dbfs(self, first: int, last: int) -> float:
        """The level of these frames over their noise, without their echo, and before any cleaning or gain."""
        energy, noise = (self.signals[name].between(first, last) for name in (self._energy, self._noise))
        return 10 * math.log10(max(float((energy - noise).sum(dtype=np.float64)) / max(len(energy), 1), QUIETEST))

    def dated_back(self, start: int, earliest: int, pause: int, may_be_voice: bool = True) -> int:
        """Where speech began that was first let through at `start`. Under a voice's echo, no pause is bridged."""
        pause = min(pause, self.grid.frames_in(_LULL_MS)) if may_be_voice and self.has_echo() else pause
        for frame in self.withheld(earliest, start)[::-1].tolist():
            start = frame if start - frame <= pause else start
        return start

    def levels(self, first: int, last: int) -> NDArray[np.float32]:
        """The mean square of the audio in each of these frames."""
        begin, hop = self.sample_at(max(first, 0)), self.sample_at(2) - self.sample_at(1)
        audio = self.audio.between(begin, self.sample_at(max(last, 0)))
        return np.square(audio[len(audio) % hop :]).reshape(-1, hop).mean(axis=1)

    def quietest(self, earliest: int, latest: int, lull_ms: float) -> int:
        """The middle of the quietest stretch of `lull_ms` between two frames."""
        level = self.signals[self._energy].between(earliest, latest).sum(axis=1, dtype=np.float64)
        lull = min(max(self.grid.frames_in(lull_ms), 1), len(level))
        return earliest + int(np.convolve(level, np.ones(lull), "valid").argmin()) + lull // 2 if lull else earliest

    def split_point(self, first: int, start: int, lengths: Lengths) -> int:
        """Where to split an utterance that has grown too long: at the quietest point of its second half."""
        earliest = max(first + lengths.longest // 2, start + 1)
        return self.quietest(earliest, max(first + lengths.longest - lengths.post_roll, earliest + 1), _LULL_MS)

    def samples(self, first: int, last: int) -> NDArray[np.float32]:
        """A copy of these frames' audio."""
        stop = self.audio.end if self.ended and last >= self.end else self.sample_at(last)
        return self.audio.between(self.sample_at(first), stop).copy()

    def cut(self, first: int, start: int, end: int, last: int, **flags: bool) -> Utterance:
        """The utterance whose audio runs from `first` to `last`, and whose speech from `start` to `end`."""
        signals = self.signals
        block = np.concatenate([signals[name].between(first, last).ravel() for name in self._layout.shapes])
        energy, noise = (
            signals[name].between(start, end).sum(dtype=np.float64) for name in (self._energy, self._noise)
        )
        snr_db = 10 * math.log10(max(energy / max(noise, QUIETEST) - 1, QUIETEST))
        return Utterance(
            start=self.grid.time(start),
            end=min(self.grid.time(end), self.audio.end / self.sample_rate),
            snr_db=min(max(snr_db, LOWEST_DB), HIGHEST_DB),
            audio=self.samples(first, last),
            audio_start=self.sample_at(first) / self.sample_rate,
            sample_rate=self.sample_rate,
            frames=Frames(self._layout, block, first),
            **{"continues": False, **flags},
        )
