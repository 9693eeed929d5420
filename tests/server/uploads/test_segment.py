"""`POST /v1/segment` answers as the command does."""

import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from streamfront_clients.cli import app
from tests.benchmarks.timing import SAMPLE
from tests.server.talk import http


def post(server, **query):
    return http.post(f"{server.url}/v1/segment", params=query, content=Path(SAMPLE).read_bytes())


@pytest.mark.parametrize(
    ("query", "lines"),
    [({}, 4), ({"format": "csv", "pause_ms": 1500}, 2), ({"format": "rttm", "pause_ms": 600}, 2)],
    ids=str,
)
def test_the_answer_is_what_the_command_writes(server, tmp_path, query, lines):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in {"format": "json", **query}.items()]
    command = ["segment", str(shutil.copy(SAMPLE, tmp_path / "audio.wav")), "-o", str(tmp_path / "out.text"), *flags]
    CliRunner().invoke(app, command, catch_exceptions=False)
    answer = post(server, **query)
    assert answer.text == (tmp_path / "out.text").read_text() and len(answer.text.splitlines()) == lines


@pytest.mark.parametrize(
    ("query", "code"),
    [({"format": "npy"}, "bad_request"), ({"endpoint_on": "x"}, "bad_config"), ({"max_ms": 3e6}, "over_limit")],
)
def test_refusals(server, strict, query, code):
    assert (post(server, **query).json()["code"], post(strict).status_code) == (code, 401)
