import numpy as np
import pytest

from streamfront import Pipeline
from streamfront.presets.enhanced import particle
from tests.stages.enhance import twins
from tests.stages.enhance.scenes import enhance, in_white, logs, rms, tuned
from tests.support.signals import assert_identical, pushed, syllables, white

NO_BACKGROUND = {"background_db": -100}


@pytest.mark.parametrize("band", [2, 22])
def test_it_converges_on_the_exact_grid_filter(speech, band):
    audio = in_white(speech[:40_000], 5)
    few, many = (enhance(audio, "particle", particles=count, **NO_BACKGROUND) for count in (200, 5000))
    exact = twins.grid_filter(band, *twins.per_band(few, twins.shipped("particle")))
    exact = np.minimum(exact, logs(few["bands"][:, band]))
    errors = [rms(logs(frames["enhanced"][:, band]) - exact) for frames in (few, many)]
    assert rms(logs(few["bands"][:, band]) - exact) > 1.5
    assert errors[0] < 0.4
    assert errors[1] < min(0.08, errors[0] / 3)  # 25 times the particles leave a fifth of the sampling noise


def test_it_is_as_accurate_as_its_plain_twin(speech):
    truth, audio = logs(enhance(speech[:48_000], "particle")["bands"]), in_white(speech[:48_000], 5)
    runs = [enhance(audio, "particle", seed=seed, **NO_BACKGROUND) for seed in range(6)]
    arguments = twins.per_band(runs[0], twins.shipped("particle"))
    plain = np.minimum([twins.particle_filter(*arguments, 200, seed) for seed in range(6)], logs(runs[0]["bands"]))
    ours = logs([frames["enhanced"] for frames in runs])
    assert rms(ours - truth) == pytest.approx(rms(plain - truth), rel=0.02)
    assert rms(ours.std(axis=0)) == pytest.approx(rms(plain.std(axis=0)), rel=0.15)


@pytest.mark.parametrize("block", [1, 3])
def test_blocks_differ_from_their_twin_only_by_sampling_noise(speech, block):
    frames = enhance(in_white(speech[:32_000], 5), particle(blocks=True), **NO_BACKGROUND)
    bands, model, rng = slice(6 * block, 6 * block + 6), twins.shipped("particle"), np.random.default_rng(0)
    ours, noisy = logs(frames["enhanced"][:, bands]), logs(frames["bands"][:, bands])
    one, other = (np.minimum(twins.block_filter(block, frames, model, 1800, rng), noisy) for _ in range(2))
    assert rms(ours - one) < 1.3 * rms(other - one) < rms(noisy - one) / 3


def test_the_seed_decides_the_draws():
    audio = syllables(0.5) + white(0.5)
    first, again, other = (enhance(audio, "particle", seed=seed)["enhanced"] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    "config", [tuned(particle(blocks=True), particles=101), tuned("particle", particles=1), particle(paper_noise=True)]
)
def test_the_other_forms_move_between_pipelines_exactly(config):
    audio = np.concatenate([syllables(0.7), np.zeros(4000, np.float32), 16 * np.sign(white(0.2))])
    whole, pipe = Pipeline(config), Pipeline(config)
    whole.push(audio[:5001])
    pushed(pipe, audio[:5001], [7, 160], flush=False)
    rest = Pipeline.restore(pipe.snapshot()).push(audio[5001:])
    assert_identical(rest, whole.push(audio[5001:]))
    assert np.isfinite(rest["features"]).all()


def test_the_papers_noise_update_removes_noise_after_a_leading_pause(speech):
    clean = np.concatenate([white(0.5, 1e-3), speech[:80_000]])
    truth, frames = logs(enhance(clean, "particle")["bands"]), enhance(in_white(clean, 5), particle(paper_noise=True))
    np.testing.assert_allclose(frames["noise"][49], frames["bands"][:50].mean(axis=0), rtol=1e-3)
    assert rms(logs(frames["enhanced"]) - truth) < 0.8 * rms(logs(frames["bands"]) - truth)
