"""The part of Whisper's front-end that cannot stream, because it needs the utterance's peak."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamfront.errors import AudioError

_FRAMES = 3000  # 30 s
_OVERHANG = 2  # frames centred past the end of the audio that still touch it
_SILENCE = -10.0
_RANGE = 8.0


def whisper_input(log_mel: ArrayLike) -> NDArray[np.float32]:
    """Pad, clamp and scale one utterance of `whisper` features into the model's `(bins, 3000)` input.

    >>> import streamfront
    >>> whisper_input(streamfront.extract(np.zeros(16_000), "whisper", sample_rate=16_000)["features"]).shape
    (80, 3000)
    """
    frames = np.asarray(log_mel, np.float32)
    if frames.ndim != 2 or frames.shape[1] not in (80, 128):
        raise AudioError(f"Whisper's features have the shape (frames, 80) or (frames, 128), not {frames.shape}")
    if len(frames) > _FRAMES + _OVERHANG:
        raise AudioError(f"Whisper takes at most 30 s, and these features cover {len(frames) / 100:g} s; split them")
    padded = np.full((frames.shape[1], _FRAMES), _SILENCE, np.float32)
    padded[:, : len(frames)] = frames[:_FRAMES].T
    return ((np.maximum(padded, padded.max() - _RANGE) + 4) / 4).astype(np.float32)
