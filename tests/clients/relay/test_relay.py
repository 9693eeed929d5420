"""`streamfront relay` on a private PulseAudio, with `parec` as the program that records from it."""

import signal
import subprocess
import time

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


def unload(pulse, name):
    [module] = (line.split()[0] for line in pactl(pulse, "list", "short", "modules").splitlines() if name in line)
    pactl(pulse, "unload-module", module)


def wait_until_it_records(pulse, *sources):
    """These, besides the virtual microphone's own recording of the null sink."""

    def rows(kind):
        return [line.split("\t") for line in pactl(pulse, "list", "short", kind).splitlines()]

    wanted, deadline = sorted([*sources, "streamfront_relay.monitor"]), time.monotonic() + 20
    names = {number: name for number, name, *_ in rows("sources")}
    while sorted(names.get(row[1], "") for row in rows("source-outputs")) != wanted:
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.parametrize("flags", [[], ["--device", "default"]])
def test_it_stays_on_its_microphone_when_it_is_made_the_default(pulse, tmp_path, flags):
    relay, _ = start(pulse, "--virtual", *flags)
    wait_until_it_records(pulse, "room.monitor", "speaker.monitor")
    pactl(pulse, "set-default-source", "streamfront")
    pactl(pulse, "set-default-sink", "streamfront_relay")
    wait_until_it_records(pulse, "room.monitor", "speaker.monitor")
    person = np.pad(REQUEST, (0, RATE))
    assert abs(decibels(recorded(pulse, tmp_path, "room", person), person)) < 4 and relay.poll() is None


def test_it_follows_the_default_loudspeaker_and_outlives_it(pulse):
    relay, _ = start(pulse, "--virtual")
    pactl(pulse, "load-module", "module-null-sink", "sink_name=headset", "norewinds=1")
    pactl(pulse, "set-default-sink", "headset")
    wait_until_it_records(pulse, "room.monitor", "headset.monitor")
    pactl(pulse, "set-default-sink", "speaker")
    unload(pulse, "sink_name=headset")
    wait_until_it_records(pulse, "room.monitor", "speaker.monitor")
    assert relay.poll() is None


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        ("sink_name=room", "the microphone, room.monitor, has gone"),
        ("sink_name=speaker", "the reference, speaker.monitor, has gone"),
        ("sink_name=streamfront_relay", "the virtual microphone 'streamfront' was removed"),
        ("source_name=streamfront", "the virtual microphone 'streamfront' was removed"),
    ],
)
def test_it_ends_with_an_error_when_a_device_is_removed(pulse, module, cause):
    unload(pulse, "sink_name=both")
    relay, _ = start(pulse, "--virtual")
    wait_until_it_records(pulse, "room.monitor", "speaker.monitor")
    unload(pulse, module)
    assert relay.wait(20) == 1 and f"error: {cause}" in relay.stderr.read()
    assert "streamfront" not in pactl(pulse, "list", "short", "modules")


def test_it_ends_with_an_error_when_the_sound_server_hangs(pulse):
    relay, _ = start(pulse, "--virtual")
    wait_until_it_records(pulse, "room.monitor", "speaker.monitor")
    pulse.hang()
    assert relay.wait(60) == 1 and "restart" in relay.stderr.read()


def test_it_plays_into_a_named_device_and_asks_for_one(pulse):
    relay, line = start(pulse, "--to", "default", "--seconds", "0.5")
    assert relay.wait(20) == 0 and "into default" in line
    assert "give either --virtual, or --to" in start(pulse)[1]
    assert "no output device matches" in start(pulse, "--to", "cable")[1]
