import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import ConfigError, Listener, Pipeline, Segmenter, extract
from streamfront.statistics import normalising_presets
from streamfront_clients.cli import app
from tests.wake.recordings import REPLY

TALK, RATE = REPLY[:80_000], {"sample_rate": 16_000}


def test_it_is_the_textbooks_cmvn():
    cepstra = extract(TALK, {"stages": [{"type": name} for name in ("spectrum", "mel", "compress", "cepstra")]}, **RATE)
    expected = (cepstra["features"] - cepstra["features"].mean(axis=0)) / cepstra["features"].std(axis=0)
    assert extract(TALK, "mfcc", normalise="recording", **RATE)["features"][:, :13] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("preset", normalising_presets())
def test_every_preset_that_normalises_takes_it_and_keeps_its_other_outputs(preset):
    options = {"outputs": ["features", "speech"], **RATE}
    running, whole = (extract(TALK[:32_000], preset, normalise=way, **options) for way in ("running", "recording"))
    assert np.array_equal(whole["speech"], running["speech"]) and whole.events == running.events
    mean = np.abs(whole["features"][:, :13].mean(axis=0)).max()  # evening out each frame's length moves it from 0
    assert mean < 0.25 < np.abs(whole.block - running.block).max()
    for length in (0, 500, 8000):
        assert np.isfinite(extract(np.zeros(length), preset, normalise="recording", **RATE).block).all()


def test_the_command_gives_the_same_from_a_pipe(tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", TALK, 16_000)
    flags = ["-p", "robust", "--normalise", "recording", "-o", str(tmp_path / "out.npy")]
    assert not CliRunner().invoke(app, ["extract", "-", *flags], input=path.read_bytes()).exit_code
    assert np.array_equal(np.load(tmp_path / "out.npy"), extract(path, "robust", normalise="recording")["features"])


@pytest.mark.parametrize("kind", [Pipeline, Segmenter, Listener])
def test_a_live_stream_refuses_it_by_name(kind):
    with pytest.raises(ConfigError, match="normalise is 'recording', but a live stream"):
        kind("mfcc", normalise="recording")


@pytest.mark.parametrize(
    ("preset", "options", "cause"),
    [
        ("fbank", {}, "needs a preset that normalises"),
        ("mfcc", {"outputs": ["speech"]}, "none of these outputs"),
        ("mfcc", {"statistics": "shipped"}, "leave statistics out"),
        ("mfcc", {"normalise": "utterance"}, "running"),
    ],
)
def test_it_is_never_ignored(preset, options, cause):
    with pytest.raises(ConfigError, match=cause):
        extract(TALK, preset, **{"normalise": "recording", **RATE, **options})
