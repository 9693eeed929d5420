import io
import json
import os
import pty
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import StreamfrontError, extract
from streamfront_clients.cli import app
from tests.support import needs
from tests.support.forms import convert, recording, write_wav

SAMPLES = recording(1.5)
COMMAND = [sys.executable, "-m", "streamfront_clients", "extract", "--preset", "mfcc"]
ENDLESS_WAV = bytes.fromhex("52494646ffffffff57415645666d74201000000001000100803e0000007d00000200100064617461ffffffff")


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_wav(Path("talk.wav"), SAMPLES)


def run(arguments, feed=None):
    arguments = arguments.split() if isinstance(arguments, str) else arguments
    return CliRunner().invoke(app, ["extract", "--preset", "mfcc", *arguments], feed, catch_exceptions=False)


def features(samples=SAMPLES, **options):
    return extract(samples, "mfcc", **{"sample_rate": 16_000, **options})["features"]


def recordings(*names):
    """Each of another length, so that no two can be mistaken."""
    made = {name: SAMPLES[: 20_000 - 800 * number] for number, name in enumerate(names)}
    for name, samples in made.items():
        write_wav(Path(name), samples)
    return [features(samples) for samples in made.values()]


def listing(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def test_a_file_gives_the_features_that_the_library_gives():
    result = run("talk.wav -o out.npy")
    assert (result.exit_code, result.stdout, result.stderr) == (0, "", "Wrote 148 frames to out.npy\n")
    np.testing.assert_array_equal(np.load("out.npy"), features(), strict=True)


def test_with_no_output_it_prints_csv():
    table = np.loadtxt(io.StringIO(run("talk.wav").stdout), np.float32, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 1:], features())


def test_options_reach_the_pipeline():
    write_wav(Path("stereo.wav"), np.column_stack([SAMPLES[::-1], SAMPLES]))
    run("stereo.wav --channel 1 --analysis-rate 8000 --outputs features,bands -o out.npz")
    expected = extract(SAMPLES, "mfcc", sample_rate=16_000, analysis_rate=8000, outputs=["features", "bands"])
    with np.load("out.npz") as archive:
        for name in expected:
            np.testing.assert_array_equal(archive[name], expected[name])


def test_ffmpeg_pipes_in_and_npy_pipes_out():
    source = [needs.program("ffmpeg"), "-v", "error", "-i", "talk.wav", "-f", "wav", "-"]
    with subprocess.Popen(source, stdout=subprocess.PIPE) as ffmpeg:
        result = subprocess.run([*COMMAND, "-", "-o", "-"], stdin=ffmpeg.stdout, capture_output=True, check=True)
    np.testing.assert_array_equal(np.load(io.BytesIO(result.stdout)), features())
    assert b"warning" not in result.stderr


def test_raw_pcm_needs_its_rate(caplog):
    with pytest.raises(StreamfrontError, match=r"standard input: not audio.*--sample-rate"):
        run("- -o out.npy", SAMPLES.tobytes())
    with pytest.raises(StreamfrontError, match="needs --sample-rate"):
        run("- --encoding mulaw", SAMPLES.tobytes())
    run("- talk.wav --sample-rate 8000 -o out", SAMPLES.tobytes())
    np.testing.assert_array_equal(np.load("out/stdin.npy"), features(sample_rate=8000))
    np.testing.assert_array_equal(np.load("out/talk.npy"), features())
    assert "talk.wav: its header says 16000 Hz" in caplog.text


