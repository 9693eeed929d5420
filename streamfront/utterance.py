"""An utterance, as a segmenter or a listener gives it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.resample import resample
from streamfront.core.audio_format import AudioFormat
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
