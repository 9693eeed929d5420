"""Every release's values are kept. `record.py` wrote them down, running on that release."""

import io
import json
import shutil
import zipfile

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import (
    PRESETS,
    Cleaner,
    ConfigError,
    Listener,
    Pipeline,
    Segmenter,
    SnapshotError,
    load_config,
    models,
    stages,
)
from streamfront.core import snapshot
from streamfront.core.stage import ModelStage, Stage
from streamfront_clients.cli import app
from tests.stored import record
from tests.support import needs

RECORDS = {path.stem: zipfile.Path(path) for path in sorted(record.HERE.glob("*.record"))}
TURNS = {path.stem: zipfile.Path(path) for path in sorted(record.HERE.glob("*.turns"))}
RESTORE = {
    "pipeline": Pipeline.restore,
    "cleaner": Cleaner.restore,
    "listener": Listener.restore,
    "segmenter": Segmenter.from_pickle,
}
MAY_IMPROVE = "speech", "audio"


def each(folder):
    return [
        pytest.param(release, member.stem, id=f"{release}-{member.stem}")
        for release, root in RECORDS.items()
        for member in (root / f"{folder}/").iterdir()
        if member.suffix == ".npz"
    ]


def having(name):
    return [release for release, root in RECORDS.items() if (root / name).exists()]


def arrays(release, name):
    return dict(np.load(io.BytesIO((RECORDS[release] / f"{name}.npz").read_bytes())))


def audio(release):
    return arrays(release, "input")["audio"]


def stored(release, name):
    return zipfile.Path(record.HERE / f"{release}.zip", name).read_bytes()


def surface(release):
    return json.loads((RECORDS[release] / "surface.json").read_text())


def assert_kept(actual, expected, preset=""):
    """Another processor rounds differently, which resampling particles magnifies."""
    assert list(actual) == list(expected)
    np.testing.assert_array_equal(actual.pop("times"), expected["times"])
    for name, values in actual.items():
        error, size = np.linalg.norm(values - expected[name]), np.linalg.norm(expected[name])
        assert error <= (0.25 if preset == "particle" else 2e-4) * size, name


@pytest.mark.parametrize(("release", "case"), each("presets"))
def test_a_preset_keeps_its_features_and_its_stored_config_keeps_everything(release, case):
    (preset, rate), expected = case.split("@"), arrays(release, f"presets/{case}")
    configs = [load_config(json.loads(stored(release, f"{preset}.json")))]
    configs += [] if {*expected} & {*MAY_IMPROVE} else [PRESETS[preset]]
    for config in configs:
        assert_kept(record.outputs(config, audio(release), int(rate)), expected, preset)


@pytest.mark.parametrize("rate", [16_000, 8000])
def test_vad_2_gives_what_vad_gave(rate):
    assert_kept(record.outputs(PRESETS["vad-2"], audio("0.2.0"), rate), arrays("0.2.0", f"presets/vad@{rate}"))


@pytest.mark.parametrize("release", RECORDS)
def test_the_outputs_that_any_preset_can_add_keep_their_values(release):
    assert_kept(record.outputs("mfcc", audio(release), 16_000, record.ADDED), arrays(release, "added"))


@pytest.mark.parametrize(("release", "preset"), each("continued"))
def test_a_stored_snapshot_goes_on_as_it_did(release, preset):
    actual = record.continued(stored(release, f"{preset}.snapshot"), audio(release))
    assert_kept(actual, arrays(release, f"continued/{preset}"), preset)


@pytest.mark.parametrize(("release", "name"), each("streams"))
def test_a_stream_that_was_stored_in_mid_call_goes_on_as_it_did(release, name):
    stream = RESTORE[name.split("-")[0]]((RECORDS[release] / f"streams/{name}.saved").read_bytes())
    assert_kept(record.finished(stream, audio(release)), arrays(release, f"streams/{name}"))


@pytest.mark.parametrize(
    ("release", "name"), [(r, one.stem) for r, root in TURNS.items() for one in root.iterdir() if one.suffix == ".npz"]
)
def test_a_stream_that_was_stored_in_mid_turn_gives_the_request_that_it_gave(release, name):
    if "wake" in name:
        needs.module("pymicro_wakeword")
    stream = RESTORE[name.split("-")[0]]((TURNS[release] / f"{name}.saved").read_bytes())
    _, rest = record.request(arrays(release, "room")["audio"], audio(release), stream.format)
    actual = record.heard(stream, rest)
    expected = dict(np.load(io.BytesIO((TURNS[release] / f"{name}.npz").read_bytes())))
    assert list(actual.pop("types")) == list(expected.pop("types"))
    assert_kept(actual, expected)


