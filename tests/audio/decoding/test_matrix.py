"""One rule, wherever a recording comes in: all of it is analysed in time, or a warning says what was left out."""

import io

import numpy as np
import pytest
from scipy.signal import correlate
from typer.testing import CliRunner

from streamfront import extract
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.resample import resample
from streamfront_clients.cli import app
from tests.server.talk import http
from tests.support import damage
from tests.support.forms import CLIP, RATE
from tests.support.serving import Server


@pytest.fixture(scope="module")
def cases(data, tmp_path_factory):
    return damage.make_cases(data / CLIP, tmp_path_factory.mktemp("matrix"))


@pytest.fixture(scope="module")
def heard(cases):
    """Each case through the library, from its bytes: the samples, their rate and the warning."""
    results = {}
    for name, case in cases.items():
        with AudioFile(case.path.read_bytes(), name="it") as file:
            results[name] = np.concatenate(list(file.mono())), file.sample_rate, file.warning
    return results


def likeness(samples, truth, at_s):
    """How well half a second of the truth matches ours, within 0.15 s of its place."""
    start, slack = round(at_s * RATE), round(0.15 * RATE)
    word, near = truth[start : start + RATE // 2], samples[start - slack : start + RATE // 2 + slack]
    lag = correlate(near, word, "valid").argmax()
    return np.corrcoef(near[lag : lag + len(word)], word)[0, 1]


def test_the_library_hears_what_ffmpeg_does(cases, heard, subtests):
    assert len(cases) == 90
    for name, case in cases.items():
        with subtests.test(name):
            samples, rate, warning = heard[name]
            samples, truth_s = resample(samples, rate, RATE), len(case.truth) / RATE
            assert len(samples) / RATE == pytest.approx(truth_s, abs=0.15)
            for at_s in (at_s for at_s in (0.7, 3.9, 9.0) if at_s + 0.7 < truth_s):
                assert likeness(samples, case.truth, at_s) > 0.95
            if case.harm in ("intact", "joined"):
                assert warning is None
            elif len(samples) / RATE < case.whole_s - 0.15:
                assert "truncated or damaged" in warning


def features(samples, rate, _):
    return extract(samples, "mfcc", sample_rate=rate)["features"]


def some(cases, count, seed):
    return [cases[name] for name in np.random.default_rng(seed).choice(list(cases), count, replace=False)]


def test_the_command_gives_the_same_from_paths_and_pipes(cases, heard, tmp_path, caplog):
    piped, *named = some(cases, 30, seed=1)
    arguments = ["extract", "-p", "mfcc", "-o", f"{tmp_path}/all.ark", "-", *(str(case.path) for case in named)]
    assert CliRunner().invoke(app, arguments, piped.path.read_bytes(), catch_exceptions=False).exit_code == 0
    archive = (tmp_path / "all.ark").read_bytes()
    for case in (piped, *named):
        assert features(*heard[case.path.name]).tobytes() in archive, case.path.name
    assert len(caplog.messages) == sum(bool(heard[case.path.name][2]) for case in (piped, *named))


def test_an_upload_gives_the_same(cases, heard):
    with Server() as server:
        for case in (cases["intact-phone.m4a"], cases["intact-browser.webm"], *some(cases, 25, seed=2)):
            answer = http.post(f"{server.url}/v1/extract?preset=mfcc&format=npy", content=case.path.read_bytes())
            result = heard[case.path.name]
            np.testing.assert_array_equal(np.load(io.BytesIO(answer.content)), features(*result), str(case.path))
            assert answer.headers.get("Streamfront-Warning") == (result[2] and f"the upload{result[2][2:]}")
        assert all(line.startswith(("{", "streamfront is ready")) for line in server.log.splitlines())
