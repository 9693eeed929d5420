import json
import shutil

import numpy as np
import pytest
from hmmlearn._hmmc import viterbi
from typer.testing import CliRunner

from streamfront import PRESETS, ConfigError, extract
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.recognition.bench import Bench
from streamfront.lab.evaluation.recognition.front_ends import streamed, without_enhancer
from streamfront.lab.evaluation.recognition.gmm_hmm import Recogniser, Topology
from streamfront.lab.evaluation.recognition.metrics import error_rate
from streamfront.lab.evaluation.recognition.test_sets import Corpus, Word
from streamfront.lab.evaluation.recognition.word_loop import WordLoop, decode, errors_by_word
from streamfront_clients.cli import app
from tests.support.signals import syllables


@pytest.mark.parametrize("penalty", [0, 3, 12])
def test_token_passing_finds_the_path_of_a_search_over_all_states(penalty):
    rng, states = np.random.default_rng(penalty), 3
    examples = [rng.normal(word, 1, (12, 2)).astype(np.float32) for word in (0, 1, 2) * 3]
    recogniser = Recogniser(examples, [*"abc"] * 3, Topology(states=states, splits=0))
    densities = rng.normal(0, 4, (300, 10)).astype(np.float32)
    densities[-1, [1, 2, 4, 5, 7, 8]] = -1e6  # a path ends where a word or a pause does

    stay, entry = recogniser.stay, np.where(np.arange(10) % states == 1, np.exp(-penalty), 0) + np.eye(10)[0]
    moves = np.diag(stay)
    for state in range(10):
        moves[state] = np.maximum(
            moves[state], (1 - stay[state]) * (np.eye(10)[state + 1] if state % states else entry)
        )
    with np.errstate(divide="ignore"):
        path = viterbi(entry, moves, densities.astype(float))[1]
    expected = ["abc"[state // states] for state in path[np.diff(path, prepend=0) != 0] if state % states == 1]
    assert decode(recogniser, densities, penalty) == expected and len(expected) > 5


@pytest.mark.parametrize(
    ("heard", "errors"),
    [("abc", [0, 0, 0]), ("axc", [0, 1, 0]), ("ac", [0, 1, 0]), ("abxyc", [0, 0, 2]), ("", [1, 1, 1])],
)
def test_each_error_falls_to_a_word(heard, errors):
    assert errors_by_word([*"abc"], [*heard]).tolist() == errors


def test_insertions_may_take_the_rate_past_a_hundred():
    rate = error_rate(np.array([[3, 0, 2, 1] * 25]))
    assert rate.percent == 150 and 120 < rate.low < 150 < rate.high < 180


def test_without_its_enhancer_a_preset_is_its_back_end():
    bare, mfcc = (
        extract(syllables(1), c, sample_rate=16_000)["features"]
        for c in (without_enhancer(PRESETS["particle"]), "mfcc")
    )
    np.testing.assert_array_equal(bare, mfcc)
    assert without_enhancer(PRESETS["mfcc"]) is None


def test_too_few_words_to_hold_any_out_are_refused():
    words = [Word(label, "one", 5, syllables(0.6, 8000)) for label in "ab"]
    with pytest.raises(EvaluationError, match="too few training words"):
        WordLoop(Bench(Corpus(8000, words, words)), {}).score(streamed("mfcc"), {})


def test_the_command_decodes_whole_streams_and_shows_what_the_filter_adds(data, tmp_path):
    for folder in ("digits", "noise", "tuning"):
        (tmp_path / folder).mkdir()
    for take in range(5, 25):
        for path in (*data.glob(f"digits/*_jackson_{take}.wav"), *data.glob(f"digits/*_theo_{take}.wav")):
            shutil.copy(path, tmp_path / "digits")
    shutil.copy(data / "noise/train/ambient/running-tap.ogg", tmp_path / "noise")
    shutil.copy(data / "noise/train/ambient/boat.ogg", tmp_path / "tuning")
    arguments = ["evaluate", "recognition", tmp_path / "digits", tmp_path / "noise", "--held-out", "--snrs", "5"]
    options = [
        "--word-loop",
        tmp_path / "tuning",
        "-p",
        "particle-2,mfcc",
        "--back-ends",
        "--json",
        tmp_path / "out.json",
    ]
    printed = CliRunner().invoke(app, [*map(str, arguments + options)], catch_exceptions=False).stdout
    results = json.loads((tmp_path / "out.json").read_text())["word_error"]
    assert "Word penalty" in printed and [*results] == ["particle-2", "mfcc", "particle-2, no enhancer"]
    assert all(result["clean"]["percent"] < 8 and 5 < result["word_penalty"] < 300 for result in results.values())
    assert results["particle-2"]["noisy"]["percent"] < results["mfcc"]["noisy"]["percent"]
    with pytest.raises(ConfigError, match="needs --word-loop"):
        CliRunner().invoke(app, [*map(str, arguments), "--tuning-babble", "."], catch_exceptions=False)
