"""`streamfront data`, on a small repository that the test makes of real recordings."""

import json
import subprocess

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import StreamfrontError
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.public import labels, layout, manifest, reading
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.corpus.teachers import silero
from streamfront.models import SHIPPED
from streamfront_clients.cli import app
from tests.support import needs
from tests.support.signals import white

TEST_SPEAKER = "read-speech/test/1688-142285-0003.flac"


def source(kind, folder, commit, **more):
    fields = {"repository": "owner/name", "licence": "CC0", "credit": "Somebody"}
    return manifest.Source(kind=kind, folder=folder, commit=commit, **fields, **more)


@pytest.fixture(scope="module")
def clones(data, tmp_path_factory):
    """A folder with the clone `owner/name`, and the clone's commit."""
    folder = tmp_path_factory.mktemp("clones")
    work, (second, _, first) = folder / "owner/name", sorted(data.glob("read-speech/train/*.flac"))[1:4]
    speech, other = (read_mono(path, RATE)[: 5 * RATE] for path in (first, second))
    recordings = {
        "speech/7/clean.flac": speech,
        "speech/7/again.flac": speech,
        "speech/8/clean.flac": other,
        "speech/9/noisy.flac": speech + white(5, speech.std()),
        "speech/1688/tested.flac": read_mono(data / TEST_SPEAKER, RATE),
        "speech/nameless.flac": speech,
        "sounds/hiss.flac": white(1, 0.1),
        "sounds/talking.flac": speech,
        "sounds/silent.flac": np.zeros(RATE),
    }
    for name, samples in recordings.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(work / name, samples, RATE)
    (work / "sounds/broken.wav").write_bytes(b"RIFF and no more")
    git = [needs.program("git"), "-C", work, "-c", "user.name=Test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Recordings"], ["rev-parse", "HEAD"]):
        printed = subprocess.run([*git, *command], check=True, capture_output=True, text=True).stdout
    return folder, printed.strip()


@pytest.fixture
def folder(data, tmp_path):
    (tmp_path / TEST_SPEAKER).parent.mkdir(parents=True)
    (tmp_path / TEST_SPEAKER).symlink_to(data / TEST_SPEAKER)
    return tmp_path


def lay_out(clones, folder, kind, **more):
    lines = []
    layout.lay_out({"some": source(kind, kind, clones[1], **more)}, clones[0], folder, lines.append)
    return lines[-1]


def test_speech_is_screened_and_test_speakers_are_kept_out(clones, folder):
    outcome = lay_out(clones, folder, "speech", speaker_pattern=r"/(\d+)/")
    assert [path.parent.name for path in layout.recordings_of(folder, "train", "speech")] == ["7", "7", "8"]
    assert all(reason in outcome for reason in ("1 noisy", "1 by test speakers", "1 by unknown speakers"))
    assert json.loads((folder / "public/train/speech/some/SOURCE.json").read_text())["credit"] == "Somebody"


def test_a_source_is_laid_out_again_only_if_it_changed_and_a_cap_keeps_the_most_speakers(clones, folder):
    for _ in range(2):
        outcome = lay_out(clones, folder, "speech", speaker_pattern=r"/(\d+)/")
    assert outcome == "some: already there"
    lay_out(clones, folder, "speech", speaker_pattern=r"/(\d+)/", most_hours=9 / 3600)
    assert [path.parent.name for path in layout.recordings_of(folder, "train", "speech")] == ["7", "8"]


def test_sounds_with_voices_are_left_out_and_only_the_named_part_is_read(clones, folder):
    needs.module("onnxruntime"), needs.module("silero_vad")
    outcome = lay_out(clones, folder, "sounds", part="validation")
    assert all(reason in outcome for reason in ("kept 1 ", "1 with voices", "1 unreadable", "1 too short or faint"))
    training, held_out = (reading.with_public(Corpus(*[()] * 5), folder, part) for part in ("train", "validation"))
    [hiss] = held_out.events
    assert not training.events and hiss.std() == pytest.approx(0.1, rel=0.05)


def test_calls_are_chosen_by_name_and_kept_though_they_pass_for_voices(clones, folder):
    chosen = source("calls", "sounds", clones[1], files="talk*|hiss.*")
    layout.lay_out({"some": chosen}, clones[0], folder, print)
    assert [path.stem[:4] for path in layout.recordings_of(folder, "train", "calls")] == ["hiss", "talk"]
    corpus = reading.with_public(Corpus(*[()] * 5), folder, "train")
    assert corpus.calls and not corpus.events


def test_labels_are_written_once_and_come_back_with_their_recordings(clones, folder, monkeypatch):
    needs.module("onnxruntime"), needs.module("silero_vad")
    lay_out(clones, folder, "speech", speaker_pattern=r"/(8)/")
    with pytest.raises(StreamfrontError, match="`streamfront data` writes it"):
        reading.with_public(Corpus(*[()] * 5), folder, "train")
    with pytest.raises(StreamfrontError, match="lay out the source firered"):
        labels.write_labels(folder, print)
    # FireRedVAD's weights are not ours to keep, so Silero votes in its place.
    monkeypatch.setattr(labels, "FireRed", lambda _: silero)
    lines = []
    for _ in range(2):
        labels.write_labels(folder, lines.append)
    sentence, _ = reading.with_public(Corpus(*[()] * 5), folder, "train").sentences  # once for each 4 s
    assert lines == ["some: labelled 1 recordings"] and len(sentence.samples) == HOP * len(sentence.speech)
    assert 0.3 < sentence.speech.mean() < 0.99 and np.mean(sentence.speech == activity(sentence.samples)) > 0.9


def test_mistakes_are_named(clones, tmp_path):
    with pytest.raises(StreamfrontError, match="git clone --bare"):
        lay_out((tmp_path, clones[1]), tmp_path, "speech")
    with pytest.raises(StreamfrontError, match="does not give commit"):
        lay_out((clones[0], "0" * 40), tmp_path, "speech")
    with pytest.raises(StreamfrontError, match="has no folder 'music'"):
        lay_out(clones, tmp_path, "music")
    with pytest.raises(StreamfrontError, match="no source 'nothing'"):
        CliRunner().invoke(app, ["data", str(clones[0]), str(tmp_path), "--only", "nothing"], catch_exceptions=False)
    (tmp_path / "own.toml").write_text("version = 2\n[sources]")
    with pytest.raises(StreamfrontError, match=r"own\.toml: version"):
        manifest.read_manifest(tmp_path / "own.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_is_read_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "own.toml").write_text(manifest.SHIPPED.read_text("utf-8"), encoding, newline="\r\n")
    assert manifest.read_manifest(tmp_path / "own.toml") == manifest.read_manifest()


def test_the_command_lists_each_clone_once_and_what_is_trained_on_is_credited():
    sources = manifest.read_manifest().values()
    printed = CliRunner().invoke(app, ["data", "my clones", "data", "--commands"]).stdout.splitlines()
    assert len(printed) == len({source.repository for source in sources}) < len(sources)
    assert printed[0].startswith("git clone --bare https://github.com/") and "'my clones" in printed[0]
    credits = (SHIPPED / "CREDITS.md").read_text("utf-8")
    assert not [s.repository for s in sources if s.part == "train" and s.repository not in credits]
