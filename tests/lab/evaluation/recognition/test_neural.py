"""The neural judge's recordings, its counting and its intervals. The network is tested with its training."""

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import Pipeline
from streamfront.lab.corpus.public.alignments import Aligned
from streamfront_clients.cli import app
from tests.support import needs


@pytest.fixture(scope="module")
def neural():
    needs.module("rapidfuzz")
    from streamfront.lab.evaluation.recognition import neural

    return neural


def test_a_network_learns_clean_and_then_in_noise_and_its_errors_are_counted(neural, data, tmp_path):
    few = "noise/test/city.ogg", "noise/train/music/trumpet.ogg", "read-speech/test/transcripts.txt"
    for path in [*map(data.joinpath, few), *sorted(data.glob("read-speech/*/*.flac"))[::25]]:
        (link := tmp_path / path.relative_to(data)).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
    speech = [Aligned(path, np.zeros((1, 3), int), 150) for path in sorted(data.glob("read-speech/train/*.flac"))]
    bench, learned = neural.NeuralBench.read(tmp_path, speech, 0.49, 0), []

    def learn(features, chosen):
        assert [len(one) for one in features] == [one.frames for one in chosen] == [150] * 20
        learned.append(np.mean(features, axis=(1, 2)))
        return lambda _: ["AH"]

    errors = bench.errors(Pipeline({"preset": "fbank", "hop_ms": 20}), learn, lambda *_: None)
    assert 10 < np.sum(learned[1] > learned[0]) < 20  # some recordings stay clean
    assert errors.tolist() == [[len(said) - ("AH" in said) for said in bench.said]] * 4


def test_a_difference_is_surer_than_the_rates_since_both_meet_the_same_recordings(neural):
    wrong = np.random.default_rng(0).normal(30, 10, (4, 400))
    rates, gaps = neural.tables({"first": wrong, "second": wrong - 2}, [100] * 400)
    percent, low, high = rates.rows[0][1]
    assert percent == pytest.approx(wrong[0].mean())
    assert high - low == pytest.approx(2 * 1.96 * 10 / 400**0.5, rel=0.15)
    assert gaps.rows == [["second", *["-2.0 (-2.0 to -2.0)"] * 4]]


@pytest.mark.parametrize(
    ("preset", "cause"), [("mfcc", "`streamfront data` lays it out"), ("vad", "output 'features'")]
)
def test_the_command_refuses_at_once_what_it_could_not_train_on(neural, tmp_path, preset, cause):
    needs.module("torch")
    assert cause in str(CliRunner().invoke(app, ["evaluate", "features", str(tmp_path), "-p", preset]).exception)
