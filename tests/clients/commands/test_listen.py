"""`streamfront listen`, in a real terminal and piped."""

import io
import itertools
import re
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from rich.cells import cell_len
from rich.console import Console
from typer.testing import CliRunner

from streamfront import PRESETS, ConfigError, Listener
from streamfront_clients.cli import app
from streamfront_clients.terminal.monitor import Monitor
from streamfront_clients.terminal.screen import Screen
from streamfront_clients.terminal.turns import TurnMonitor, TurnScreen
from tests.stages.voice.scenes import RATE, digit, scene
from tests.support import needs
from tests.support.microphones import FOUR
from tests.support.pulse import Pulse
from tests.support.signals import tone, white
from tests.wake.recordings import ALEXA, HEY_JARVIS, REQUEST


def drawn(monitor, width=100, height=36, source="test", encoding="utf-8", **options):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    Console(file=file, width=width, height=height, **options).print(Screen(monitor, "preset", source))
    return file.buffer.getvalue().decode(encoding).splitlines()


def test_a_real_microphone_in_a_real_terminal(speech_file, tmp_path):
    program = needs.program("tmux")
    with Pulse() as pulse:

        def tmux(*arguments):
            command = [program, "-u", "-f", "/dev/null", "-S", "tmux", *arguments]
            env = {name: value for name, value in pulse.env.items() if name not in ("NO_COLOR", "COLUMNS", "LINES")}
            env["PYTHONUTF8"] = "1"
            return subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, encoding="utf-8").stdout

        def wait_for(pattern):
            deadline = time.monotonic() + 90
            while not re.search(pattern, screen := tmux("capture-pane", "-p", "-S", "-")):
                assert time.monotonic() < deadline, screen
                time.sleep(0.1)
            return screen

        listen = [sys.executable, "-m", "streamfront_clients", "listen", "--device", "default"]
        shell = 'trap : INT; "$@"; echo "exit $?"; sleep 100'
        tmux("new", "-d", "-x", "100", "-y", "32", "env", "COLORTERM=truecolor", "sh", "-c", shell, "sh", *listen)
        try:
            assert "robust-2  default, 16000 Hz" in wait_for("quiet")
            pulse.play(speech_file)
            screen = wait_for(r"SPEECH[\s\S]*-1 s +now")
            for part in ("features, 39 values", "dBFS", " 0 samples lost", "▀" * 70):
                assert part in screen, screen
            assert len(set(re.findall(r"38;2;\d+;\d+;\d+", tmux("capture-pane", "-p", "-e")))) > 20
            tmux("resize-window", "-x", "60", "-y", "20")
            wait_for(r"^ streamfront.{35}Ctrl-C stops\n")
            tmux("send-keys", "C-c")
            screen = wait_for("exit 0")
            assert re.search(r"heard [\d.]+ s; 0 samples lost", screen) and "Traceback" not in screen
        finally:
            tmux("kill-server")


def test_piped_it_prints_events_and_meters(data, tmp_path):
    audio, [(start, end)] = scene(0.8, digit(data, "9_jackson_7"), 5)
    soundfile.write(tmp_path / "word.wav", np.c_[audio * 0, audio], RATE)
    ran = CliRunner().invoke(app, ["listen", "--file", str(tmp_path / "word.wav"), "--channel", "1", "--seconds", "2"])
    events = {name: float(at) for at, name in re.findall(r"([\d.]+) s  (speech_\w+)", ran.stdout)}
    assert events == pytest.approx({"speech_start": start, "speech_end": end}, abs=0.15)
    assert re.search(r"2.00 s  level -66 dBFS  noise -6\d dBFS  SNR \d\d dB  lost 0\n", ran.stdout)
    assert "heard 2.0 s" in ran.stderr


def test_the_meters_are_calibrated():
    monitor = Monitor("vad", 48_000, RATE)
    monitor.push(white(3, 0.01, 48_000))
    assert monitor.level_db == pytest.approx(-40, abs=0.5)
    assert monitor.noise_db == pytest.approx(-40 - 10 * np.log10(3), abs=1.5)  # a third of it is in the analysis band
    assert monitor.snr_db is None and monitor.warning == ""


def test_a_tone_is_drawn_at_its_frequency_and_time():
    monitor = Monitor("vad", RATE, RATE)
    monitor.push(scene(2, tone(1000, 0.4), 1.6, floor=1e-5)[0])
    lines = drawn(monitor, height=44)
    rows = [line for line in lines if "@@@" in line[:84]][:3]
    labels = [int(line[:8]) for line in rows if line[:8].strip().isdigit()]
    assert labels and all(850 <= hz <= 1200 for hz in labels)
    assert abs(rows[0].index("@") - lines[-1].index("-2 s")) <= 3


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_fills_the_screen(preset, speech):
    monitor = Monitor(preset, RATE, RATE)
    assert len(drawn(monitor)) == 36  # before any audio
    monitor.push(speech[:RATE])
    lines = drawn(monitor)
    assert [len(line) for line in lines] == [100] * 36
    assert any("features, " in line for line in lines) == ("features" in PRESETS[preset].outputs)
    assert not any("audio, " in line for line in lines)
    assert any("reliability, 4 subbands" in line for line in lines)


