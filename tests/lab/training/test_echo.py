import re

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import models
from streamfront.stages.echo.suppressor import NETWORK
from streamfront_clients.cli import app
from tests.stages.echo.scenes import RATE, cancelled, echo_of
from tests.support import needs
from tests.support.signals import syllables, white


@pytest.fixture(autouse=True)
def torch():
    return needs.module("torch")


def test_the_command_trains_a_suppressor_that_the_stage_runs(small_data, speech, tmp_path):
    (replies := tmp_path / "replies").mkdir()
    soundfile.write(replies / "reply.wav", syllables(3, 22_050), 22_050)
    model = tmp_path / "own.npz"
    arguments = ["train", "echo", str(small_data), "--replies", str(replies), "-o", str(model), "--steps", "3"]
    assert re.search(
        r"step 3 of 3: held-out loss \d", CliRunner().invoke(app, arguments, catch_exceptions=False).stderr
    )
    own, shipped, none = (
        cancelled(echo_of(speech), speech, **settings)[2 * RATE :].std()
        for settings in ({"model": str(model)}, {}, {"max_suppression_db": 0})
    )
    assert shipped < own < none


def test_pytorch_and_the_stage_compute_the_same(torch, tmp_path):
    from streamfront.lab.training.echo.scenes import Scene
    from streamfront.lab.training.echo.task import make_example
    from streamfront.lab.training.shared.band_split import network, stft

    torch.manual_seed(0)
    twin, played = network.BandSplitNetwork(NETWORK).requires_grad_(False), white(2, 0.1)
    for values in twin.parameters():
        values.copy_((values + 0.05 * torch.randn_like(values)).bfloat16())
    models.Model("echo", twin.arrays(), {}, "").save(tmp_path / "own.npz")
    scene = Scene(played, 10 * syllables(2), 0 * played, echo_of(played.clip(-0.1, 0.1), gain=5))
    features, left, _ = make_example(scene)
    spectra = network.filtered(left[:, None], twin(features[:, None].float(), twin.initial_state(1))[0])
    expected = stft.inverse_stft(spectra)[0].numpy()[-RATE:] * stft.HOP / 100
    blocks = {"hop_ms": 20, "window_ms": 20}  # so that they start where those of training do
    actual = cancelled((scene.speech + scene.echo) / 100, played, grid=blocks, model=str(tmp_path / "own.npz"))
    late = stft.HOP + stft.HOP // 2  # the last block is unfinished, and the microphone is held back
    assert np.linalg.norm(actual[-RATE - late : -late] - expected) < 0.03 * np.linalg.norm(expected)
