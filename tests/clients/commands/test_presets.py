import pytest
from typer.testing import CliRunner

from streamfront import PRESETS, ConfigError, Pipeline, load_config, stages
from streamfront.presets.enhanced import particle
from streamfront_clients.cli import app


@pytest.mark.parametrize("config", [particle(paper_noise=True), *PRESETS.values()], ids=["bound=None", *PRESETS])
def test_a_config_comes_back_the_same_from_toml(config, tmp_path):
    (tmp_path / "in.json").write_text(config.model_dump_json())
    printed = CliRunner().invoke(app, ["presets", str(tmp_path / "in.json"), "--format", "toml"]).stdout
    (tmp_path / "out.toml").write_text(printed, "utf-8")
    assert load_config(tmp_path / "out.toml") == config


def test_more_stages_adds_to_a_preset_and_the_slip_of_replacing_them_names_it():
    added = load_config({"preset": "fbank", "more_stages": [{"type": "deltas"}]})
    assert added.stages == (*PRESETS["fbank"].stages, stages.Deltas())
    with pytest.raises(ConfigError, match="more_stages"):
        Pipeline({"preset": "fbank", "stages": [{"type": "deltas"}]})
