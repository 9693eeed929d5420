import re

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import ModelError, clean, models
from streamfront.lab.corpus import recordings
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.stages import Denoise
from streamfront.stages.enhance.denoise import NETWORK
from streamfront.stages.networks.band_split import SPAN
from streamfront.stages.networks.stft_features import TRACKED
from streamfront_clients.cli import app
from tests.support import needs
from tests.support.signals import syllables, white


@pytest.fixture(autouse=True)
def torch():
    return needs.module("torch")


def train(data, output, steps):
    arguments = ["train", "clean", str(data), "-o", str(output), "--steps", str(steps)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stderr


def cleaned_by(model, audio):
    return clean(
        audio, {"stages": [Denoise(model=str(model), max_attenuation_db=120)], "outputs": ["audio"]}, sample_rate=16_000
    )


def test_training_goes_on_from_its_checkpoint_and_learns(small_data, tmp_path):
    from streamfront.lab.training.clean.task import task
    from streamfront.lab.training.run import Run

    model, hiss = tmp_path / "own.npz", white(1)
    assert re.search(r"step 2 of 2: held-out loss \d", train(small_data, model, 2))
    early, run = model.read_bytes(), Run(task(small_data).network(), task(small_data).schedule)
    run.load(tmp_path / "own.npz.checkpoint")
    np.testing.assert_array_equal(run.network.arrays()["head"], models.read(model).arrays["head"])
    before = cleaned_by(model, hiss).std()
    assert "held-out" not in train(small_data, model, 2) and model.read_bytes() == early
    assert "Going on from step 2" in train(small_data, model, 14)
    assert "14 steps" in models.read(model).credit and cleaned_by(model, hiss).std() < before


@pytest.mark.parametrize(("start", "lowered_by"), [("clean.npz", 0.5), ("clean.2.npz", 0)])
def test_fine_tuning_lowers_the_gain_only_once(tmp_path, start, lowered_by):
    from streamfront.lab.training.clean.task import task

    task(tmp_path, models.SHIPPED / start).train(tmp_path / "own.npz", 0, 0, "")
    before, after = (models.read(path) for path in (models.SHIPPED / start, tmp_path / "own.npz"))
    np.testing.assert_allclose((before.arrays["head"] - after.arrays["head"])[-1, :SPAN], lowered_by, atol=0.01)
    assert after.options == {"gain_offset": -0.5}


def test_a_damaged_checkpoint_is_named_and_kept(small_data, tmp_path):
    (tmp_path / "own.npz.checkpoint").write_text("half a file")
    with pytest.raises(ModelError, match=r"cannot go on from .*own\.npz\.checkpoint"):
        train(small_data, tmp_path / "own.npz", 2)
    assert (tmp_path / "own.npz.checkpoint").read_text() == "half a file"


def test_pytorch_and_the_stage_compute_the_same(torch, tmp_path):
    from streamfront.lab.training.clean.task import input_features
    from streamfront.lab.training.shared.band_split import network, stft

    torch.manual_seed(0)
    twin, audio = network.BandSplitNetwork(NETWORK).requires_grad_(False), syllables(1)
    for values in twin.parameters():
        values.copy_((values + 0.05 * torch.randn_like(values)).bfloat16())
    models.Model("clean", twin.arrays(), {}, "").save(tmp_path / "own.npz")
    mixture = stft.planar(stft.stft(np.pad(audio, stft.HOP)))
    features = input_features(mixture / (2 * stft.HOP), np.zeros(TRACKED, np.float32))[:, None]
    early, state = twin(features[:20], twin.initial_state(1))
    taps = torch.cat([early, twin(features[20:], state)[0]], dim=1)
    kept = 0.2 * torch.exp(-torch.arange(1, len(taps[0]) + 1) / 25)[:, None, None]  # the stage eases in
    spectra = (1 - kept) * network.filtered(mixture[:, None], taps) + kept * torch.complex(*mixture[:, None].unbind(2))
    expected = stft.inverse_stft(spectra)[0].numpy()
    assert np.linalg.norm(cleaned_by(tmp_path / "own.npz", audio) - expected) < 0.01 * np.linalg.norm(expected)


def test_the_loss_is_least_for_the_speech_itself(torch, small_data):
    from streamfront.lab.training.clean.scenes import SceneMixer
    from streamfront.lab.training.shared.band_split.loss import distance as loss

    rng = np.random.default_rng(0)
    mixer = SceneMixer(recordings.read_broadly(small_data)[0], read_rooms(small_data, held_out=False), rng)
    mixture, speech = torch.from_numpy(np.stack([mixer.scene(100, rng) for _ in range(12)], axis=2))
    losses = [loss(speech + share * (mixture - speech), speech) for share in (0, 0.1, 0.3, 1)]
    assert losses == sorted(losses) and losses[0] < loss(0.7 * speech, speech) and torch.isfinite(losses[-1])
