"""The suppressor's examples and its task. Scenes first pass through the real delay estimator and Kalman filter."""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from streamfront.audio.decoding.files import read_mono
from streamfront.core.config import Config
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import pick
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.training.echo.scenes import Scene, SceneMixer
from streamfront.lab.training.loop import Task
from streamfront.lab.training.shared.band_split.loss import loss
from streamfront.lab.training.shared.band_split.network import BandSplitNetwork
from streamfront.lab.training.shared.band_split.stft import HOP, planar, stft
from streamfront.lab.training.shared.band_split.task import FRAMES, GROUPS, SCHEDULE, STREAMS, read_with_rooms
from streamfront.lab.training.shared.streams import Batch, Batching, Example
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Cube, Row, Table
from streamfront.pipeline import Pipeline
from streamfront.stages.echo.adaptive_filter import EchoFilter
from streamfront.stages.echo.blocks import Blocks, EchoBlocks
from streamfront.stages.echo.delay_estimator import EchoDelay
from streamfront.stages.echo.suppressor import NETWORK
from streamfront.stages.echo.suppressor_features import PRODUCTS, TRACKED, TRAILS, compute_suppressor_features
from streamfront.stages.networks.stft_features import FRAME_FEATURES

_FILTER = Config(
    hop_ms=20,
    window_ms=20,
    stages=(EchoBlocks(), EchoDelay(), EchoFilter()),
    outputs=("echo.filtered", "echo_delay_ms"),
)
_BLOCKS = Blocks(_FILTER.grid(RATE))
_GAIN = 0.01  # keeps the loudest scene under full scale
_REUSED, _KEPT = 0.6, 600  # a scene costs about as much to make as to learn from, so each serves a few times


def task(data: Path, replies: Sequence[Path]) -> Task:
    def batches(rng: Generator) -> tuple[Iterator[Batch], Iterator[Batch]]:
        """The held-out rooms are kept for evaluation, so both kinds of batch use the others."""
        synthetic, (training, held_out) = [read_mono(path, RATE) for path in replies], read_with_rooms(data)
        return (
            _batches(SceneMixer(training, training.rooms, synthetic), GROUPS, rng),
            _batches(SceneMixer(held_out, training.rooms, []), 1, np.random.default_rng(0)),
        )

    return Task("echo", lambda: BandSplitNetwork(NETWORK), batches, loss, SCHEDULE)


def _batches(mixer: SceneMixer, groups: int, rng: Generator) -> Iterator[Batch]:
    made = deque[Example](maxlen=_KEPT)

    def examples(rng: Generator) -> Iterator[Example]:
        while True:
            if len(made) < _KEPT // 3 or rng.random() > _REUSED:
                made.append(make_example(mixer.scene(int(rng.uniform(8, 18) * RATE), rng)))
                yield made[-1]
            else:
                yield pick(rng, made)

    return Batching(STREAMS, FRAMES, continuation=[0.2, 0.2, 0.9]).batches(examples, groups, rng)


def make_example(scene: Scene) -> Example:
    """Input features, the filter's error signal, and what should stay of it, for the blocks that seem to hold echo."""
    microphone = (scene.speech + scene.noise + scene.echo) * np.float32(_GAIN)
    frames = Pipeline(_FILTER, channels=2, reference_channel=1).push(np.c_[microphone.clip(-1, 1), scene.reference])
    reports, found = frames["echo.filtered"], frames["echo_delay_ms"] > 0
    found[0] |= not found.any()

    def while_found(samples: Samples) -> Tensor:
        return planar(stft(np.pad(samples, (HOP, 0)))[: len(found)][found]) / (2 * HOP)

    heard, error = (while_found(reports[:, at : at + HOP].ravel()) for at in (0, _BLOCKS.room))
    features = _input_features(heard, error, reports[found, 2 * _BLOCKS.room :])
    error /= _GAIN
    speech, noise = (while_found(np.pad(part, (_BLOCKS.held_back, 0))) for part in (scene.speech, scene.noise))
    # Noise is the cleaner's business, and stays, except where echo covers it.
    of_noise, of_echo = (part.square().sum(1, keepdim=True) for part in (noise, error - speech - noise))
    wanted = speech + noise * (of_noise / (of_noise + of_echo + 1e-20))
    return features.bfloat16(), 2 * error, 2 * wanted  # which gives the speech about unit power


def _input_features(heard: Tensor, error: Tensor, powers: Samples) -> Tensor:
    """Each frame's input features, from the code that runs live. It also changes `error`, as the stage does."""
    features = np.empty((len(heard), FRAME_FEATURES), np.float32)
    tracked, trails, products = (np.zeros(shape, np.float32) for shape in (TRACKED, TRAILS, PRODUCTS))
    _compute_features()(heard.numpy(), error.numpy(), np.ascontiguousarray(powers), tracked, trails, products, features)
    return torch.from_numpy(features)


@entry_point
def _compute_features(
    heard: Cube, error: Cube, powers: Table, tracked: Row, trails: Table, products: Table, features: Table
) -> None:
    for frame in range(len(heard)):
        compute_suppressor_features(
            heard[frame], error[frame], powers[frame], tracked, trails, products, features[frame]
        )
