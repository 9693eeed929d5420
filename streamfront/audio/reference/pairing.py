"""From two streams, a microphone and what was played, to one of two or three channels.

An echo canceller needs a reference that never comes after its echo, and that keeps its distance from it. So a reply
is placed once, at the next sample that the microphone gives, which was recorded before the reply could be heard. From
there the two advance sample for sample, however their chunks arrive.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import MAX_MAGNITUDE, Chunk
from streamfront.audio.replies import Replies
from streamfront.audio.tape import Tape
from streamfront.core.audio_format import Encoding
from streamfront.errors import SnapshotError

LIMIT_S = 120

_LASTING_S = 0.5  # a surplus that lasts this long is no jitter


class Pairing:
    """When a reply runs dry, the microphone waits up to `patience_ms` for more. After that, the reply has ended."""

    def __init__(self, sample_rate: int, patience_ms: float, stereo: bool = False, channels: int = 1) -> None:
        """The reference goes out after the microphone's `channels`."""
        self.patience_ms, self.patience = patience_ms, math.floor(patience_ms * sample_rate / 1000)
        self.replies = Replies(sample_rate, LIMIT_S, stereo)
        self.microphone, self.reference = Tape((channels,)), Tape(self.replies.nothing.shape[1:])
        self._channels = channels

    def widen(self, unmixed: int) -> None:
        """From now on the microphone comes with this many more columns, which go out after the reference's."""
        waiting = _take(self.microphone, _length(self.microphone))  # as a snapshot left it: in one column
        if len(waiting) % (1 + unmixed):
            raise SnapshotError("the snapshot's waiting audio does not match its microphones")
        self.microphone = Tape((1 + unmixed,))
        self.microphone.append(waiting.reshape(-1, 1 + unmixed))

    def reset(self) -> None:
        self.microphone.forget(self.microphone.end)
        self.interrupt()

    def played(self, piece: Chunk, sample_rate: int, encoding: Encoding = "s16le") -> None:
        self.reference.append(self.replies.convert(piece, sample_rate, encoding, _length(self.reference)))

    def push(self, microphone: NDArray[np.float32]) -> NDArray[np.float32]:
        """The rows of microphone and reference that these samples complete."""
        self.microphone.append(_in_columns(microphone))
        if self.replies.source_rate is None or -self._surplus() > self.patience:
            return self.flush()
        return self._pairs()

    def flush(self) -> NDArray[np.float32]:
        """End the reply, and give all that there is of the microphone."""
        self.reference.append(self.replies.end())
        self._play_silence(max(-self._surplus(), 0))
        return self._pairs()

    def interrupt(self) -> None:
        """Drop the playback that the microphone has not reached."""
        self.reference.forget(self.reference.end)
        self.replies.end()
        self.replies.pending = b""
        self._play_silence(_length(self.microphone))  # the next reply comes after what waits

    def _play_silence(self, length: int) -> None:
        self.reference.append(np.zeros((length, *self.replies.nothing.shape[1:]), np.float32))

    def _surplus(self) -> int:
        return _length(self.reference) - _length(self.microphone)

    def _pairs(self) -> NDArray[np.float32]:
        length = min(_length(self.microphone), _length(self.reference))
        heard, played = _take(self.microphone, length), _in_columns(_take(self.reference, length))
        pairs = np.concatenate([heard[:, : self._channels], played, heard[:, self._channels :]], axis=1)
        return pairs.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE, out=pairs)  # resampling can raise a peak


class LivePairing(Pairing):
    """For playback that is given as it is played, silence and all, and so has no reason to run ahead.

    It does run ahead when the microphone loses audio or has the slower clock, and in time the reference would come
    after its echo. So a lasting surplus of more than `tolerance_ms` is skipped.
    """

    def __init__(
        self, sample_rate: int, patience_ms: float, tolerance_ms: float, stereo: bool = False, channels: int = 1
    ) -> None:
        super().__init__(sample_rate, patience_ms, stereo, channels)
        self._tolerance, self._lasting = tolerance_ms * sample_rate / 1000, _LASTING_S * sample_rate
        # Time is told by the playback, since a microphone that was held up delivers its backlog all at once.
        self._since: int | None = None
        self._least = 0

    def push(self, microphone: NDArray[np.float32]) -> NDArray[np.float32]:
        pairs, surplus = super().push(microphone), self._surplus()
        if surplus <= self._tolerance:
            self._since = None
        elif self._since is None:
            self._since, self._least = self.reference.end, surplus
        else:
            self._least = min(self._least, surplus)
            if self.reference.end - self._since >= self._lasting:
                self.reference.forget(self.reference.start + self._least)
                self._since = None
        return pairs


def _take(tape: Tape, length: int) -> NDArray[np.float32]:
    taken = tape.between(tape.start, tape.start + length)
    tape.forget(tape.start + length)
    return taken


def _in_columns(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    return samples if samples.ndim == 2 else samples[:, None]


def _length(tape: Tape) -> int:
    return tape.end - tape.start
