"""An utterance, and the cleaning of its audio."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.resample import resample
from streamfront.audio.tape import Tape
from streamfront.cleaner import Cleaner
from streamfront.core.audio_format import AudioFormat
from streamfront.core.events import Event
from streamfront.core.frames import Frames


@dataclass(frozen=True, eq=False)
class Utterance:
    """One stretch of speech. Times are in seconds from the start of the stream."""

    start: float
    """When the speech begins."""
    end: float
    """When it ends."""
    snr_db: float
    """The level of this speech over that of the noise under it, in dB."""
    continues: bool
    """It was split to keep it under the maximum length, and the next one begins where it ends."""
    audio: NDArray[np.float32] = field(repr=False)
    """Mono samples at `sample_rate`, from `audio_start`: the speech with its pre-roll and post-roll.

    They are cleaned, if the segmenter was asked to clean, and without the echo of its reference, if it has one.
    """
    audio_start: float
    """When `audio` begins."""
    sample_rate: int
    """The rate of `audio` in Hz, which is the input's from a segmenter, and the analysis rate from a listener."""
    frames: Frames = field(repr=False)
    """The frames whose centres lie in `audio`."""
    revises: bool = False
    """It holds a listener's last request again, from its first word, and what the person went on to say."""

    def audio_at(self, sample_rate: int) -> NDArray[np.float32]:
        """The audio at another rate, such as a recogniser's 16 kHz."""
        return resample(self.audio, self.sample_rate, AudioFormat(sample_rate=sample_rate).sample_rate)


class UtteranceCleaner:
    """Cleans the whole stream, pauses included, and gives each utterance its stretch of the result.

    The cleaner lags the detector a little. So an utterance may have to wait for its last samples, and what follows
    waits behind it.
    """

    def __init__(self, cleaner: Cleaner) -> None:
        self._cleaner = cleaner
        self.reset()

    def reset(self) -> None:
        self._cleaner.reset()
        self._cleaned = Tape()
        self._waiting: deque[Event | Utterance] = deque()

    def push(
        self, samples: NDArray[np.float32], settled: list[Event | Utterance], keep: int
    ) -> list[Event | Utterance]:
        """`keep` is the first sample that a later utterance may need."""
        ready = self._release(self._cleaner.push(samples), settled)
        self._cleaned.forget(0 if self._waiting else keep)
        return ready

    def flush(self, settled: list[Event | Utterance]) -> list[Event | Utterance]:
        return self._release(self._cleaner.flush(), settled)

    def _release(self, cleaned: NDArray[np.float32], settled: list[Event | Utterance]) -> list[Event | Utterance]:
        self._cleaned.append(cleaned)
        self._waiting += settled
        ready = []
        while self._waiting:
            if isinstance(item := self._waiting[0], Utterance):
                begin = round(item.audio_start * item.sample_rate)
                if self._cleaned.end < begin + len(item.audio):
                    break
                item = replace(item, audio=self._cleaned.between(begin, begin + len(item.audio)).copy())
            ready.append(item)
            self._waiting.popleft()
        return ready
