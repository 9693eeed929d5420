"""The README's and the docs' examples run, and their links lead somewhere."""

import re
import shutil
from importlib.resources import files
from pathlib import Path

import pytest
import soundfile

from streamfront import extract

ROOT = Path(__file__).parent.parent
PAGES = {str(path.relative_to(ROOT)): path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}


def blocks(language):
    return [
        pytest.param(code, id=f"{page}:{number}")
        for page, text in sorted(PAGES.items())
        for number, code in enumerate(re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M), 1)
    ]


@pytest.fixture(autouse=True)
def folder_with_speech(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(str(files("streamfront_clients") / "web/sample.wav"), "talk.wav")
    soundfile.write("talk.flac", *soundfile.read("talk.wav"))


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
