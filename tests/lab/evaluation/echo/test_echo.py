import numpy as np
import pytest
from scipy.signal import correlate
from typer.testing import CliRunner

from streamfront.lab.corpus.mixing import active_power
from streamfront.lab.evaluation.echo.peers import PEERS
from streamfront.lab.evaluation.echo.test_sets import Simulator
from streamfront_clients.cli import app
from tests.stages.echo.scenes import RATE, echo_of, removed_db
from tests.support import needs


@pytest.fixture(autouse=True)
def peers():
    for name in ("pesq", "pystoi", "speechmos", "librosa", "pyaec", "pywebrtc_audio"):
        needs.module(name)


@pytest.fixture(scope="module")
def small_data(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    chosen = [*data.glob("read-speech/test/1688-142285-000[34].flac"), *data.glob("voices/test/speechocean762/so0003*")]
    chosen += sorted(data.glob("music/test/**/*.*"))[:2]
    for kind in (data / "echo").glob("*/"):
        chosen += sorted(kind.glob("*_*.*"))[:2]
    for path in (*chosen, data / "rooms"):
        (link := folder / path.relative_to(data)).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
    return folder


@pytest.mark.parametrize("name", PEERS)
def test_each_peer_is_in_step_with_its_input_and_takes_echo_out(name, speech):
    cancel, echo = PEERS[name], echo_of(speech)
    assert abs(correlate(cancel(speech, 0 * speech), speech).argmax() - (len(speech) - 1)) <= 1
    assert removed_db(echo[6 * RATE :], cancel(echo, speech)[6 * RATE :]) > 12


def test_scenes_have_the_echo_that_was_asked_for(small_data):
    for microphone, _, person in Simulator.of(small_data, 0).scenes(3, person_from_s=(0, 0.1), echo_db=10):
        ratio = active_power(microphone - person, RATE) / active_power(person, RATE)
        assert 10 * np.log10(ratio) == pytest.approx(10, abs=0.3)


def test_the_command_finds_that_cancelling_helps(small_data):
    arguments = ["evaluate", "echo", str(small_data), "--scenes=1", "--minutes=1", "--no-peers"]
    blocks = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout.strip().split("\n\n")[1::2]
    alone, real, double, real_double, cutting, headphones, rooms, rates, call, cost = (
        {
            name.strip(): [*map(float, cells)]
            for _, name, *cells, _ in (row.split("|") for row in block.splitlines()[2:])
        }
        for block in blocks
    )
    for table in (alone, real, double, real_double):
        assert table["untouched"][0] < table["our filter alone"][0] < table["clean"][0]
    assert cutting["our canceller"][1] < cutting["untouched"][1]
    assert len(set(headphones["clean"])) == 1 and all(removed > 20 for removed, _ in rates.values())
    assert all(row[0] > 20 for name, row in rooms.items() if name.startswith("Speech"))
    assert call["clean"][0] > 30 and 0 < cost["vad with a reference"][0] < 10_000
