import json

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import AudioError, ModelError, extract, models
from streamfront.lab.corpus.pieces import quietly
from streamfront.lab.training.reliability.fit import fit
from streamfront_clients.cli import app


@pytest.fixture(scope="module")
def talks(data):
    return sorted((data / "read-speech/train").glob("*.flac"))[:12]


def train(files, seed=0):
    return fit(files, "multistream", 8000, seed, "", quietly)


def command(*arguments):
    return CliRunner().invoke(app, ["train", "reliability", *map(str, arguments)], catch_exceptions=False)


def test_a_few_talkers_give_about_the_shipped_mapping(talks):
    above = train(talks).array("above", 4, 21, 41)
    assert np.abs(above - models.read(models.SHIPPED / "reliability-8000.npz").arrays["above"]).mean() < 0.03
    assert (np.diff(above, axis=2) >= -1e-6).all()
    assert (np.diff(above, axis=1) <= 1e-6).all()


def test_the_seed_decides_the_model(talks):
    first, again, other = (train(talks[:5], seed).arrays["above"] for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("samples", [np.zeros(16_000), np.full(100, 0.1)])
def test_too_little_speech_is_refused(tmp_path, samples):
    soundfile.write(tmp_path / "a.wav", samples, 16_000)
    with pytest.raises(AudioError, match="too little speech"):
        train([tmp_path / "a.wav"])


def test_the_command_trains_a_model_for_other_subbands(talks, speech, tmp_path):
    stages = [
        {"type": "harmonicity", "subbands_hz": [[200, 1500], [1500, 3800]]},
        {"type": "reliability", "thresholds_db": [6, 6], "model": "two.npz"},
    ]
    config = tmp_path / "two.json"
    config.write_text(json.dumps({"stages": stages, "outputs": ["reliability", "stream_weights"]}))
    result = command(*talks[:5], "--config", config, "-o", tmp_path / "two.npz", "--credit", "LibriSpeech")
    assert (result.exit_code, result.stdout) == (0, ""), result.stderr
    assert models.read(tmp_path / "two.npz").credit == "LibriSpeech"
    frames = extract(speech, config, sample_rate=16_000)
    assert frames["stream_weights"].shape[1] == 4
    assert frames["reliability"].max(axis=0).min() > 0.9


def test_the_command_checks_its_output_before_it_reads_anything(tmp_path):
    with pytest.raises(ModelError, match="a folder that exists"):
        command(tmp_path / "speech", "-o", tmp_path / "missing" / "m.npz")
