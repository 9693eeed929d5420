"""The phone network's training: its alignments, its own gradient, its kernel, and the phrases' tolerances."""

import shutil
from dataclasses import replace
from difflib import SequenceMatcher

import numpy as np
import pytest
import soundfile

from streamfront import StreamfrontError, extract, models, stages
from streamfront.audio import read_mono
from streamfront.lab.corpus.public import alignments, layout, manifest
from streamfront.lab.training.phones import tolerances
from streamfront.stages.phones.dictionary import PHONES
from streamfront.stages.phones.network import ANALYSIS, STEP_S
from streamfront.stages.phones.spelling import Spelling
from streamfront.stages.phones.tolerance import USUAL_RATE
from tests.support import needs
from tests.support.signals import syllables
from tests.support.twins import run

BANDS = stages.VoiceSpectrum(), stages.VoiceBands()


@pytest.fixture(scope="module")
def torch():
    return needs.module("torch")


@pytest.fixture(scope="module")
def aligned(torch, data, small_data, tmp_path_factory):
    """A data folder with read speech, aligned. The name speaker-46 is one of those that are held out."""
    folder = shutil.copytree(small_data, tmp_path_factory.mktemp("phones") / "data", symlinks=True)
    source = layout.folder_of(folder, "train", "transcribed") / "read"
    for number, line in enumerate((data / "read-speech/test/transcripts.txt").read_text().splitlines()):
        name, words = line.split(maxsplit=1)
        (speaker := source / ("speaker-1" if number % 8 else "speaker-46")).mkdir(parents=True, exist_ok=True)
        soundfile.write(speaker / f"{name}.wav", read_mono(data / f"read-speech/test/{name}.flac", 16_000), 16_000)
        (speaker / f"{name}.txt").write_text(words)
    (source / layout.RECORD).write_text("{}")
    with pytest.raises(StreamfrontError, match="`streamfront data` writes it"):
        alignments.read_alignments(source)
    alignments.write_alignments(folder, print)
    return folder, alignments.read_alignments(source)


def test_an_aligner_that_starts_flat_agrees_with_the_shipped_network(aligned):
    agreed = []
    for one in aligned[1][::6]:
        heard = extract(one.path, "vad", outputs=["phones"])["phones"].argmax(axis=1)
        agreed.extend(heard == one.phones[np.searchsorted(one.phones[:, 1], np.arange(len(heard)), "right") - 1, 0])
    assert np.mean(agreed) > 0.45


def test_a_short_run_lowers_the_loss(aligned, tmp_path, capsys):
    from streamfront.lab.training.phones.task import talk_in, task

    with pytest.raises(StreamfrontError, match="no talk"):
        talk_in(aligned[0])
    short = replace(task(aligned[0]), checkpoint_every=2, held_out_batches=1)
    short.train(tmp_path / "phones.npz", 4, 0, "")
    losses = [float(line.split()[-1]) for line in capsys.readouterr().err.splitlines() if "loss" in line]
    assert losses[-1] < losses[0]


def test_the_convolutions_own_gradient_is_pytorchs(torch):
    from streamfront.lab.training.phones.depthwise import NormalisedDepthwise

    torch.manual_seed(0)
    hidden, taps = (torch.randn(*shape, 160, requires_grad=True) for shape in ((2, 20), (7,)))
    padded = torch.nn.functional.pad(hidden, (0, 0, 6, 0))
    summed = sum(padded[:, 6 - ago : 26 - ago] * taps[ago] for ago in range(7))
    plain = summed / (summed.square().mean(-1, keepdim=True) + 1e-4).sqrt(), padded[:, 5:25]
    ours, weights = NormalisedDepthwise.apply(hidden, taps, 1), tuple(torch.randn(2, 2, 20, 160))
    torch.testing.assert_close(ours, plain)
    torch.testing.assert_close(*(torch.autograd.grad(one, (hidden, taps), weights) for one in (ours, plain)))


def test_the_kernel_agrees_with_pytorch(torch, tmp_path):
    from streamfront.lab.training.phones.batches import compute_features
    from streamfront.lab.training.phones.network import PhoneRecogniser

    torch.manual_seed(0)
    models.Model("phones", PhoneRecogniser().arrays(), ANALYSIS, "").save(path := str(tmp_path / "phones.npz"))
    network = PhoneRecogniser.of(models.read(path))
    stage = stages.PhoneNetwork(model=path, aligned=False)
    frames = run(syllables(1.52), *BANDS, stage, outputs=["voice.bands", "phones.logs"])
    bands = frames["voice.bands"].copy()
    compute_features()(bands, np.zeros(1, np.float32), features := np.empty_like(bands))
    with torch.no_grad():
        framewise, marks = network(torch.from_numpy(features).reshape(1, 50, -1))
    expected = np.c_[marks[0].log_softmax(-1), framewise[0].log_softmax(-1)]
    np.testing.assert_allclose(frames["phones.logs"][2::3][5:, :80], expected, atol=1e-3)


def test_fitted_tolerances_give_new_phrases_about_the_rate_that_was_asked_for(data):
    talk = (read_mono(path, 16_000) for path in sorted(data.glob("read-speech/train/*.flac"))[:100])
    steps, rng = tolerances.hear(talk, models.SHIPPED / "phones.npz"), np.random.default_rng(0)
    fitted, ways = tolerances.fit(steps, rng, 400), tolerances.random_phrases(100, rng)
    costs, slopes = np.array([fitted.lines(Spelling("", (way,)))[0] for way in ways]).T
    allowed = costs + slopes * np.log10(5 / (len(steps) * STEP_S / 3600) / USUAL_RATE)
    assert 2 <= np.median((tolerances.best_matches(steps, ways) < allowed[:, None]).sum(axis=1)) <= 10


def test_the_manifest_keeps_the_phrases_tests_out_of_training():
    sources = manifest.read_manifest().values()
    tested = {(one.repository, one.folder) for one in sources if one.part == "test"}
    assert not tested & {(one.repository, one.folder) for one in sources if one.part == "train"}


def test_a_probe_learns_phones_from_features_that_tell_them(aligned):
    from streamfront.lab.training.phones.probe import Probe

    def spelled(one):
        return np.eye(41, dtype=np.float32)[one.phones[:, 0].repeat(np.diff(one.phones[:, 1], append=one.frames))]

    unseen, *speech = aligned[1]
    probe = Probe([*map(spelled, speech)], speech, 40, 0, lambda *_: None)
    said = [PHONES[phone] for phone in unseen.phones[:, 0] if 0 < phone < len(PHONES)]
    assert SequenceMatcher(None, said, probe(spelled(unseen))).ratio() > 0.8
