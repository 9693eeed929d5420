"""The experiment on real digits, reduced: held-out takes, training noises, a small recogniser."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import correlate

from streamfront import stages as s
from streamfront.audio.decoding.files import read_mono
from streamfront.core.grid import Grid
from streamfront.lab.evaluation.cleaning import peers as cleaners
from streamfront.lab.evaluation.noises import read_babble, white
from streamfront.lab.evaluation.papers import das, garner, potamitis
from streamfront.lab.evaluation.recognition import peers
from streamfront.lab.evaluation.recognition.bench import Bench
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import streamed
from streamfront.lab.evaluation.recognition.gmm_hmm import Topology
from streamfront.lab.evaluation.recognition.test_sets import Corpus, join, read_corpus
from streamfront.presets import preset
from tests.support import needs
from tests.support.twins import run


@pytest.fixture(scope="module")
def bench(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    for take in range(4, 20):
        for path in data.glob(f"digits/*_{take}.wav"):
            shutil.copy(path, folder)
    return Bench(read_corpus(folder, held_out=True), Topology(splits=1))


@pytest.fixture(scope="module")
def noises(data):
    recorded = {name: read_mono(data / f"noise/train/ambient/{name}.ogg", 8000) for name in ("boat", "running-tap")}
    return {**recorded, "babble": read_babble(data / "read-speech/train", 8000)}


@pytest.fixture(scope="module")
def stream(bench):
    return join(bench.corpus.test[:6], bench.rate)[0]


def test_the_main_presets_keep_their_order(bench, noises):
    mfcc, vts, robust = (bench.score(streamed(name), noises, [5]) for name in ("mfcc", "vts", "robust"))
    assert robust.noisy().percent < vts.noisy().percent < mfcc.noisy().percent
    assert robust.noisy().percent < 0.65 * mfcc.noisy().percent
    assert mfcc.clean.percent < 4
    assert robust.clean.percent < mfcc.clean.percent + 2


def test_tuning_never_sees_a_test_take(bench):
    assert {word.take for word in bench.corpus.test} == set(range(5, 10))
    assert min(word.take for word in bench.corpus.train) == 10


def test_words_in_folders_are_split_by_speaker(data):
    corpus = read_corpus(data / "commands")
    train, test = ({word.speaker for word in part} for part in (corpus.train, corpus.test))
    assert (corpus.rate, len(train & test), len({word.label for word in corpus.train})) == (16_000, 0, 10)
    assert len(train) == pytest.approx(2 * len(test), abs=2)


def test_noise_is_added_at_the_snr_of_the_speech_alone(stream):
    speech = np.concatenate([stream.samples[a:b] for a, b in np.round(stream.spans * stream.rate).astype(int)])
    added = stream.with_noise(white(stream.rate), 5).samples - stream.samples
    assert 10 * np.log10(np.mean(speech**2) / np.mean(added**2)) == pytest.approx(5, abs=0.05)
    assert np.sum(speech**2) > 0.99 * np.sum(stream.samples**2)
    assert len(speech) < 0.7 * len(stream.samples)


def test_multi_condition_training_has_aurora_2s_snrs(bench, noises):
    pairs = zip(bench.train[:5], bench.multi_condition(noises), strict=False)
    shares = [np.mean((noisy.samples - clean.samples) ** 2) / clean.speech_power for clean, noisy in pairs]
    assert shares == pytest.approx([0, 10**-2, 10**-1.5, 10**-1, 10**-0.5], rel=0.01)


def test_peers_are_finished_as_the_stages_would(speech):
    cepstra = (s.Spectrum(), s.Mel(), s.Compress(), s.Cepstra())
    ours = run(speech, *cepstra, s.Normalise(prior_ms=0, least_spread=0), s.Deltas())["features"]
    theirs = peers.finished(run(speech, *cepstra)["features"], Grid(16_000, 160, 400))
    np.testing.assert_allclose(theirs[10:-4], ours[10:-4], atol=2e-3)


def test_rnnoise_stays_in_step_and_takes_noise_away(stream):
    needs.module("pyrnnoise")
    noisy = stream.with_noise(white(stream.rate), 0).samples
    cleaned = cleaners.rnnoise(noisy, stream.rate)
    assert correlate(cleaned, stream.samples).argmax() == len(noisy) - 1
    assert np.var(cleaned - stream.samples) < 0.3 * np.var(noisy - stream.samples)


def test_pncc_follows_the_same_energy_as_mfcc_and_comes_back_from_the_cache(stream, tmp_path):
    needs.module("spafe")
    first, again, mfcc = peers.pncc(tmp_path)(stream), peers.pncc(tmp_path)(stream), streamed("mfcc")(stream)
    np.testing.assert_array_equal(first.values, again.values)
    np.testing.assert_array_equal(first.times, mfcc.times)
    assert np.corrcoef(first.values[:, 0], mfcc.values[:, 0])[0, 1] > 0.8
    assert len(list(tmp_path.rglob("output.pkl"))) == 1


def test_pncc_takes_digital_silence(stream):
    needs.module("spafe")
    assert np.isfinite(peers.pncc()(replace(stream, samples=np.pad(stream.samples[:8000], 4000))).values).all()


def test_per_utterance_statistics_cover_three_words(stream):
    times, values = garner.per_utterance(preset("mfcc"))(stream)
    first = values[times < (stream.spans[2, 1] + stream.spans[3, 0]) / 2, :13]
    np.testing.assert_allclose([first.mean(axis=0), first.std(axis=0)], [[0] * 13, [1] * 13], atol=1e-4)


@pytest.mark.parametrize("paper", [garner, das, potamitis])
def test_a_papers_rerun_fills_every_row(paper, bench, data, noises):
    train, test = (
        [word for word in words if word.speaker == "jackson" and word.label in "01" and word.take % 10 < 7]
        for words in (bench.corpus.train, bench.corpus.test)
    )
    apart = [replace(word, speaker="other") for word in train[2:4]]  # a stream to choose the word penalty on
    small = Data(data, Bench(Corpus(8000, train[:2] + train[-2:] + apart, test), Topology(splits=0)), held_out=True)
    vars(small).update(noises={"boat": noises["boat"]}, training_noises=noises, babble=noises["babble"])
    table = paper.rerun(small)[0]
    assert len(str(table).splitlines()) - 4 == len(table.rows) >= len(paper.ROWS)