def test_m4a_and_webm_are_read(talk, tmp_path, caplog):
    convert(talk, tmp_path, {"-a:b.m4a": "-c:a alac", "b.webm": ""})
    m4a, webm = Path("-a:b.m4a").read_bytes(), Path("b.webm").read_bytes()
    Path("cut.webm").write_bytes(webm[: len(webm) // 2])
    Path("no-index.m4a").write_bytes(m4a[: len(m4a) // 2])
    assert run("-o out -- -a:b.m4a - b.webm cut.webm no-index.m4a", m4a).exit_code == 1
    for lossless in ("out/-a:b.npy", "out/stdin.npy"):
        np.testing.assert_array_equal(np.load(lossless), features())
    assert 40 < len(np.load("out/cut.npy")) < len(np.load("out/b.npy")) == 148
    assert "cut.webm: truncated" in caplog.text
    assert "no-index.m4a: this M4A/MP4 file cannot be read" in caplog.text


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_folder_is_mirrored_and_bad_files_are_passed_over(jobs, caplog):
    expected = recordings("in/a.wav", "in/deep/a.v2.FLAC", "in/z.wav")
    Path("in/bad.wav").write_text("not a recording")
    write_wav(Path("in/nan.wav"), np.r_[np.zeros(70_000), np.nan], subtype="FLOAT")
    Path("in/notes.txt").write_text("ignored")
    Path("hollow").mkdir()
    result = run(f"in gone.wav hollow -o out --jobs {jobs}")
    assert result.exit_code == 1
    assert listing("out") == ["a.npy", "deep/a.v2.npy", "z.npy"]
    for name, values in zip(listing("out"), expected, strict=True):
        np.testing.assert_array_equal(np.load(f"out/{name}"), values)
    assert [message.split(": ")[1] for message in caplog.messages] == ["in/bad.wav", "in/nan.wav", "gone.wav"]
    assert "hollow: this folder holds no audio" in result.stderr
    assert "from 3 of 6 files" in result.stderr


def test_inputs_with_one_name_get_an_output_each():
    expected = recordings("x/a.flac", "x/a.wav", "y/A.wav")
    assert run("x y/A.wav talk.wav ./talk.wav -o out").exit_code == 0
    assert listing("out") == ["talk.npy", "x/a.flac.npy", "x/a.wav.npy", "y/A.npy"]
    for name, values in zip(listing("out")[1:], expected, strict=True):
        np.testing.assert_array_equal(np.load(f"out/{name}"), values)


@pytest.mark.parametrize("output", ["-o out/feats.ark", "-o out/feats.scp", "-o out --format ark"])
def test_kaldiio_reads_the_archive_and_its_index(output, monkeypatch):
    kaldiio = needs.module("kaldiio")
    names = ["in/b é.wav", *(f"in/c{number:02}.wav" for number in range(20))]
    expected = recordings(*names)
    Path("in/bad.wav").touch()
    assert run(f"in {output} --jobs 1").exit_code == 1
    assert listing("out") == ["feats.ark", "feats.scp"]
    monkeypatch.chdir("out")
    for entries in (dict(kaldiio.load_ark("feats.ark")), kaldiio.load_scp("feats.scp")):
        assert list(entries) == [Path(name).stem.replace(" ", "_") for name in names]
        for key, values in zip(entries, expected, strict=True):
            np.testing.assert_array_equal(entries[key], values)


def test_the_index_is_sorted_by_key_as_kaldi_demands():
    names = ["in/utt-noise.wav", "in/utt.wav", "in/é.wav", "in/Z.wav"]
    expected = dict(zip([Path(name).stem for name in names], recordings(*names), strict=True))
    run("in -o feats.ark")
    entries = needs.module("kaldiio").load_scp("feats.scp")
    assert list(entries) == ["Z", "utt", "utt-noise", "é"]
    for key, values in expected.items():
        np.testing.assert_array_equal(entries[key], values)


def test_a_folder_of_every_kind_is_read_and_the_rest_is_counted(talk):
    Path("in").mkdir()
    kinds = {"a.wav": "", "b.mpeg": "", "c.mpga": "-f mp3", "d.m4v": "", "e.3ga": "-c:a aac -f 3gp", "f.mp2": ""}
    convert(talk, Path("in"), kinds)
    for name in ("a.txt", "b.txt", "cover.jpg"):
        Path("in", name).touch()
    result = run("in -o out")
    assert (result.exit_code, listing("out")) == (0, [f"{name}.npy" for name in "abcdef"])
    assert "Passed over 3 files not named as audio (.txt, .jpg)" in result.stderr


def test_a_full_disk_stops_a_batch_early_with_a_summary(caplog):
    Path("in").mkdir(), Path("out").mkdir()
    for number in range(300):
        os.link("talk.wav", f"in/{number:03}.wav")
        if number >= 3:
            Path(f"out/{number:03}.npy").symlink_to("/dev/full")
    result = run("in -o out")
    assert (result.exit_code, caplog.messages) == (1, [])
    assert result.stderr.splitlines() == [
        "error: out/003.npy: cannot be written: No space left on device",
        "Stopped early; wrote 444 frames from 3 of 300 files to out",
    ]


def test_an_output_folder_that_cannot_be_made_is_not_reported_for_every_file(caplog):
    recordings(*(f"in/{number}.wav" for number in range(20)))
    assert run("in -o talk.wav/out/").stderr.endswith("Stopped early; wrote nothing\n")
    assert len(caplog.messages) == 4


def test_ctrl_c_stops_a_batch_with_a_true_summary():
    Path("in").mkdir()
    for number in range(5000):
        os.link("talk.wav", f"in/{number}.wav")
    with subprocess.Popen([*COMMAND, "in", "-o", "out"], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not any(Path("out").glob("*.npy")):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    count = len(listing("out"))
    assert process.returncode == 130
    assert said == f"Stopped early; wrote {148 * count:,} frames from {count:,} of 5,000 files to out\n"


def test_json_lines_of_several_files_follow_each_other():
    recordings("b.wav")
    lines = [json.loads(line) for line in run("talk.wav b.wav --format JSONL").stdout.splitlines()]
    assert {i: line["key"] for i, line in enumerate(lines) if line["type"] == "header"} == {0: "talk", 149: "b"}


def test_a_run_of_only_failures_keeps_the_old_archive():
    Path("feats.ark").write_text("old")
    assert run("gone.wav lost.wav -o feats.ark").exit_code == 1
    assert (listing("."), Path("feats.ark").read_text()) == (["feats.ark", "talk.wav"], "old")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["talk.wav", "a b.wav", "-o", "out.npy"], "one npy file holds one recording"),
        (["talk.wav", "a b.wav"], "give -o FOLDER"),
        (["a_b.wav", "a b.wav", "-o", "out.ark"], "would share the output name"),
        (["talk.wav", "-o", "./talk.wav", "--format", "npy"], "is an input"),
        (["talk.wav", "-o", "out.mat"], "or give --format"),
        (["talk.wav", "-o", "out.npy", "--format", "csv"], "--format is csv"),
        (["talk.wav", "a b.wav", "-o", "out", "--outputs", "featurs"], "did you mean 'features'"),
        (["gone.wav", "-o", "out.npy"], "gone.wav: no such file"),
    ],
)
def test_a_refused_run_writes_nothing(arguments, cause):
    recordings("a b.wav", "a_b.wav")
    with pytest.raises(StreamfrontError, match=cause):
        run(arguments)
    assert sorted(os.listdir()) == ["a b.wav", "a_b.wav", "talk.wav"]


def test_a_long_file_takes_no_more_memory_than_a_short_one():
    peaks = []
    for minutes in (1, 1, 10):
        write_wav(Path("long.wav"), np.tile(SAMPLES, 60 * minutes))
        tracemalloc.start()
        run("long.wav -o long.npy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert Path("long.npy").stat().st_size > 13e6
    assert peaks[2] < peaks[1] + 1e6


@pytest.mark.parametrize(("number", "left"), [(signal.SIGTERM, []), (signal.SIGINT, ["live.csv"])])
def test_ctrl_c_completes_a_live_recording_and_sigterm_leaves_nothing(number, left):
    with subprocess.Popen([*COMMAND, "-", "-o", "out/live.csv"], stdin=subprocess.PIPE) as process:
        process.stdin.write(ENDLESS_WAV + SAMPLES.tobytes())
        process.stdin.flush()
        while process.poll() is None and not any(path.stat().st_size for path in Path("out").glob(".*")):
            time.sleep(0.02)
        process.send_signal(number)
    assert (process.returncode, listing("out")) == (128 + number, left)
    for name in left:
        np.testing.assert_array_equal(
            np.loadtxt(f"out/{name}", np.float32, delimiter=",", skiprows=1)[:, 1:], features()
        )


def test_a_terminal_shows_a_progress_bar_and_errors():
    screen, terminal = pty.openpty()
    command = [*COMMAND, "talk.wav", "[red]gone.wav", "-o", "out"]
    shown = b""
    with subprocess.Popen(command, stderr=terminal, env={**os.environ, "TERM": "xterm"}), suppress(OSError):
        os.close(terminal)
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    for text in (b"Extracting", b"2/2", b"error: [red]gone.wav: no such file", b"Wrote 148 frames from 1 of 2 files"):
        assert text in shown
