import collections
import signal

import pytest
from hypothesis import HealthCheck, settings

from streamfront.audio.decoding.files import read_mono
from streamfront.native.cores import usable_cores
from tests.server.fixtures import server, strict  # noqa: F401
from tests.support import needs, second_run

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=12, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A background job starts with Ctrl-C ignored and passes that on, but tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--rest", action="store_true", help="Run what the last run did not pass, and fail any skip.")


def pytest_configure(config):
    config.pluginmanager.register(second_run.RunTheRest() if config.option.rest else second_run.RecordPasses())


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    return min(usable_cores(), 8)  # each holds its own servers and browsers


def pytest_terminal_summary(terminalreporter):
    """A line for each reason to skip, where pytest would give one for each test."""
    skipped = terminalreporter.stats.get("skipped", [])
    for reason, count in collections.Counter(report.longrepr[2] for report in skipped).most_common():
        terminalreporter.write_line(f"{count:5} skipped: {reason.removeprefix('Skipped: ')}")


@pytest.fixture(scope="session")
def data():
    """The folder of recordings."""
    return needs.data()


@pytest.fixture(scope="session")
def speech_file(data):
    """Fourteen seconds of read speech at 16 kHz."""
    return data / "read-speech/train/103-1240-0000.flac"


@pytest.fixture(scope="session")
def speech(speech_file):
    samples = read_mono(speech_file, 16_000)
    samples.flags.writeable = False
    return samples
