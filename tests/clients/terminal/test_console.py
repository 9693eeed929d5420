"""What every command owes its terminal, or whatever stands in for one."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from streamfront import PRESETS, StreamfrontError, load_config
from streamfront_clients.cli import app
from tests.support import needs
from tests.support.forms import write_wav
from tests.support.serving import Server

# Each command in turn, as its own process would run it; starting one takes longer than all their work.
ONE_BY_ONE = """
import sys
from streamfront_clients.cli import main
for line in sys.argv[1:]:
    sys.argv[1:], sys.stdout = line.split(), sys.__stdout__
    try:
        main()
    except SystemExit as end:
        print(end.code, file=sys.stderr)
"""


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch, speech):
    monkeypatch.chdir(tmp_path)
    return write_wav(Path("talk.wav"), speech[:20_000])


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False, terminal_width=78)


def process(*arguments, **options):
    return subprocess.run([sys.executable, "-m", "streamfront_clients", *arguments], capture_output=True, **options)


def commands(command=None, path=()):
    command = command or typer.main.get_command(app)
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


def test_help_fits_80_columns_with_every_flag_and_summary_whole():
    for path, command in commands():
        text = run(*path, "-h").stdout
        assert text == run(*path, "--help").stdout
        assert max(map(len, text.splitlines())) <= 80, path
        assert not re.search(r"[a-z]\.\.\.\n|…|None", text), path
        for flag in (flag for param in command.params for flag in param.opts if flag.startswith("-")):
            assert re.search(rf" {flag}\b", text), (path, flag)
    assert re.search(r"--port .*The port.*\s+\[default:\s+\(?8000", run("serve", "-h").stdout)


def test_a_full_standard_output_is_one_line():
    needs.module("matplotlib")
    with Server() as server, open("/dev/full", "wb") as full:
        lines = ["presets", "presets mfcc", "--help", "extract talk.wav", "segment talk.wav", "listen talk.wav"]
        lines += [f"stream {server.url} talk.wav", "plot talk.wav --outputs bands -o -", "clean talk.wav -o -"]
        done = subprocess.run(
            [sys.executable, "-c", ONE_BY_ONE, *lines], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.stderr == "error: standard output: cannot be written: No space left on device\n" * len(lines)


def test_names_are_escaped_in_messages_and_utf_8_in_data(talk):
    talk.rename("録音.wav")
    Path("in\x1b[2J").mkdir()
    arguments = "segment", "録音.wav", "gone\n\x1b[2J.wav", "in\x1b[2J", "--format", "rttm"
    done = process(*arguments, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert done.stdout.decode().startswith("SPEAKER 録音 1 ")
    assert done.stderr.decode().splitlines() == [
        r"error: in\x1b[2J: this folder holds no audio files",
        r"error: gone\n\x1b[2J.wav: no such file",
    ]


def test_listen_takes_a_file_as_the_others_do():
    assert "heard 0.2 s" in run("listen", "talk.wav", "--seconds", "0.2").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("stream talk.wav", "URL comes before the file, as in: streamfront stream ws://127.0.0.1:8000 talk.wav"),
        ("stream gone.flac ws://127.0.0.1:1", "URL comes before the file"),
        *(
            (f"{name} http://127.0.0.1:1/a.wav", "a URL, not a file")
            for name in ("extract", "segment", "listen", "clean")
        ),
        ("presets mfcc --format yaml", "unknown format 'yaml'"),
    ],
)
def test_a_slip_is_named(arguments, cause):
    with pytest.raises(StreamfrontError, match=cause):
        run(*arguments.split())


def test_every_preset_comes_back_from_its_toml():
    for name, config in PRESETS.items():
        text = run("presets", name, "--format", "toml").stdout
        assert load_config(tomllib.loads(text)) == config, name
        assert text.count("[[stages]]") == len(config.stages)
