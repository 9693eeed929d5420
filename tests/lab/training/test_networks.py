import dataclasses
import importlib
import itertools
import re

import numpy as np
import pytest
from scipy.signal import sawtooth
from typer.testing import CliRunner

from streamfront import Config, StreamfrontError, extract, models
from streamfront.lab.corpus import effects, recordings, singing
from streamfront.lab.corpus.activity import RATE, band_energies
from streamfront.lab.training.shared.band_energy import examples, scenes
from streamfront.presets.voice import MASK, PRESETS
from streamfront_clients.cli import app
from tests.support import needs
from tests.support.signals import syllables, tone

KINDS = {"vad": (PRESETS["vad-3"].stages, "speech"), "mask": (MASK, "voice.mask")}


def train(*arguments):
    return CliRunner().invoke(app, ["train", *map(str, arguments)], catch_exceptions=False)


def module_of(kind):
    needs.module("torch")
    return importlib.import_module(f"streamfront.lab.training.{kind}.task")


def with_model(kind, path):
    (*analysis, network), output = KINDS[kind]
    return Config(stages=[*analysis, network.but(model=path and str(path))], outputs=[output, "voice.bands"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_command_writes_a_model_that_the_stage_runs(kind, small_data, tmp_path):
    needs.module("torch")
    log = train(kind, small_data, "-o", tmp_path / "own.npz", "--steps", 3, "--credit", "Ours.").stderr
    first, _, last = map(float, re.findall(r"held-out loss ([\d.]+)", log))
    assert last < first
    assert models.read(tmp_path / "own.npz").credit.startswith("Ours.")
    own, shipped = (
        extract(syllables(1), with_model(kind, p), sample_rate=16_000)[KINDS[kind][1]]
        for p in (tmp_path / "own.npz", None)
    )
    assert np.isfinite(own).all() and not np.allclose(own, shipped, atol=0.1)


def test_soap_fits_correlated_inputs_that_stall_adam():
    torch = needs.module("torch")
    from streamfront.lab.training.soap import Soap

    torch.manual_seed(0)
    inputs = torch.randn(200, 12) * torch.logspace(0, -2.5, 12) @ torch.linalg.qr(torch.randn(12, 12))[0]
    truth = torch.randn(4, 12)
    by_soap, by_adam = (torch.zeros(4, 12, requires_grad=True) for _ in range(2))
    soap, adam = Soap(by_soap, 2), torch.optim.Adam([by_adam], 0.03)
    for _ in range(200):
        for matrix in (by_soap, by_adam):
            matrix.grad = None
            (inputs @ (matrix - truth).T).square().mean().backward()
        soap.step(0.03, 0)
        adam.step()
    assert (by_soap - truth).norm() < 0.3 * (by_adam - truth).norm()


@pytest.mark.parametrize("kind", KINDS)
def test_pytorch_and_the_stage_compute_the_same(kind, tmp_path):
    torch = needs.module("torch")
    torch.manual_seed(0)
    network = module_of(kind).task(tmp_path, 1).network().requires_grad_(False)
    for values in network.parameters():
        values.copy_((0.08 * torch.randn_like(values)).bfloat16())
    for lstm in network.recurrent.values():
        lstm.bias_hh_l0.zero_()  # the sum of two biases would be rounded again
    models.Model(kind, network.arrays(), {}, "").save(tmp_path / "own.npz")
    frames = extract(syllables(1), with_model(kind, tmp_path / "own.npz"), sample_rate=16_000)

    energy = frames["voice.bands"]
    scene = scenes.Scene(energy, energy, np.ones(len(frames), bool), np.ones(len(frames), np.float32))
    features, energies, *_ = module_of(kind).make_example(scene, np.zeros(examples.FEATURE_STATE, np.float32))
    early, late = torch.from_numpy(features)[:, None].tensor_split([40 if kind == "mask" else 20])
    (output, _), _ = network(late, network(early, network.initial_state(1))[1])
    if kind == "vad":
        speaking, in_turn = output.sigmoid().numpy().reshape(-1, 2).T
        expected, scored, taught = (
            speaking + KINDS[kind][0][2].pause * (in_turn - speaking).clip(0),
            slice(40, None),
            40,
        )
    else:
        expected = output[:, 0].numpy() ** 3
        scored, taught = slice(38, -2, 2), 38
    np.testing.assert_array_equal(energies[20], energy[taught])
    np.testing.assert_allclose(frames[KINDS[kind][1]][scored], expected, atol=1e-4)


def test_a_folder_that_served_the_first_release_still_trains_a_detector(small_data, tmp_path):
    needs.module("torch")
    for name in ("read-speech", "commands", "noise"):
        (tmp_path / name).symlink_to(small_data / name)
    train("vad", tmp_path, "-o", tmp_path / "own.npz", "--steps", 1)
    assert "slow_memory" in models.read(tmp_path / "own.npz").arrays and not [*tmp_path.glob("*.checkpoint")]


def test_fine_tuning_starts_from_the_models_own_weights(tmp_path):
    task = module_of("vad").task
    arrays = task(tmp_path, 1, models.SHIPPED / "vad.2.npz").network().arrays()
    np.testing.assert_equal(arrays, dict(models.read(models.SHIPPED / "vad.2.npz").arrays))
    for other in ("vad.npz", "mask.npz"):
        with pytest.raises(StreamfrontError, match="no detector of the second edition"):
            train("vad", tmp_path, "-o", tmp_path / "own.npz", "--start", models.SHIPPED / other)


def test_a_fine_tuned_detector_is_the_mean_of_its_last_checkpoints_even_if_it_was_stopped(tmp_path):
    torch, task = needs.module("torch"), module_of("vad").task(tmp_path, 10, models.SHIPPED / "vad.2.npz")
    biases = []

    def loss(network, _):
        if not network.training:  # as after each checkpoint
            biases.append(network.dense["head"].bias.tolist())
            if len(biases) == 7:
                raise KeyboardInterrupt
        return sum(1e-9 * one.sum() for one in network.parameters()) + network.dense["head"].bias.sum()

    batches = itertools.repeat(torch.zeros(1))
    task = dataclasses.replace(task, loss=loss, batches=lambda _: (batches, batches), held_out_batches=1)
    task.schedule = task.schedule._replace(rate=0.5, warmup_steps=1)
    with pytest.raises(KeyboardInterrupt):
        task.train(tmp_path / "own.npz", 10, 0, "")
    task.train(tmp_path / "own.npz", 10, 0, "")
    model = models.read(tmp_path / "own.npz")
    np.testing.assert_allclose(model.arrays["head"][-1], np.mean(biases[4:], axis=0), atol=0.03)
    assert len(biases) == 10 and np.abs(np.mean(biases[4:], axis=0) - biases[-1]).min() > 0.1
    assert model.options == models.read(models.SHIPPED / "vad.3.npz").options


def test_dipping_does_not_lower_the_detectors_loss():
    """In silence, a score that dips every 60 ms must cost nearly all that its frames would, and its jitter too."""
    torch, loss = needs.module("torch"), module_of("vad").loss
    from streamfront.lab.training.shared.streams import Batch

    def cost(logits):
        def network(_, state):
            return (logits.reshape(-1, 1, 2, 1).expand(-1, 1, 2, 2), energy), state

        network.training, energy = False, torch.ones(30, 1, 64)
        labels = torch.tensor([0.0, 0, 1]).expand(30, 1, 2, 3)
        return loss(network, Batch([energy], torch.tensor([False]), energy, [energy, energy, labels]))

    steady, dipping = torch.ones(60), torch.tensor([1.0, 1, 1, 1, 1, -5]).repeat(10)
    assert cost(dipping) > cost(dipping.sort().values) + 0.2 and cost(dipping) > 0.85 * cost(steady)


def test_sung_words_hold_their_sounds_longer_than_spoken_ones(speech):
    def movement(samples):
        shape = band_energies(samples).reshape(-1, 8, 8).sum(axis=2) ** 0.25
        return np.median(np.abs(shape[5:] - shape[:-5]).sum(axis=1)) / shape.sum(axis=1).mean()

    words = speech[: 10 * RATE]
    for seed in (1, 4):
        assert movement(singing.sung(words, np.random.default_rng(seed))) < 0.7 * movement(words)


def test_a_gliding_syllable_is_bent_onto_one_note():
    glide = sawtooth(2 * np.pi * np.cumsum(np.tile(np.geomspace(180, 220, RATE // 2), 20)) / RATE).astype(np.float32)
    tuned = singing._pitch_corrected(glide, np.arange(1000) // 50, np.random.default_rng(0))

    def spread(samples):
        """In semitones, between the fundamentals early and late in the first syllable."""
        early, late = (np.abs(np.fft.rfft(samples[at : at + 1600], RATE))[:300].argmax() for at in (800, 5200))
        return abs(12 * np.log2(late / early))

    assert spread(glide) > 1.7 and spread(tuned) < 0.6


def toy_task(seen, stop_at=None):
    """A line fitted to random points, each of which is noted in `seen`."""
    torch = needs.module("torch")
    from streamfront.lab.training.loop import Task
    from streamfront.lab.training.run import Network, Schedule

    class Line(Network):
        def __init__(self):
            super().__init__()
            self.slope = torch.nn.Parameter(torch.zeros(1))

        def arrays(self):
            return {"slope": self.slope.detach().numpy()}

    def points(rng):
        while len(seen) != stop_at:
            seen.append(rng.random())
            yield seen[-1]
        raise KeyboardInterrupt

    def loss(line, point):
        return (line.slope - point).square().sum()

    def batches(rng):
        return points(rng), itertools.repeat(0.5)

    return Task("line", Line, batches, loss, Schedule(0.1, 1, 0.5, 0.1), checkpoint_every=1, keep_checkpoint=False)


def test_an_interrupted_run_goes_on_from_its_checkpoint_with_new_scenes(tmp_path, capsys):
    with pytest.raises(KeyboardInterrupt):
        toy_task(seen := [], stop_at=2).train(tmp_path / "own.npz", 4, 0, "")
    capsys.readouterr()
    toy_task(seen).train(tmp_path / "own.npz", 4, 0, "")
    log = capsys.readouterr().err
    assert "Going on from step 2" in log and re.findall(r"step (\d) of", log) == ["3", "4"]
    assert len(set(seen)) == 4 and [path.name for path in tmp_path.iterdir()] == ["own.npz"]


def test_the_checkpoint_stays_if_the_model_cannot_be_saved(tmp_path):
    (tmp_path / "own.npz").mkdir()
    with pytest.raises((OSError, StreamfrontError)):
        toy_task([]).train(tmp_path / "own.npz", 2, 0, "")
    assert (tmp_path / "own.npz.checkpoint").is_file()


@pytest.mark.parametrize("optional", ["voices", "sounds", "music", "rooms"])
def test_any_one_optional_folder_is_read_without_the_others(small_data, tmp_path, optional):
    for name in ("read-speech", "commands", "noise", optional):
        (tmp_path / name).symlink_to(small_data / name)
    kind = {"voices": "sentences", "sounds": "ambient"}.get(optional, optional)
    assert len(getattr(recordings.read_all(tmp_path)[0], kind)) > len(getattr(recordings.read(tmp_path)[0], kind))


def test_a_seed_fixes_the_examples_and_their_targets_are_consistent(small_data):
    training, held_out = recordings.read_all(small_data)
    assert held_out.rooms and not {id(s) for s in training.sentences} & {id(s) for s in held_out.sentences}
    vad = module_of("vad")

    def drawn():
        rng, state = np.random.default_rng(5), np.zeros(examples.FEATURE_STATE, np.float32)
        mixer = scenes.SceneMixer(training, vad.SCENES, 4, rng)
        made = [vad.make_example(mixer.scene(1600, -30, rng), state) for _ in range(20)]
        return [*map(np.concatenate, zip(*made, strict=True))]

    (features, energy, voice, activity), again = drawn(), drawn()
    np.testing.assert_array_equal(features, again[0])
    (speech, turn), cost = activity[:, 0, :2].T.astype(bool), activity[:, 0, 2]
    share = voice.sum(axis=1) / (energy.sum(axis=1) + 1e-20)
    assert np.isfinite(features).all() and 0.15 < speech.mean() < 0.8 and turn[speech].all()
    assert not cost[speech].any() and 0 < cost[turn].max() < cost[~turn].mean()
    assert np.median(share[speech]) > 0.3 and np.median(share[~turn]) < 0.001


def test_retiming_changes_the_length_and_keeps_the_pitch():
    slow = effects.retimed(tone(220, 0.5, 0.5).astype(np.float32), np.arange(140) * 160 // 3)
    assert len(slow) == 1.4 * RATE and slow[800:-800].std() == pytest.approx(0.5 / 2**0.5, rel=0.02)
    assert np.abs(np.fft.rfft(slow)).argmax() / 1.4 == pytest.approx(220, abs=2)


def test_a_whisper_has_the_rhythm_of_the_speech_and_no_pitch():
    voiced = syllables(1.5)
    whisper = effects.whispered(voiced, np.random.default_rng(0))
    assert np.corrcoef(*(x.reshape(-1, 400).std(axis=1) for x in (voiced, whisper)))[0, 1] > 0.7
    periodic, breathy = (
        max(np.corrcoef(x[6400:7000], x[6400 + n : 7000 + n])[0, 1] for n in range(100, 170)) for x in (voiced, whisper)
    )
    assert periodic > breathy + 0.15


def test_a_room_has_the_reverberation_time_and_ratio_asked_for():
    response = effects.in_room(np.r_[1, np.zeros(RATE)].astype(np.float32), 0.6, 5, np.random.default_rng(0))
    assert -10 * np.log10(np.sum(response[1:] ** 2)) == pytest.approx(5, abs=0.01)
    slope = np.polyfit(np.arange(10, 50) / 100, 10 * np.log10(band_energies(response)[10:50, :30].sum(axis=1)), 1)[0]
    assert -60 / slope == pytest.approx(0.6, rel=0.1)


def test_mistakes_are_refused_before_any_training(tmp_path):
    needs.module("torch")
    with pytest.raises(StreamfrontError, match="read-speech/train"):
        train("vad", tmp_path, "-o", tmp_path / "vad.npz")
    with pytest.raises(StreamfrontError, match="folder that exists"):
        train("vad", tmp_path, "-o", tmp_path / "absent/vad.npz")
