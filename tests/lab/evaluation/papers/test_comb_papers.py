"""Small runs of the two papers' experiments, on held-out takes."""

import numpy as np
import pytest
from scipy.signal import periodogram

from streamfront.lab.evaluation.noises import white
from streamfront.lab.evaluation.papers import berthommier, szymanski
from streamfront.lab.evaluation.recognition.bench import Bench
from streamfront.lab.evaluation.recognition.front_ends import streamed
from streamfront.lab.evaluation.recognition.gmm_hmm import Topology
from streamfront.lab.evaluation.recognition.test_sets import Corpus, read_corpus
from streamfront.lab.evaluation.reliability.metrics import narrow_band


@pytest.fixture(scope="module")
def bench(data):
    corpus = read_corpus(data / "digits", held_out=True)
    train, test = [word for word in corpus.train if word.take < 13], [word for word in corpus.test if word.take < 7]
    return Bench(Corpus(corpus.rate, train, test), Topology(splits=1))


def test_cfd_lsf_loses_to_mfcc_in_quiet_and_wins_in_heavy_noise(bench):
    mfcc, lsf = (
        bench.score(streamed(config), {"white": white(bench.rate)}, [1])
        for config in (szymanski.ROWS["MFCC"][0], "cfd-lsf")
    )
    assert mfcc.clean.percent < lsf.clean.percent
    assert lsf.noisy().percent < 0.8 * mfcc.noisy().percent


def test_weighted_subbands_beat_the_full_band_in_narrow_band_noise(bench):
    errors = {row[0]: float(row[-1].split()[0]) for row in berthommier.recognition_table(bench).rows}
    assert max(errors["Given"], errors["Model"]) < errors["Full"] / 2


@pytest.mark.parametrize(("subband", "centre_hz"), [(0, 461.5), (1, 1020), (2, 1876), (3, 3239)])
def test_narrow_band_noise_lies_where_the_subbands_do_not_overlap(subband, centre_hz):
    hz, power = periodogram(narrow_band(subband, 8000), 8000)
    used = hz[power > 1e-6 * power.max()]
    assert (used.min(), used.max()) == pytest.approx((centre_hz - 150, centre_hz + 150), abs=0.5)


def test_even_noise_has_the_same_snr_in_loud_and_quiet_frames(bench):
    clean = bench.test[0]
    added = szymanski.EvenSnrStream(**vars(clean)).with_noise(white(bench.rate), 10).samples - clean.samples
    speech, noise = (np.square(x[: len(x) // 400 * 400]).reshape(-1, 400).sum(axis=1) for x in (clean.samples, added))
    np.testing.assert_allclose(np.percentile(10 * np.log10(speech / noise), [10, 90]), 10, atol=1)
