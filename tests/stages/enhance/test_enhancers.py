"""What both enhancers must do."""

import dataclasses

import numpy as np
import pytest

from streamfront import ConfigError, Pipeline, load_config, models
from streamfront.audio.decoding.files import read_mono
from streamfront.errors import ModelError
from streamfront.lab.corpus.mixing import active_power, at_snr, excerpt
from streamfront.lab.evaluation.enhancement.report import EnhancementScore
from tests.stages.enhance.scenes import enhance, in_white, logs, rms, tuned
from tests.support.signals import syllables, white

both = pytest.mark.parametrize("preset", ["particle", "vts"])


@both
@pytest.mark.parametrize(("rate", "gain_db"), [(16_000, -20), (16_000, 0), (16_000, 20), (8000, 0)])
def test_steady_noise_is_halved_and_clean_speech_is_left(data, preset, rate, gain_db):
    noises = {"white": white(10, rate=rate), "bike": read_mono(data / "noise/test/exercise-bike.ogg", rate)}
    score, rng = EnhancementScore(preset, rate, gain_db), np.random.default_rng(0)
    for path in sorted((data / "read-speech/test").glob("*.flac"))[::20]:
        clean = read_mono(path, rate)
        power = active_power(clean, rate)
        score.add(clean, {name: clean + at_snr(excerpt(n, len(clean), rng), power, 5) for name, n in noises.items()})
    assert max(score.remaining.values()) < 0.5
    assert score.clean_change_db[0] < 3


@both
def test_a_gain_on_the_input_is_the_same_gain_on_the_output(speech, preset):
    noisy = in_white(speech[:80_000], 5)
    quiet, loud = (logs(enhance(noisy * gain, preset)["enhanced"] / gain**2) for gain in (0.25, 8))
    assert rms(quiet - loud) < (0.3 if preset == "particle" else 0.001)  # rounding changes the particles' draws


@both
@pytest.mark.parametrize("before", ["silence", "louder", "quieter", "noise"])
def test_it_recovers_from_what_came_before(speech, preset, before):
    noisy = in_white(speech, 10)
    lead = {
        "silence": np.zeros(160_000, np.float32),
        "louder": noisy[:160_000] * 10,
        "quieter": noisy[:160_000] / 30,
        "noise": np.resize(noisy - speech, 960_000),
    }[before]
    truth = logs(enhance(speech, preset)["bands"])[-500:]
    fresh, after = (logs(enhance(x, preset)["enhanced"])[-500:] for x in (noisy, np.concatenate([lead, noisy])))
    assert rms(after - truth) < 1.2 * rms(fresh - truth)


@both
def test_no_energy_is_added(preset):
    frames = enhance(np.concatenate([syllables(1), np.zeros(8000), white(0.5, 0.3)]), preset)
    assert ((frames["enhanced"] >= 0) & (frames["enhanced"] <= frames["bands"])).all()


def test_the_level_holds_through_a_pause_and_hardly_depends_on_the_noise(speech):
    padded = np.concatenate([speech, np.zeros(160_000, np.float32)])
    clean, noisy = enhance(speech, "vts"), enhance(in_white(padded, 10), "vts")
    loud = np.percentile(clean["bands"].sum(axis=1), [70, 99])
    assert loud[0] < clean["level"][-1] < loud[1]
    assert noisy["level"][len(clean) - 1] == pytest.approx(clean["level"][-1], rel=0.6)
    assert noisy["level"][-1] == pytest.approx(noisy["level"][len(clean)], rel=0.01)


@both
def test_a_model_for_other_bands_is_refused_by_the_setting(preset):
    config = load_config(preset)
    stages = [stage.but(bands=24) if stage.type == "mel" else stage for stage in config.stages]
    with pytest.raises(ModelError, match=r"mel\.bands=23, but this pipeline has 24"):
        Pipeline(config.but(stages=stages))
    with pytest.raises(ConfigError, match="one number a frame"):
        Pipeline(tuned(preset, level="bands"))


@pytest.mark.parametrize(
    ("preset", "name", "factor", "cause"),
    [
        ("vts", "variances", -1, "values outside"),
        ("vts", "means", np.nan, "values outside"),
        ("particle", "step_shares_1", 0, "values outside"),
        ("particle", "measurement_covariances_1", -1, "positive definite"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, preset, name, factor, cause):
    model = models.read(models.SHIPPED / f"{preset}-16000.npz")
    dataclasses.replace(model, arrays={**model.arrays, name: model.arrays[name] * factor}).save(tmp_path / "bad.npz")
    with pytest.raises(ModelError, match=cause):
        Pipeline(tuned(preset, model=str(tmp_path / "bad.npz")))
