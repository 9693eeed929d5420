import numpy as np
import pytest
from hmmlearn.hmm import GMMHMM
from scipy.stats import binomtest

from streamfront.lab.evaluation.recognition.gmm_hmm import SILENCE, Recogniser, Topology
from streamfront.lab.evaluation.recognition.metrics import error_rate

SOUNDS = {"-": [0, 0], "a": [4, 0], "b": [0, 4], "c": [4, 4]}
WORDS = ["abc", "cba", "bca"]  # the same sounds, so only their order tells them apart


def said(word, rng):
    sounds = "".join(sound * rng.integers(4, 12) for sound in f"-{word}-")
    frames = np.array([SOUNDS[sound] for sound in sounds]) + 0.4 * rng.standard_normal((len(sounds), 2))
    return (1000 + 50 * frames).astype(np.float32), sounds


@pytest.fixture(scope="module")
def recogniser():
    rng, labels = np.random.default_rng(0), WORDS * 20
    return Recogniser(
        [said(word, rng)[0] for word in labels], labels, Topology(states=3, splits=1, variance_floor=0.01)
    )


def test_words_that_differ_only_in_order_are_told_apart(recogniser):
    rng, labels = np.random.default_rng(1), WORDS * 20
    assert recogniser.recognise([said(word, rng)[0] for word in labels]) == labels


def test_alignment_finds_the_sounds(recogniser):
    frames, sounds = said("cba", np.random.default_rng(2))
    chain = recogniser.chains[recogniser.words.index("cba")]
    assert list(recogniser.align(frames, "cba")) == [dict(zip("-cba", chain[:4], strict=True))[s] for s in sounds]
    assert chain[0] == chain[-1] == SILENCE


def test_a_word_scores_as_in_hmmlearns_own_model(recogniser):
    frames, _ = said("abc", np.random.default_rng(3))
    chain = recogniser.chains[0]
    stay = recogniser.stay[chain]
    model = GMMHMM(len(chain), n_mix=2)
    model.startprob_ = np.eye(len(chain))[0]
    model.transmat_ = np.diag(np.r_[stay[:-1], 1]) + np.diag(1 - stay[:-1], 1)
    model.weights_ = recogniser.weights[:, chain].T
    model.means_, model.covars_ = (part[:, chain].swapaxes(0, 1) for part in (recogniser.means, recogniser.variances))
    score, path = model.decode((frames - recogniser.centre) / recogniser.scale)
    score += (np.sum(path == len(chain) - 1) - 1) * np.log(stay[-1])  # hmmlearn's last state cannot be left
    assert recogniser.word_scores(recogniser.densities(frames))[0] == pytest.approx(score, abs=0.02)


def test_one_frame_and_constant_features_still_give_a_word():
    flat = Recogniser([np.zeros((1, 3), np.float32)] * 2, ["a", "b"])
    assert np.isfinite(flat.word_scores(flat.densities(np.zeros((1, 3), np.float32)))).all()


@pytest.mark.parametrize("errors", [0, 7, 100])
def test_the_interval_is_wilsons_and_repeating_a_condition_does_not_narrow_it(errors):
    wrong = np.arange(100) < errors
    expected = 100 * np.array([errors / 100, *binomtest(errors, 100).proportion_ci(method="wilson")])
    for repeats in (1, 5):
        assert error_rate(np.tile(wrong, (repeats, 1))) == pytest.approx(expected, abs=0.01)


def test_the_interval_covers_the_truth_when_words_differ_in_difficulty():
    rng = np.random.default_rng(0)
    rates = [error_rate(rng.random((18, 300)) < rng.beta(0.5, 2, 300)) for _ in range(400)]
    assert 0.92 < np.mean([rate.low < 20 < rate.high for rate in rates]) < 0.98
