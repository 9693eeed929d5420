import numpy as np
import pytest

from streamfront import models
from streamfront.lab.training.particle import train
from tests.stages.enhance import twins
from tests.stages.enhance.scenes import enhance, in_white, logs, rms

NO_BACKGROUND = {"background_db": -100}


def error_of(frames, band, power):
    exact = twins.grid_filter(band, *twins.per_band(frames, twins.shipped("particle")), power=power)
    return rms((logs(frames["enhanced"][:, band]) - np.minimum(exact, logs(frames["bands"][:, band])))[20:])


@pytest.mark.parametrize("band", [2, 22])
@pytest.mark.parametrize("power", [0.01, 2])
def test_it_agrees_with_the_exact_grid_filter(speech, band, power):
    audio = in_white(speech[:40_000], 5)
    few, many = (enhance(audio, "particle-2", particles=n, power=power, **NO_BACKGROUND) for n in (24, 128))
    assert rms(logs(few["bands"][:, band]) - logs(few["enhanced"][:, band])) > 0.7
    assert error_of(few, band, power) < 0.2  # mostly because no particle lies far above the measurement
    assert rms(logs(few["enhanced"][:, band]) - logs(many["enhanced"][:, band])) < 0.07


def test_two_dozen_particles_have_less_noise_than_two_hundred_that_are_resampled(speech):
    audio = in_white(speech[:40_000], 5)
    marginal, resampled = (
        enhance(audio, "particle-2", power=0.01, **NO_BACKGROUND),
        enhance(audio, "particle", **NO_BACKGROUND),
    )
    assert error_of(marginal, 10, 0.01) < error_of(resampled, 10, 0.01) / 2


def test_a_microphones_gain_is_the_same_gain_on_the_estimate(speech):
    loud, quiet = (enhance(in_white(speech[:40_000], 5) * gain, "particle-2")["enhanced"] for gain in (4, 0.4))
    assert rms(logs(loud) - logs(quiet * 100)) < 0.01


def test_it_runs_a_model_that_was_trained_for_its_config(data, speech, tmp_path):
    files = sorted(data.glob("read-speech/train/*.flac"))[:3]
    train(files, path := tmp_path / "own.npz", "particle-2", components=2)
    own, shipped = (enhance(in_white(speech[:16_000], 5), "particle-2", model=m)["enhanced"] for m in (str(path), None))
    assert models.read(path).kind == "particle" and 0.01 < rms(logs(own) - logs(shipped)) < 1.5
