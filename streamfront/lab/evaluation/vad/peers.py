"""Peer voice activity detectors: Silero, earshot and WebRTC."""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.teachers import silero_stream
from streamfront.lab.evaluation.detectors import Detector, Scores

BlockScorer = Callable[[Samples], float]
"""One stream of a peer: from a block of the peer's own size to its speech score."""


def earshot(_: int = RATE) -> BlockScorer:
    """The earshot detector, for 16 kHz only."""
    from earshot import Detector

    return Detector().predict_f32


def webrtc(rate: int = RATE) -> BlockScorer:
    """WebRTC's detector. The score is the mean of its four modes' decisions, so that it has a ROC curve."""
    import webrtcvad

    modes = [webrtcvad.Vad(mode) for mode in range(4)]

    def listen(block: Samples) -> float:
        pcm = np.round(block * 32767).astype("<i2").tobytes()
        return sum(mode.is_speech(pcm, rate) for mode in modes) / len(modes)

    return listen


_PEERS: dict[str, tuple[Callable[[int], BlockScorer], int, list[str]]] = {
    "Silero": (silero_stream, 32, ["silero_vad", "onnxruntime"]),
    "earshot": (earshot, 16, ["earshot"]),
    "WebRTC": (webrtc, 30, ["webrtcvad"]),
}
"""How to start each, its block in milliseconds, and its modules."""


def installed(rate: int = RATE) -> dict[str, Detector | None]:
    """Each peer that works at this rate by name, or `None` if it is not installed."""
    return {
        name: functools.partial(_in_blocks, start, rate * block_ms // 1000, rate)
        if all(map(find_spec, modules))
        else None
        for name, (start, block_ms, modules) in _PEERS.items()
        if rate == RATE or start is not earshot
    }


def _in_blocks(start: Callable[[int], BlockScorer], size: int, rate: int, samples: Samples) -> Scores:
    samples = resample(samples, RATE, rate)
    blocks = np.pad(np.clip(samples, -1, 1), (0, -len(samples) % size)).reshape(-1, size)
    values = np.fromiter(map(start(rate), blocks), np.float32)
    return Scores(values, (np.arange(len(values)) + 0.5) * size / rate, size / 2 / rate)
