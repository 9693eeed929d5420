import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import StreamfrontError, clean
from streamfront_clients.cli import app
from tests.support.forms import RATE, convert, read, write_wav
from tests.support.signals import tone, white


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch, speech):
    monkeypatch.chdir(tmp_path)
    return write_wav(Path("talk.wav"), speech[: 3 * RATE + 7] + white(4, 0.02)[: 3 * RATE + 7])


def run(arguments, feed=None):
    return CliRunner().invoke(app, ["clean", *arguments.split()], feed, catch_exceptions=False)


def stored(samples):
    return np.rint(samples * 32768) / 32768


@pytest.mark.parametrize(
    ("flags", "name"), [("", "talk-clean.wav"), ("-f FLAC", "talk-clean.flac"), ("-o a.flac", "a.flac")]
)
def test_a_file_gives_what_the_library_gives(flags, name):
    assert run(f"talk.wav {flags}").stderr == f"Wrote 3.0 s of audio to {name}\n"
    assert soundfile.info(name).format == name.partition(".")[2].upper()
    np.testing.assert_array_equal(soundfile.read(name)[0], stored(clean("talk.wav")))


def test_ogg_is_in_step_too():
    run("talk.wav -o out.ogg")
    assert np.corrcoef(soundfile.read("out.ogg")[0], clean("talk.wav"))[0, 1] > 0.95


def test_the_bound_in_decibels_holds():
    write_wav(Path("hiss.wav"), hiss := white(3, 0.03))
    for bound_db in (0, 6):
        run(f"hiss.wav --max-attenuation-db {bound_db} -o out.wav --overwrite")
        lowered_db = 20 * np.log10(hiss.std() / soundfile.read("out.wav")[0].std())
        assert bound_db / 2 - 0.01 < lowered_db < bound_db + 0.1


def test_a_folder_is_mirrored_at_each_files_rate_and_bad_files_are_passed_over(talk, caplog):
    Path("in/deep").mkdir(parents=True)
    convert(talk, Path("in"), {"a.m4a": "-ar 44100 -ac 2", "deep/b.wav": "-ar 8000"})
    Path("in/bad.wav").touch()
    result = run("in -o out -p clean-asr --mono")
    assert (result.exit_code, caplog.messages) == (1, ["error: in/bad.wav: it is empty"])
    for source, name, rate in (("in/a.m4a", "out/a.wav", 44_100), ("in/deep/b.wav", "out/deep/b.wav", 8000)):
        samples, written_rate = soundfile.read(name)
        assert (len(samples), written_rate) == (len(read(source)[0]), rate)
        np.testing.assert_array_equal(samples, stored(clean(Path(source).read_bytes(), "clean-asr")))


def test_a_live_pipe_is_answered_before_it_ends(talk):
    command = [sys.executable, "-m", "streamfront_clients", "clean", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(talk.read_bytes()[:32_044])
        early = b"".join(process.stdout.read(1) for _ in range(28_000))
        rest, _ = process.communicate(talk.read_bytes()[32_044:])
    samples, warning = read(early + rest)
    assert warning is None
    np.testing.assert_array_equal(samples[:, 0], stored(clean(talk)))


@pytest.mark.parametrize("format", ["flac", "ogg"])
def test_audio_past_full_scale_is_turned_down_and_not_clipped(format):
    write_wav(
        Path("hot.wav"), np.concatenate([tone(500, 1, 0.25), tone(500, 1, 3), tone(500, 1, 0.25)]), subtype="FLOAT"
    )
    written = run(f"hot.wav --max-attenuation-db 0 -f {format} -o -").stdout_bytes
    samples = soundfile.read(io.BytesIO(written))[0]
    power = np.abs(np.fft.rfft(samples[20_000:28_000])) ** 2
    assert 0.85 < np.abs(samples).max() <= 1
    assert power[250] > 0.998 * power.sum()  # clipping would leave 0.91
    np.testing.assert_allclose(
        samples[1000:15_000], tone(500, 1, 0.25)[1000:15_000], atol=0.02 if format == "ogg" else 1e-4
    )
    floats = soundfile.read(io.BytesIO(run("hot.wav --max-attenuation-db 0 -o -").stdout_bytes))[0]
    assert floats.max() == pytest.approx(3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("talk.wav -o talk.wav", "is an input"),
        ("talk.wav -o .", "is an input"),
        (". -o .", "is an input"),
        ("talk.wav -o link.wav", "is an input"),
        ("talk.wav link.wav", "give -o FOLDER"),
        ("talk.wav link.wav -o out.wav", "one wav file holds one recording; for several, give -o FOLDER$"),
        ("talk.wav -o out.wma", r"end the name in \.wav, \.flac, \.ogg"),
        ("talk.wav -p mfcc", "gives no audio"),
        ("talk.wav --max-attenuation-db -1", "max_attenuation_db"),
        ("talk.wav --channel 1", "no channel 1"),
    ],
)
def test_a_refused_run_changes_nothing(talk, arguments, cause):
    os.link(talk, "link.wav")
    before = talk.read_bytes()
    with pytest.raises(StreamfrontError, match=cause):
        run(arguments)
    assert (sorted(os.listdir()), talk.read_bytes()) == (["link.wav", "talk.wav"], before)
