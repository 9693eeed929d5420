"""`streamfront relay` on a private PulseAudio, with `parec` as the program that records from it."""

import signal
import subprocess

import numpy as np
import pytest
import soundfile

from streamfront.lab.corpus.mixing import decibels
from tests.support.pulse import Pulse
from tests.support.signals import white
from tests.wake.recordings import REPLY, REQUEST

RATE = 16_000


@pytest.fixture
def pulse():
    """Its loudspeaker, `speaker`, is heard in `room`, whose monitor is the microphone."""
    with Pulse() as server:
        pactl(server, "load-module", "module-null-sink", "sink_name=speaker", "rate=48000", "norewinds=1")
        pactl(server, "load-module", "module-combine-sink", "sink_name=both", "slaves=speaker,room", "adjust_time=0")
        pactl(server, "set-default-sink", "speaker")
        pactl(server, "set-default-source", "room.monitor")
        yield server


def pactl(pulse, *arguments):
    return subprocess.run(["pactl", *arguments], env=pulse.env, capture_output=True, text=True, check=True).stdout


def start(pulse, *flags):
    relay = pulse.script("-m", "streamfront_clients", "relay", *flags)
    while not (line := relay.stderr.readline()).startswith(("Cleaning", "error")):
        assert line
    return relay, line


def recorded(pulse, tmp_path, sink, audio):
    """What another program hears from the virtual microphone while this plays."""
    soundfile.write(path := tmp_path / "played.wav", np.pad(audio, (0, RATE)), RATE)
    command = ["parec", "--device=streamfront", "--raw", "--format=float32le", "--rate=16000", "--channels=1"]
    with subprocess.Popen([*command, "--latency-msec=50"], env=pulse.env, stdout=subprocess.PIPE) as recorder:
        with subprocess.Popen(["paplay", f"--device={sink}", "--latency-msec=100", path], env=pulse.env):
            heard = np.frombuffer(recorder.stdout.read(4 * (len(audio) + RATE)), "<f4")
        recorder.kill()
    return heard


def test_another_program_hears_the_person_without_the_noise_or_the_loudspeaker(pulse, tmp_path):
    relay, line = start(pulse, "--virtual")
    assert "room.monitor, less the echo of speaker.monitor" in line
    person = np.pad(REQUEST, (0, 3 * RATE))
    noise = white(len(person) / RATE, 0.01)
    heard = recorded(pulse, tmp_path, "room", person + noise)
    assert abs(decibels(heard, person)) < 3
    assert decibels(heard[-2 * RATE : -RATE], noise[:RATE]) < -20
    echo = recorded(pulse, tmp_path, "both", np.resize(REPLY, 8 * RATE))
    assert np.median([decibels(second, REPLY[:RATE]) for second in echo.reshape(-1, RATE)[2:8]]) < -25
    relay.send_signal(signal.SIGINT)
    assert relay.wait(20) == 0 and "relayed" in relay.stderr.read()
    assert "streamfront" not in pactl(pulse, "list", "short", "modules")


def test_a_second_is_refused_and_a_killed_one_is_cleared_up_at_the_next_start(pulse):
    first, _ = start(pulse, "--virtual", "--reference", "none")
    second, line = start(pulse, "--virtual")
    assert second.wait(20) == 1 and f"process {first.pid}" in line
    pactl(pulse, "set-default-source", "streamfront")
    first.kill()
    first.wait()
    third, line = start(pulse, "--virtual", "--reference", "none")
    assert line.startswith("Cleaning") and not line.startswith("Cleaning streamfront")
    assert pactl(pulse, "list", "short", "modules").count("streamfront.pid") == 2
    third.terminate()
    third.wait(20)
    assert "streamfront" not in pactl(pulse, "list", "short", "modules")


def test_it_plays_into_a_named_device_and_asks_for_one(pulse):
    relay, line = start(pulse, "--to", "default", "--seconds", "0.5")
    assert relay.wait(20) == 0 and "into default" in line
    assert "give either --virtual, or --to" in start(pulse)[1]
    assert "no output device matches" in start(pulse, "--to", "cable")[1]
