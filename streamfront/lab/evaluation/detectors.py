"""Voice detectors behind one interface: our presets, and the peers that are installed. All take 16 kHz."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE, Flags
from streamfront.lab.corpus.mixing import Samples
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike

THRESHOLD = 0.5


@dataclass(frozen=True)
class Scores:
    """A detector's speech scores for one recording."""

    values: NDArray[np.float32]
    times: NDArray[np.float64]
    """The middle of the audio that each is about, in seconds."""
    latency_s: float
    """How long after that it is known."""

    def by_frame(self, frames: int) -> NDArray[np.float32]:
        """The nearest score to the middle of each 10 ms."""
        if not len(self.values):
            return np.zeros(frames, np.float32)
        return self.values[np.searchsorted((self.times[1:] + self.times[:-1]) / 2, frame_times(frames))]

    def said(self, frames: int) -> Flags:
        """Whether each 10 ms is called speech."""
        return self.by_frame(frames) >= THRESHOLD


def frame_times(frames: int) -> NDArray[np.float64]:
    return (np.arange(frames) + 0.5) * HOP / RATE


Detector = Callable[[Samples], Scores]
Listener = Callable[[Samples], float]
"""One stream of a peer: it takes a block of the peer's own size."""


def streamed(config: ConfigLike, rate: int = RATE, output: str = "speech") -> Detector:
    """An output of a preset or config, which hears the audio at `rate`."""
    pipe = Pipeline(config, sample_rate=rate, analysis_rate=rate, outputs=[output])

    def detect(samples: Samples) -> Scores:
        pipe.reset()
        values = np.concatenate([pipe.push(resample(samples, RATE, rate))[output], pipe.flush()[output]])
        return Scores(values, pipe.layout.grid.times(0, len(values)), pipe.latency_ms / 1000)

    return detect


def silero(rate: int = RATE) -> Listener:
    """Silero's model straight on ONNX Runtime, fed as its own wrapper feeds it but without PyTorch."""
    import onnxruntime

    package = find_spec("silero_vad")
    assert package and package.origin
    options = onnxruntime.SessionOptions()
    options.inter_op_num_threads = options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(Path(package.origin).parent / "data/silero_vad.onnx", options)
    context = rate // 250
    audio = np.zeros((1, 9 * context), np.float32)  # each block follows the end of the last
    inputs = {"input": audio, "state": np.zeros((2, 1, 128), np.float32), "sr": np.array(rate, np.int64)}

    def listen(block: Samples) -> float:
        audio[0, :context], audio[0, context:] = audio[0, -context:], block
        score, inputs["state"] = session.run(None, inputs)
        return float(score[0, 0])

    return listen


def earshot(_: int = RATE) -> Listener:
    from earshot import Detector

    return Detector().predict_f32


def webrtc(rate: int = RATE) -> Listener:
    """The mean of its four modes' decisions, which gives it a curve to compare."""
    import webrtcvad

    modes = [webrtcvad.Vad(mode) for mode in range(4)]

    def listen(block: Samples) -> float:
        pcm = np.round(block * 32767).astype("<i2").tobytes()
        return sum(mode.is_speech(pcm, rate) for mode in modes) / len(modes)

    return listen


_PEERS: dict[str, tuple[Callable[[int], Listener], int, list[str]]] = {
    "Silero": (silero, 32, ["silero_vad", "onnxruntime"]),
    "earshot": (earshot, 16, ["earshot"]),
    "WebRTC": (webrtc, 30, ["webrtcvad"]),
}
"""How to start each, its block in milliseconds, and its modules."""


def peers(rate: int = RATE) -> dict[str, Detector | None]:
    """Each peer that works at this rate by name, or `None` if it is not installed."""
    return {
        name: functools.partial(_in_blocks, start, rate * block_ms // 1000, rate)
        if all(map(find_spec, modules))
        else None
        for name, (start, block_ms, modules) in _PEERS.items()
        if rate == RATE or start is not earshot
    }


def _in_blocks(start: Callable[[int], Listener], size: int, rate: int, samples: Samples) -> Scores:
    samples = resample(samples, RATE, rate)
    blocks = np.pad(np.clip(samples, -1, 1), (0, -len(samples) % size)).reshape(-1, size)
    values = np.fromiter(map(start(rate), blocks), np.float32)
    return Scores(values, (np.arange(len(values)) + 0.5) * size / rate, size / 2 / rate)
