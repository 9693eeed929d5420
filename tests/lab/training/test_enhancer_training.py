import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, load_config, models
from streamfront.lab.corpus.pieces import PIECE_S, Reservoir, pieces
from streamfront.lab.evaluation.enhancement.report import EnhancementScore
from streamfront.lab.training import particle, vts
from streamfront.lab.training.particle.fit import fit_errors
from tests.stages.enhance.scenes import in_white, tuned
from tests.support.signals import syllables, white

trainers = pytest.mark.parametrize("train", [vts.train, particle.train])


def command(*arguments):
    line = [sys.executable, "-m", "streamfront_clients", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False)


def written(path, samples, rate=16_000):
    soundfile.write(path, samples, rate)
    return path


def test_the_reservoir_is_bounded_and_fair():
    reservoir = Reservoir(1000, np.random.default_rng(0))
    for part in np.array_split(np.arange(50_000.0), 37):
        reservoir.add(part[:, None])
    assert len(np.unique(reservoir.rows)) == 1000
    np.testing.assert_allclose(np.histogram(reservoir.rows, 5, (0, 50_000))[0], 200, atol=45)


def test_a_long_file_comes_in_mono_pieces_at_the_analysis_rate(tmp_path):
    path, told = written(tmp_path / "long.wav", np.tile(white(65, rate=4000)[:, None], 2), 4000), []
    shapes = [piece.shape for piece in pieces([path], 8000, lambda *step: told.append(step))]
    assert shapes == [(PIECE_S * 8000,), (PIECE_S * 8000,), (5 * 8000,)]
    assert told == [("reading", 0, 1), ("reading", 1, 1)]


@pytest.mark.parametrize("size", [1, 2])
def test_a_known_error_mixture_is_recovered(size):
    rng, shape = np.random.default_rng(0), np.array([[1, 0.6 * (size - 1)], [0.6 * (size - 1), 1]])
    scales = np.where(rng.random((20_000, 1)) < 0.2, 2, 0.3)
    mixture = fit_errors(np.float32(scales * rng.multivariate_normal([0, 0], shape, 20_000)), size)
    np.testing.assert_allclose(mixture.shares, 0.2, atol=0.015)
    np.testing.assert_allclose(mixture.covariances, [0.09 * shape, 4 * shape], rtol=0.1)


@pytest.mark.parametrize("kind", ["vts", "particle"])
def test_the_command_fits_a_model_for_other_bands(data, speech, tmp_path, kind):
    config = load_config(kind)
    config = config.but(stages=[stage.but(bands=40) if stage.type == "mel" else stage for stage in config.stages])
    (tmp_path / "wide.json").write_text(json.dumps(config.model_dump(mode="json")))
    files, model = sorted((data / "read-speech/train").glob("*.flac"))[1:7], tmp_path / "wide.npz"
    options = ["--config", tmp_path / "wide.json", "--components", 16, "--credit", "six readers", "-o", model]
    done = command("train", kind, *files, *options)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "fitting speech" in done.stderr
    assert models.read(model).credit == "six readers"
    score = EnhancementScore(tuned(config, model=str(model)), 16_000)
    score.add(speech, {"white": in_white(speech, 5)})
    assert score.remaining["white"] < 0.5


@trainers
def test_the_seed_decides_the_model_and_silent_files_do_no_harm(tmp_path, train):
    sounds = {"voice": syllables(4), "mute": np.zeros(8000), "click": white(0.001), "empty": np.zeros(0)}
    files = [written(tmp_path / f"{name}.wav", samples) for name, samples in sounds.items()]
    for number, seed in enumerate((1, 1, 2)):
        train(files, tmp_path / f"{number}.npz", components=4, seed=seed)
    first, again, other = (models.read(tmp_path / f"{number}.npz").arrays for number in range(3))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first["means"], other["means"])
    assert first["means"].min() > -25


@trainers
def test_too_little_audio_and_the_wrong_config_are_refused(tmp_path, train):
    with pytest.raises(AudioError, match=r"need \d+ frames of sound, but the audio has 98"):
        train([written(tmp_path / "short.wav", syllables(1))], tmp_path / "own.npz")
    with pytest.raises(ConfigError, match=r"has no \w+ stage"):
        train([tmp_path / "short.wav"], tmp_path / "own.npz", "mfcc")


def test_an_output_that_cannot_be_written_is_refused_before_training(tmp_path):
    done = command("train", "vts", tmp_path, "-o", tmp_path / "missing" / "model.npz")
    assert done.returncode == 1
    assert done.stderr.startswith("error: cannot write")


def test_the_evaluation_command_prints_a_row_for_each_gain(speech_file, tmp_path):
    written(tmp_path / "hiss.wav", white(2))
    done = command("evaluate", "enhancement", speech_file, tmp_path, "-p", "vts")
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in done.stdout.splitlines()[2:])
    assert header[:4] == ["Preset", "Gain (dB)", "white", "hiss"]
    assert [row[:2] for row in rows] == [["vts", "-20"], ["vts", "+0"], ["vts", "+20"]]
    assert all(0 < int(row[3]) < 50 for row in rows)
