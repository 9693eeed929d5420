"""The speaker network's training, and its kernel against the network in PyTorch."""

import numpy as np
import pytest

from streamfront import StreamfrontError, stages
from streamfront.lab.corpus import effects
from streamfront.lab.corpus.speakers import training_speakers
from streamfront.models import Model
from tests.support import needs
from tests.support.signals import syllables
from tests.support.twins import run

ANALYSIS = stages.VoiceSpectrum(), stages.VoiceBands()
OUTPUTS = "voice.bands", "voice.embedding", "voice.nearness"


@pytest.fixture(scope="module")
def torch():
    return needs.module("torch")


@pytest.mark.parametrize("rate", [16_000, 8000])
def test_the_kernel_agrees_with_pytorch(torch, tmp_path, rate):
    from streamfront.lab.training.speaker.network import SpeakerEncoder, input_features

    torch.manual_seed(0)
    network = SpeakerEncoder().bfloat16().float()
    Model("speaker", network.arrays(), {}, "").save(path := str(tmp_path / "speaker.npz"))
    audio = np.r_[syllables(1.5, rate), np.zeros(rate // 2, np.float32)]
    frames = run(audio, *ANALYSIS, stages.SpeakerNetwork(model=path), outputs=OUTPUTS, rate=rate)
    bands = np.pad(frames["voice.bands"], ((0, 0), (0, 64 - frames["voice.bands"].shape[1])))
    with torch.no_grad():
        embedding, _, nearness = network(input_features(torch.from_numpy(bands)[None]))
    np.testing.assert_allclose(frames["voice.embedding"][1::2], embedding[0], atol=1e-4)
    np.testing.assert_allclose(frames["voice.nearness"][1::2], nearness[0], atol=1e-3)


def test_a_short_run_lowers_the_loss_and_gives_a_model_that_runs(torch, data, tmp_path, capsys):
    from streamfront.lab.training.speaker.task import task

    (folder := tmp_path / "read-speech/train").mkdir(parents=True)
    with pytest.raises(StreamfrontError, match=r"no audio|too few speakers"):
        task(tmp_path, 2).train(tmp_path / "speaker.npz", 2, 0, "")
    for held_out in False, True:
        chosen = [paths[0] for paths in training_speakers(data, held_out=held_out) if "read-speech" in str(paths[0])]
        for path in chosen[:6]:
            (folder / path.name).symlink_to(path)
    task(tmp_path, 3).train(tmp_path / "speaker.npz", 3, 0, "")
    losses = [float(line.split()[-1]) for line in capsys.readouterr().err.splitlines() if "loss" in line]
    assert losses[-1] < losses[0]
    frames = run(syllables(1), *ANALYSIS, stages.SpeakerNetwork(model=str(tmp_path / "speaker.npz")), outputs=OUTPUTS)
    assert 0 < np.linalg.norm(frames["voice.embedding"], axis=1).max() <= 1


def test_the_shipped_network_hears_how_near_a_talker_is_at_any_gain(speech):
    def nearness_db(samples):
        frames = run(samples, *ANALYSIS, stages.SpeakerNetwork(), outputs=OUTPUTS)
        return np.average(frames["voice.nearness"], weights=np.linalg.norm(frames["voice.embedding"], axis=1))

    near, middle, far = (effects.in_room(speech, 0.5, drr_db, np.random.default_rng(0)) for drr_db in (15, 5, -5))
    assert nearness_db(near) > nearness_db(middle) + 3 > nearness_db(far) + 6
    assert nearness_db(middle / 30) == pytest.approx(nearness_db(middle), abs=0.1)