@pytest.mark.parametrize("size", [(1, 1), (30, 8), (44, 16), (45, 17), (70, 16), (80, 24), (900, 120)])
def test_any_size_of_terminal(size, speech):
    monitor = Monitor({"preset": "mfcc", "hop_ms": 20}, RATE, RATE)
    monitor.push(speech)
    lines = drawn(monitor, *size, source="録音 [red]\x1b[2J", force_terminal=True, color_system="256", no_color=False)
    plain = [re.sub(r"\x1b\[[\d;]*m", "", line) for line in lines]
    assert len(plain) <= size[1] and {cell_len(line) for line in plain} == {size[0]}
    assert size[0] < 80 or r"録音 [red]\x1b[2J" in plain[0]
    assert size[0] < 44 or "now" in plain[-1]


@pytest.mark.parametrize("size", [(100, 36), (60, 16)])
def test_phones_are_drawn_with_their_labels(size):
    monitor = Monitor("mfcc", RATE, RATE, ["features", "phones"])
    assert "phones, 40 labels" in "".join(drawn(monitor, *size))  # before any audio
    monitor.push(scene(0.3, REQUEST, 0.3)[0])  # "Turn on the lights in the kitchen"
    lines = drawn(monitor, *size)
    heading = next(at for at, line in enumerate(lines) if "phones, 40 labels" in line)
    written = re.finditer(r"\w+", lines[heading + 1]), re.finditer(r"\w+", lines[heading + 2])
    in_order = [found[0] for found in sorted(itertools.chain(*written), key=re.Match.start)]
    assert re.search("AY.* T .*CH", " ".join(in_order)) and "now" in lines[-1]
    assert size[1] < 36 or lines[-2].split()[0] == "AA-AO"


def test_an_ascii_terminal(speech):
    monitor = Monitor("mfcc", RATE, RATE)
    monitor.push(speech)
    lines = drawn(monitor, source="café.wav", encoding="ascii", force_terminal=True, color_system="256")
    assert "caf?.wav" in lines[0] and any("%" in line for line in lines[6:])


@pytest.mark.parametrize(("audio", "warning"), [(tone(200, 1, 2).clip(-1, 1), "clipping"), (white(3, 0), "muted")])
def test_bad_input_is_pointed_out(audio, warning):
    monitor = Monitor("vad", RATE, RATE)
    monitor.push(audio)
    assert warning in "".join(drawn(monitor))


def test_with_a_wake_word_it_prints_the_turns(tmp_path):
    needs.module("pymicro_wakeword")
    soundfile.write(tmp_path / "asked.wav", scene(1.2, ALEXA, REQUEST, 0.9)[0], RATE)
    ran = CliRunner().invoke(app, ["listen", str(tmp_path / "asked.wav"), "--wake", "alexa"], catch_exceptions=False)
    woken = r"(?s) +1\.\d\d s  wake +alexa, score [01]\.\d\d, -\d+ dBFS\n"
    assert re.fullmatch(woken + r".*turn_start\n.*turn_end +1\.\d\d to 3\.\d\d s, SNR \d+ dB\n", ran.stdout)


def test_the_turns_of_a_file_are_heard_through_its_array_unless_that_is_turned_off(tmp_path, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    soundfile.write(path := tmp_path / "four.wav", FOUR, RATE)
    default, array, mixed = (
        CliRunner().invoke(app, ["listen", str(path), "--turns", *flag], catch_exceptions=False).stdout
        for flag in ([], ["--array"], ["--no-array"])
    )
    assert "turn_end" in default and default == array != mixed


def test_it_takes_a_typed_phrase_commands_and_a_sensitivity(tmp_path, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    soundfile.write(tmp_path / "asked.wav", scene(1.2, HEY_JARVIS, 1, ALEXA, 1.2)[0], RATE)
    arguments = ["listen", str(tmp_path / "asked.wav"), "--wake", "jeeves=HH EY JH AA R V AH S", "--command", "alexa"]
    text = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    assert re.search(r"(?s)wake +jeeves, score .*command +alexa, score", text) and "turn_end" not in text
    with pytest.raises(ConfigError, match="sensitivity"):
        CliRunner().invoke(app, [*arguments, "--sensitivity", "2"], catch_exceptions=False)


@pytest.mark.parametrize(("width", "height"), [(80, 24), (12, 3)])
def test_the_turns_are_drawn(width, height):
    monitor, file = TurnMonitor(Listener()), io.StringIO()
    for chunk in np.array_split(scene(1, REQUEST, 1, REQUEST)[0], 200):
        monitor.push(chunk)
    Console(file=file, width=width, height=height).print(TurnScreen(monitor, "always awake", "\x1b[2J"))
    lines = file.getvalue().splitlines()
    assert len(lines) <= height and {*map(cell_len, lines)} == {width} and "\x1b" not in file.getvalue()
    assert height < 24 or re.search(r"(?s)awake  SPEAKING .*state +-+#+.*=+-+#+.*turn_start.*turn_end", file.getvalue())
