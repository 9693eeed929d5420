import itertools

import numpy as np
import pytest
from scipy.stats import norm

from streamfront import ConfigError, extract
from streamfront.stages.reliability.fusion import fuse_posteriors
from tests.support.signals import syllables

EVEN = np.full((3, 2, 5), 0.2)
WEIGHTS = np.full((3, 4), 0.25)


def test_a_streams_weight_is_the_chance_that_just_its_subbands_are_clean():
    frames = extract(syllables(1), "multistream", sample_rate=16_000)
    clean, weights = frames["reliability"], frames["stream_weights"]
    for stream in range(16):
        inside = np.array([stream >> subband & 1 for subband in range(4)], bool)
        np.testing.assert_allclose(weights[:, stream], np.where(inside, clean, 1 - clean).prod(axis=1), atol=1e-6)
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-6)


def test_fusion_is_bayes_rule_for_each_stream_of_independent_subbands():
    rng = np.random.default_rng(0)
    counts, weights = np.array([50, 30, 15, 5, 100]), rng.dirichlet(np.ones(8), 20)
    likelihoods = norm.pdf(rng.standard_normal((20, 3, 1)), rng.standard_normal((3, 5)))

    def bayes(subbands):
        joint = counts * likelihoods[:, list(subbands)].prod(axis=1)
        return joint / joint.sum(axis=1, keepdims=True)

    streams = [subbands for size in range(4) for subbands in itertools.combinations(range(3), size)]
    expected = sum(weights[:, sum(2**i for i in subbands), None] * bayes(subbands) for subbands in streams)
    posteriors = np.stack([bayes([subband]) for subband in range(3)], axis=1)
    np.testing.assert_allclose(fuse_posteriors(posteriors, weights, counts), expected, rtol=1e-9)


def test_subbands_that_rule_each_other_out_still_fuse():
    np.testing.assert_allclose(fuse_posteriors([[[1, 0, 0], [0, 1, 0]]], [0, 0, 0, 1]), [[0.5, 0.5, 0]], atol=1e-9)


def test_no_frames_give_no_frames():
    assert fuse_posteriors(EVEN[:0], WEIGHTS[:0]).shape == (0, 5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.log(EVEN), WEIGHTS), "not logarithms"),
        ((EVEN * np.nan, WEIGHTS), "NaN"),
        ((EVEN * 3, WEIGHTS), "sums to 3"),
        ((EVEN[0], WEIGHTS), r"not \(frames, subbands, classes\)"),
        ((EVEN.transpose(1, 0, 2), WEIGHTS), r"need \(2, 8\)"),
        ((EVEN, WEIGHTS[:2]), r"need \(3, 4\)"),
        ((EVEN, np.full((3, 2), 0.9)), "stream_weights must sum to 1"),
        ((EVEN, WEIGHTS, [1, 1, 1, 1, 0]), "priors must be 5 numbers above 0"),
        (("text", WEIGHTS), "not an array of numbers"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, cause):
    with pytest.raises(ConfigError, match=cause):
        fuse_posteriors(*arguments)