@pytest.mark.parametrize("release", having("voice/saved"))
def test_a_saved_voice_is_followed_as_it_was_and_by_todays_preset_too(release):
    voice, expected = (RECORDS[release] / "voice/saved").read_bytes(), arrays(release, "voice/followed")
    config = load_config(json.loads((RECORDS[release] / "voice/config.json").read_text()))
    other, own = audio(release), arrays(release, "room")["audio"]
    assert_kept(record.followed(config, voice, other, own), expected)
    today = record.followed("vad", voice, other, own)["foreground"]
    assert np.mean((today > 0.5) == (expected["foreground"] > 0.5)) > 0.9


@pytest.mark.parametrize(("release", "name"), each("statistics"))
def test_statistics_start_a_stream_as_they_did(release, name, tmp_path):
    if name != "shipped":
        (tmp_path / name).write_bytes((RECORDS[release] / f"statistics/{name}.json").read_bytes())
    actual = record.normalised(name if name == "shipped" else tmp_path / name, audio(release))
    assert_kept(actual, arrays(release, f"statistics/{name}"))


@pytest.mark.parametrize("release", having("data.json"))
def test_a_data_folder_and_its_manifest_read_as_they_did(release, tmp_path):
    archive = RECORDS[release].root
    archive.extractall(tmp_path, [name for name in archive.namelist() if name[:5] == "data/" and name[-1] != "/"])
    assert record.read_data(tmp_path / "data") == json.loads((RECORDS[release] / "data.json").read_text())


@pytest.mark.parametrize("release", having("service-clean.npz"))
def test_the_service_answers_a_request_to_clean_in_the_same_form(release):
    actual, expected = record.cleaned_by_the_service(audio(release)), arrays(release, "service-clean")
    assert list(actual["form"]) == list(expected["form"])
    assert np.corrcoef(actual["audio"], expected["audio"])[0, 1] > 0.98  # a later edition may clean it better


@pytest.mark.parametrize(("release", "kind"), each("checkpoints"))
def test_a_training_checkpoint_gives_the_weights_that_it_held(release, kind, tmp_path):
    needs.module("torch")
    saved = (RECORDS[release] / f"checkpoints/{kind}.checkpoint").read_bytes()
    (tmp_path / "own.npz.checkpoint").write_bytes(saved)
    result = CliRunner().invoke(app, ["train", kind, str(tmp_path), "-o", str(tmp_path / "own.npz"), "--steps", "1"])
    assert "Going on from step 1" in result.stderr
    weights = models.read(tmp_path / "own.npz").arrays
    assert record.weights_digest(weights) == arrays(release, f"checkpoints/{kind}")["digest"]


@pytest.mark.parametrize(("release", "kind"), each("models"))
def test_a_users_model_gives_what_it_gave(release, kind, tmp_path):
    (path := tmp_path / "own.npz").write_bytes((RECORDS[release] / f"models/{kind}.model").read_bytes())
    actual = record.outputs(record.with_model(PRESETS[record.TRAINED[kind]], path), audio(release), 16_000)
    assert_kept(actual, arrays(release, f"models/{kind}"), kind)


@pytest.mark.parametrize(("kind", "preset"), [("vad", "vad"), ("mask", "robust")])
def test_a_network_from_the_first_trainer_runs_in_todays_preset(kind, preset, tmp_path):
    """The shipped files are such, byte for byte."""
    config = record.with_model(PRESETS[preset], shutil.copy(models.SHIPPED / f"{kind}.npz", tmp_path))
    assert_kept(record.outputs(config, audio("0.1.0"), 16_000), arrays("0.1.0", f"presets/{preset}@16000"))


@pytest.mark.parametrize("release", RECORDS)
def test_no_released_model_has_changed(release):
    assert surface(release)["shipped"].items() <= record.digests().items()


def test_every_stage_with_a_model_stores_its_edition():
    with_models = [
        kind for kind in Stage.types.values() if "model" in kind.model_fields and kind.__name__ in dir(stages)
    ]
    assert len(with_models) >= 8 and all(issubclass(kind, ModelStage) for kind in with_models)
    assert all(kind().model_dump()["edition"] == 1 for kind in with_models)
    header, _ = snapshot.read(Pipeline("mfcc", outputs=["speech"]).snapshot())
    assert [stage.edition for stage in header.config.stages if stage.type == "speech_network"] == [1, 3]


def test_an_edition_from_a_later_release_is_refused_by_name():
    with pytest.raises(ConfigError, match=r"speech_network\): edition 4 is newer"):
        load_config({"stages": [{"type": "speech_network", "edition": 4}]})
    pipe = Pipeline("vad")
    later = [
        stage.model_copy(update={"edition": 4}) if hasattr(stage, "edition") else stage for stage in pipe.config.stages
    ]
    pipe.config = pipe.config.model_copy(update={"stages": tuple(later)})
    with pytest.raises(SnapshotError, match=r"speech_network\): edition 4 is newer"):
        Pipeline.restore(pipe.snapshot())
