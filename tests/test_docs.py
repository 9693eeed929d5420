"""The README's and the docs' examples run, and their links lead somewhere."""

import re
import runpy
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import httpx
import pytest
import soundfile

from streamfront import extract
from tests.support import needs
from tests.support.pulse import Pulse
from tests.support.serving import Server

ROOT = Path(__file__).parent.parent
PAGES = {str(path.relative_to(ROOT)): path.read_text() for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]}


def blocks(language):
    return [
        pytest.param(code, id=f"{page}:{number}")
        for page, text in sorted(PAGES.items())
        if "`make reference` writes this page" not in text  # it shows signatures, and its examples run as doctests
        and "tutorials/" not in page  # test_tutorials.py runs those
        for number, code in enumerate(re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M), 1)
    ]


@pytest.fixture(autouse=True)
def folder_with_speech(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(str(files("streamfront_clients") / "web/sample.wav"), "talk.wav")
    soundfile.write("talk.flac", *soundfile.read("talk.wav"))
    Path("corpus").mkdir()
    shutil.copy("talk.wav", "corpus")


@pytest.fixture(scope="module")
def server():
    with Server() as running:
        yield running


# The examples record for ever, so their microphone is given an end.
FIFTY_CHUNKS = """
import itertools, streamfront
streamfront.Microphone.__iter__ = lambda self: map(next, itertools.repeat(self, 50))
"""
# The README's assistant calls the reader's own models.
OWN_MODELS = "speak = answer = transcribe = lambda value: value\n"


@pytest.mark.parametrize("code", blocks("python"))
def test_python_example(code, request):
    if ":8000" in code:
        code = code.replace(":8000", f":{request.getfixturevalue('server').port}")
    for package in {"pipecat", "livekit", "transformers", "torch"} & set(re.findall(r"\w+", code)):
        needs.module(package)
    Path("example.py").write_text(code)
    if "Microphone()" in code or "Duplex(" in code or "Conversation(" in code:
        with Pulse() as pulse:
            process = pulse.python(FIFTY_CHUNKS + OWN_MODELS + code)
            _, errors = process.communicate(timeout=120)
            assert process.returncode == 0, errors
    elif "run(ServerSettings" in code:
        with Server(command=[sys.executable, "example.py"], env={"STREAMFRONT_PORT": "0"}) as example:
            assert httpx.get(f"{example.url}/readyz").status_code == 200
    elif "livekit" in code or "DataLoader" in code:  # they want a fresh process
        subprocess.run([sys.executable, "example.py"], check=True)
    else:
        runpy.run_path("example.py")


@pytest.mark.parametrize("code", blocks("toml"))
def test_config_example(code):
    Path("example.toml").write_text(code)
    assert len(extract("talk.wav", "example.toml")) > 100


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
