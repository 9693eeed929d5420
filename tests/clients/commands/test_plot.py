import io
import re
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import Pipeline, StreamfrontError, clean, extract
from streamfront.audio.decoding.files import AudioFile
from streamfront.plotting.traces import MAX_POINTS, Trace, gather
from streamfront_clients.cli import app
from tests.support import needs
from tests.support.forms import recording, write_wav

SAMPLES = recording(6)


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch):
    needs.module("matplotlib")
    monkeypatch.chdir(tmp_path)
    return write_wav(Path("talk.wav"), SAMPLES)


def run(arguments):
    return CliRunner().invoke(app, ["plot", *arguments.split()], catch_exceptions=False)


def test_presets_stand_side_by_side_even_if_one_has_no_features(talk):
    talk.rename("$^$.wav")
    assert run("$^$.wav -p mfcc,vad-sohn --outputs bands,features -o out.svg").exit_code == 0
    drawing = Path("out.svg").read_text()
    for label in ("$^$.wav", "Mel cepstra: the baseline", "vad-sohn gives no features"):
        assert label in drawing
    assert drawing.count("<!-- Band energy -->") == 2


@pytest.mark.filterwarnings("error")
def test_digital_silence_makes_a_picture_named_after_the_file():
    write_wav(Path("in/quiet.flac"), np.zeros((8000, 2)), 8000)
    run("in/quiet.flac")
    picture = needs.module("matplotlib.image").imread(io.BytesIO(Path("quiet.png").read_bytes()))
    assert picture.shape[1] > 1000
    assert picture[..., :3].std() > 0.1


@pytest.mark.filterwarnings("error")
def test_a_name_in_any_script_is_drawn_or_escaped_with_no_noise(talk, caplog):
    talk.rename("録音\x1b.wav")
    assert run("録音\x1b.wav -p mfcc --outputs bands -o out.svg").stderr == "Wrote out.svg\n"
    assert re.search(r"(録音|\\u9332\\u97f3)\\x1b\.wav", Path("out.svg").read_text())
    assert not caplog.messages


def test_an_excerpt_shows_the_values_that_the_whole_stream_gives(talk):
    with AudioFile(talk) as file:
        waveform, columns = gather(file, file.mono(), {"mfcc": Pipeline("mfcc")}, 2, 4.09)
    whole, trace = extract(SAMPLES, "mfcc", sample_rate=16_000), columns["mfcc"].traces["features"]
    shown = (whole.times >= 2) & (whole.times <= 4.09)
    np.testing.assert_array_equal(trace.values, whole["features"][shown])
    np.testing.assert_allclose(trace.times, whole.times[shown])
    np.testing.assert_allclose(waveform.span, (2, 4.09), atol=0.003)
    assert waveform.values[:, 0].max() == SAMPLES[32_000:65_440].max() / 32768


def test_cleaned_audio_is_drawn_as_a_waveform(talk):
    with AudioFile(talk) as file:
        _, columns = gather(file, file.mono(), {"clean": Pipeline("clean")}, 0, 10)
    cleaned = clean(talk)
    assert columns["clean"].traces["audio"].values.max(axis=0).tolist() == [cleaned.max(), -cleaned.min()]
    run("talk.wav -p clean --outputs audio -o out.svg")
    drawing = Path("out.svg").read_text()
    assert "Cleaned audio" in drawing and "<image" not in drawing


def test_a_long_trace_is_thinned_without_drifting_in_time():
    trace, times = Trace(0.01), 5 + 0.01 * np.arange(100_000)
    for piece in np.array_split(times, 77):
        trace.add(piece, piece[0])
    assert MAX_POINTS / 2 <= len(trace.values) <= MAX_POINTS
    np.testing.assert_allclose(trace.values[:, 0], trace.times, atol=0.001)
    assert times[-1] - trace.span[1] < 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--start 9", "talk.wav: it lasts 6.00 s"),
        ("--start 2 --end 1", "must come after"),
        ("-o talk.wav", r"end the name in \.png"),
        ("--outputs nois", "did you mean 'noise'"),
        ("-p mfcc -p mfc", "did you mean 'mfcc'"),
    ],
)
def test_refusals_name_their_cause(arguments, cause):
    with pytest.raises(StreamfrontError, match=cause):
        run(f"talk.wav {arguments}")
    assert not Path("talk.png").exists()
