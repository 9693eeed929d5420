"""The phone recogniser and the fresh-stream tasks."""

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront.lab.evaluation.recognition.phones import PhoneRecogniser
from streamfront.lab.evaluation.recognition.sentences import read_sentences
from streamfront_clients.cli import app

MEANS = {"SIL": [-4, 0], "A": [3, 3], "B": [3, -3], "C": [6, 0]}
WORDS = ["A", "B"], ["C", "A"], ["C", "B"]
HZ = {"A": 400, "B": 1100, "C": 2500}


def sentence(rng):
    return [WORDS[number] for number in rng.choice([1, 2], 2)] + [["C"], WORDS[0]]


def test_it_finds_phones_of_unknown_length_with_and_without_pauses():
    def spoken(words):
        phones = ["SIL", *(phone for word in words for phone in word + ["SIL"] * rng.integers(2)), "SIL"]
        means = np.repeat([MEANS[phone] for phone in phones], rng.integers(6, 14, len(phones)), axis=0)
        return rng.normal(means, 0.5).astype(np.float32)

    rng = np.random.default_rng(0)
    train, test = ([sentence(rng) for _ in range(count)] for count in (60, 10))
    recogniser = PhoneRecogniser([*map(spoken, train)], train, 0.01)
    assert [recogniser.recognise(spoken(words)) for words in test] == [[p for w in words for p in w] for words in test]


@pytest.fixture
def corpus(tmp_path):
    """In speechocean762's layout, with a tone for each phone."""
    rng, lines = np.random.default_rng(0), {"resource/text-phone": [], "train/utt2spk": [], "test/utt2spk": []}
    for number in range(40):
        name, speaker, words = f"{number:09}", f"{number // 4:04}", sentence(rng)
        lines["test/utt2spk" if number >= 32 else "train/utt2spk"].append(f"{name} {speaker}")
        lines["resource/text-phone"] += [f"{name}.{at}\t{' '.join(f'{p}0_I' for p in w)}" for at, w in enumerate(words)]
        hz = np.repeat([HZ[phone] for word in words for phone in word], 1000)
        audio = np.pad(0.2 * np.sin(2 * np.pi * np.cumsum(hz) / 8000), 2000)
        (path := tmp_path / f"WAVE/SPEAKER{speaker}/{name}.WAV").parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, audio + rng.normal(0, 1e-3, len(audio)), 8000)
    for name, rows in lines.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("\n".join(rows))
    return tmp_path


def test_no_test_speaker_is_trained_on(corpus, tmp_path_factory):
    soundfile.write((unheard := tmp_path_factory.mktemp("voices")) / "so0001-age07.wav", np.zeros(9), 8000)
    for options, tested in [({}, "0008 0009"), ({"unheard": unheard}, "0001"), ({"held_out": True}, "0000 0004")]:
        read = read_sentences(corpus, 8000, **options)
        train, test = ({word.speaker for word in words} for words in (read.train, read.test))
        assert test == {*tested.split()} and train.isdisjoint({*test, "0008", "0009"})


def test_the_command_compares_the_ways_to_normalise(corpus, tmp_path_factory):
    soundfile.write(
        (noises := tmp_path_factory.mktemp("noises")) / "hiss.wav", np.random.default_rng(0).normal(0, 0.1, 9000), 8000
    )
    flags = ["-p", "mfcc", "--starts", "shipped,speaker,recording", "--snrs=-10", "--analysis-rate", "8000"]
    result = CliRunner().invoke(
        app, ["evaluate", "recognition", str(corpus), str(noises), *flags], catch_exceptions=False
    )
    rows = [[cell.strip() for cell in line.split("|")[1:4]] for line in result.stdout.splitlines()[-4:]]
    assert [row[0] for row in rows] == ["mfcc", "mfcc, shipped", "mfcc, speaker", "mfcc, recording"]
    assert "Phone error" in result.stdout and all(float(q.split()[0]) < 15 < float(n.split()[0]) for _, q, n in rows)
