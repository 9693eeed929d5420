"""Teachers: other projects' detectors, which screen recordings and label them for training.

Each takes 16 kHz samples, and gives the probability of speech in each 10 ms.
"""

import functools
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import StreamfrontError, needs_extra
from streamfront.extraction import extract
from streamfront.lab.corpus.activity import HOP
from streamfront.lab.corpus.mixing import Samples
from streamfront.presets.compatible import FBANK

TEACHING_LEVEL_DB = -26
"""The level of speech, against full scale, at which the teachers should hear it."""

_SILERO_BLOCK = 512
_SILERO_LAG = 480  # samples by which its scores trail the speech
_CMVN_HEADER = 15  # bytes before the doubles, in Kaldi's binary matrix


def silero(samples: Samples) -> NDArray[np.float32]:
    """Silero VAD, from the package silero-vad. Its scores are moved back to where the speech is."""
    blocks = np.pad(samples, (0, -len(samples) % _SILERO_BLOCK)).reshape(-1, _SILERO_BLOCK)
    scores = [*map(silero_stream(), blocks)]
    centres = (np.arange(len(scores)) + 0.5) * _SILERO_BLOCK - _SILERO_LAG
    return np.interp((np.arange(len(samples) // HOP) + 0.5) * HOP, centres, scores).astype(np.float32)


def silero_stream(rate: int = 16_000) -> Callable[[Samples], float]:
    """From each 32 ms to its score. The model is fed as its own wrapper feeds it, but without PyTorch."""
    session, context = _silero_session(), rate // 250
    audio = np.zeros((1, 9 * context), np.float32)  # each block follows the end of the last
    inputs = {"input": audio, "state": np.zeros((2, 1, 128), np.float32), "sr": np.array(rate, np.int64)}

    def listen(block: Samples) -> float:
        audio[0, :context], audio[0, context:] = audio[0, -context:], block
        score, inputs["state"] = session.run(None, inputs)
        return float(score[0, 0])

    return listen


class FireRed:
    """FireRedVAD, in the form that looks ahead."""

    def __init__(self, folder: Path) -> None:
        model, statistics = folder / "fireredvad_vad.onnx", folder / "cmvn.ark"
        if not (model.is_file() and statistics.is_file()):
            raise StreamfrontError(f"{folder} lacks FireRedVAD's model; lay out the source firered too")
        sums, squares = np.frombuffer(statistics.read_bytes(), "<f8", offset=_CMVN_HEADER).reshape(2, -1)
        self._mean = sums[:-1] / sums[-1]
        self._deviation = np.sqrt(squares[:-1] / sums[-1] - self._mean**2)
        self._session = onnx_session(model, "train-networks")

    def __call__(self, samples: Samples) -> NDArray[np.float32]:
        fbank = extract(samples, FBANK.but(edges="mirror"), sample_rate=16_000)["features"]
        normalised = ((fbank - self._mean) / self._deviation).astype(np.float32)
        return np.asarray(self._session.run(None, {"feat": normalised[None]})[0][0, :, 0])


@functools.cache
def _silero_session() -> Any:
    with needs_extra("train-networks"):
        if not (package := find_spec("silero_vad")):  # importing it would load PyTorch
            raise ModuleNotFoundError(name="silero_vad")
    return onnx_session(Path(str(package.origin)).parent / "data/silero_vad.onnx", "train-networks")


def onnx_session(model: Path, extra: str = "peers") -> Any:
    """Load a model into ONNX Runtime, on one thread. `extra` is the one to advise if that is missing."""
    with needs_extra(extra):
        import onnxruntime

    options = onnxruntime.SessionOptions()
    options.inter_op_num_threads = options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options)
