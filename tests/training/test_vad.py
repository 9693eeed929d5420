import itertools
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import Config, StreamfrontError, extract, models
from streamfront.evaluation.activity import RATE, band_energies
from streamfront.presets.voice import SPEECH
from streamfront.training.vad import corpus, effects, scenes
from streamfront.voice.cues import TRACKED
from streamfront_clients.cli import app
from tests import needs
from tests.signals import syllables


@pytest.fixture(scope="module")
def small_data(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    chosen = {
        "read-speech/train": sorted(data.glob("read-speech/train/*.flac"))[:4],
        "commands": sorted(data.glob("commands/yes/*.flac"))[:30],
        "noise/train/ambient": [data / f"noise/train/ambient/{name}.ogg" for name in ("wind", "fireplace")],
        "noise/train/events": sorted(data.glob("noise/train/events/clock_tick/*.ogg"))[:3],
        "noise/train/music": [data / "noise/train/music/trumpet.ogg"],
    }
    for name, files in chosen.items():
        (folder / name).mkdir(parents=True)
        for file in files:
            (folder / name / file.name).symlink_to(file)
    return folder


def train(*arguments):
    return CliRunner().invoke(app, ["train", "vad", *map(str, arguments)], catch_exceptions=False)


def with_model(path):
    return Config(stages=[*SPEECH[:2], SPEECH[2].but(model=str(path))], outputs=["speech", "voice.mask", "voice.bands"])


def test_the_command_writes_a_model_that_the_stage_runs(small_data, tmp_path):
    needs.module("torch")
    log = train(small_data, "-o", tmp_path / "vad.npz", "--steps", 3, "--credit", "Ours.").stderr
    first, _, last, _ = map(float, re.findall(r"held-out loss ([\d.]+)", log))
    assert last < first and "Round 2 of 2" in log
    assert models.read(tmp_path / "vad.npz").credit.startswith("Ours.")
    own, shipped = (extract(syllables(1), config)["speech"] for config in (with_model(tmp_path / "vad.npz"), "vad"))
    assert np.isfinite(own).all() and not np.allclose(own, shipped, atol=0.1)


def test_soap_fits_correlated_inputs_that_stall_adam():
    torch = needs.module("torch")
    from streamfront.training.vad.soap import Soap

    torch.manual_seed(0)
    inputs = torch.randn(200, 12) * torch.logspace(0, -2.5, 12) @ torch.linalg.qr(torch.randn(12, 12))[0]
    truth = torch.randn(4, 12)
    by_soap, by_adam = (torch.zeros(4, 12, requires_grad=True) for _ in range(2))
    soap, adam = Soap(by_soap, 2), torch.optim.Adam([by_adam], 0.03)
    for _ in range(200):
        for matrix in (by_soap, by_adam):
            matrix.grad = None
            (inputs @ (matrix - truth).T).square().mean().backward()
        soap.step(0.03, 0)
        adam.step()
    assert (by_soap - truth).norm() < 0.3 * (by_adam - truth).norm()


def test_pytorch_and_the_stage_compute_the_same(tmp_path):
    torch = needs.module("torch")
    from streamfront.training.vad.network import Network

    torch.manual_seed(0)
    network = Network().requires_grad_(False)
    for values in network.parameters():
        values.copy_((0.08 * torch.randn_like(values)).bfloat16())
    network.memory.bias_hh_l0.zero_()  # the sum of two biases would be rounded again
    models.Model("vad", network.arrays(), {}, "").save(tmp_path / "vad.npz")
    frames = extract(syllables(1), with_model(tmp_path / "vad.npz"))

    network = Network().requires_grad_(False)
    network.adopt(models.read(tmp_path / "vad.npz").arrays)
    scene = scenes.Scene(frames["voice.bands"], frames["voice.bands"], np.ones(len(frames), bool))
    cues = torch.from_numpy(scenes.taught(scene, np.zeros(TRACKED, np.float32))[0])[:, None]
    *_, state = network(cues[:40], network.blank(1))
    roots, logits, _ = network(cues[40:], state, every=2)
    speaking, in_turn = logits[:, 0].sigmoid().numpy().T
    np.testing.assert_allclose(frames["voice.mask"][39:-1:2], roots[:, 0].numpy() ** 3, atol=1e-4)
    np.testing.assert_allclose(frames["speech"][39:-1:2], speaking + 0.2 * (in_turn - speaking).clip(0), atol=1e-4)


def test_a_seed_fixes_the_lessons_and_their_targets_are_consistent(small_data):
    learned, held_out = corpus.read(small_data)
    assert (len(learned.sentences), len(held_out.sentences)) == (3, 1)

    def drawn():
        rng = np.random.default_rng(5)
        lessons = [*itertools.islice(scenes.lessons(scenes.Stock(learned, 4, rng, crosstalk=True), 80, rng), 300)]
        return [np.concatenate([vars(each)[name] for each in lessons]) for name in ("cues", "root_share", "activity")]

    (cues, root_share, activity), again = drawn(), drawn()
    np.testing.assert_array_equal(cues, again[0])
    speech, turn = activity.T.astype(bool)
    assert np.isfinite(cues).all() and 0.15 < speech.mean() < 0.8 and turn[speech].all()
    assert root_share[speech].mean() > 0.3 and np.median(root_share[~turn]) < 0.001


def test_a_room_has_the_reverberation_time_and_ratio_asked_for():
    response = effects.in_room(np.r_[1, np.zeros(RATE)].astype(np.float32), 0.6, 5, np.random.default_rng(0))
    assert -10 * np.log10(np.sum(response[1:] ** 2)) == pytest.approx(5, abs=0.01)
    slope = np.polyfit(np.arange(10, 50) / 100, 10 * np.log10(band_energies(response)[10:50, :30].sum(axis=1)), 1)[0]
    assert -60 / slope == pytest.approx(0.6, rel=0.1)


def test_mistakes_are_refused_before_any_training(tmp_path):
    needs.module("torch")
    with pytest.raises(StreamfrontError, match="read-speech/train"):
        train(tmp_path, "-o", tmp_path / "vad.npz")
    with pytest.raises(StreamfrontError, match="folder that exists"):
        train(tmp_path, "-o", tmp_path / "absent/vad.npz")
