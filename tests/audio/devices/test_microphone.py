"""The microphone, on a real PortAudio device. Each recording runs in its own process."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from streamfront.audio.devices.portaudio import Device, MicrophoneError, choose
from tests.support.pulse import Pulse, result, without_devices
from tests.support.signals import tone

IMPORTS = """
import asyncio, json, sys, threading, time
import numpy as np
from streamfront import Microphone, MicrophoneError
"""

# The real device, behind the refusals of a card that has one format.
ONLY_48_KHZ_STEREO = """
import sounddevice
stream, query = sounddevice.InputStream, sounddevice.query_devices
def picky(**settings):
    if (settings["samplerate"], settings["channels"]) != (48_000, 2):
        raise sounddevice.PortAudioError("Invalid sample rate", -9997)
    return stream(**settings)
def card(*which):
    found = query(*which)
    return found if which else [{**one, "default_samplerate": 48_000.0, "max_input_channels": 2} for one in found]
sounddevice.InputStream, sounddevice.query_devices = picky, card
"""


@pytest.fixture(scope="module")
def pulse():
    with Pulse() as server:
        yield server


def start(pulse, source, *arguments, before=""):
    return pulse.python(IMPORTS + before + textwrap.dedent(source), *arguments)


@pytest.mark.parametrize(
    ("before", "device_rate"), [("", 16_000), (ONLY_48_KHZ_STEREO, 48_000)], ids=["16k", "refused"]
)
def test_it_records_what_is_played(pulse, speech, tmp_path, before, device_rate):
    said = speech[8000:24_000]
    soundfile.write(tmp_path / "said.wav", said, 16_000)
    source = """
        with Microphone() as microphone:
            chunks = [next(microphone)]
            print(flush=True)
            since = 0
            for chunk in microphone:
                chunks.append(chunk)
                since += len(chunk) * bool(since or np.abs(chunk).max(initial=0) > 1e-3)
                if since > 20_000:
                    microphone.close()
        np.save(sys.argv[1], np.concatenate(chunks))
        print(json.dumps([microphone.device_rate, microphone.lost_samples]))
    """
    process = start(pulse, source, tmp_path / "heard.npy", before=before)
    process.stdout.readline()
    pulse.play(tmp_path / "said.wav")
    assert result(process) == [device_rate, 0]
    heard = np.load(tmp_path / "heard.npy")
    assert heard.dtype == np.float32
    part = said[4000:8000]
    at = correlate(heard, part, "valid").argmax()
    assert np.corrcoef(heard[at : at + len(part)], part)[0, 1] > 0.9  # the delay is not a whole sample
    assert heard.dot(heard) == pytest.approx(said.dot(said), rel=0.1)


def test_a_slow_reader_loses_audio_but_not_time(tmp_path):
    soundfile.write(tmp_path / "tone.wav", tone(440, 60), 16_000)
    source = """
        with Microphone(buffer_s=0.3) as microphone:
            next(microphone)
            print(flush=True)
            while np.abs(next(microphone)).max() < 0.05:
                pass
            began, lost = time.monotonic(), microphone.lost_samples
            time.sleep(1.5)
            chunk = next(microphone)
            took, lost = time.monotonic() - began, microphone.lost_samples - lost
            print(json.dumps([took, len(chunk), lost, int(chunk.nonzero()[0][0])]))
    """
    with Pulse() as own:
        process = start(own, source)
        process.stdout.readline()
        own.play(tmp_path / "tone.wav")
        took, given, lost, first_sound = result(process)
    assert given / 16_000 == pytest.approx(took, abs=0.4)
    assert given - lost == 0.3 * 16_000
    assert first_sound >= lost


def test_an_overflow_in_the_driver_is_counted(pulse):
    source = """
        from types import SimpleNamespace as Fields
        with Microphone() as microphone:
            # PulseAudio never overflows, so these are the calls that PortAudio makes when a card does.
            for at, overflow in [(5.0, False), (5.011, False), (5.271, True)]:
                clock, status = Fields(inputBufferAdcTime=at), Fields(input_overflow=overflow)
                microphone._queue(np.ones((160, 1), np.float32), 160, clock, status)
            print(json.dumps([microphone._take().tolist(), microphone.lost_samples]))
    """
    assert result(start(pulse, source)) == [[1] * 320 + [0] * 4000 + [1] * 160, 4000]


def test_a_gap_is_no_longer_than_the_time_that_passed_though_the_hosts_clock_jumps(pulse):
    source = """
        from types import SimpleNamespace as Fields
        with Microphone() as microphone:
            began = time.perf_counter()
            for at, overflow in [(0.0, False), (86_400.0, True), (0.0, True)]:  # as MME gives them
                clock, status = Fields(inputBufferAdcTime=at), Fields(input_overflow=overflow)
                microphone._queue(np.ones((160, 1), np.float32), 160, clock, status)
                time.sleep(0.11)
            microphone._take()
            print(json.dumps([microphone.lost_samples / 16_000, time.perf_counter() - began]))
    """
    lost_s, passed_s = result(start(pulse, source))
    assert 0.199 < lost_s < passed_s


def test_async_reads_leave_the_loop_free_and_survive_cancelling(pulse):
    source = """
        async def main():
            async with Microphone(sample_rate=8000) as microphone:
                await anext(microphone)
                given = cancelled = 0
                began = time.monotonic()
                while time.monotonic() < began + 1:
                    read = asyncio.create_task(anext(microphone))
                    await asyncio.sleep(0.002)
                    if read.cancel():
                        cancelled += 1
                    else:
                        given += len(read.result())
                threading.Timer(0.2, microphone.close).start()
                async for chunk in microphone:
                    given += len(chunk)
                print(json.dumps([given / 8000, time.monotonic() - began, cancelled, microphone.lost_samples]))
        asyncio.run(main())
    """
    heard, took, cancelled, lost = result(start(pulse, source))
    assert heard == pytest.approx(took, abs=0.4)
    assert cancelled > 0 and lost == 0


def test_ctrl_c_at_any_point_of_a_read_leaves_it_able_to_close(pulse):
    source = """
        def interrupt(frame, event, _):
            global left
            left -= event in ("call", "c_return")  # where Python delivers signals
            if not left:
                raise KeyboardInterrupt
        interrupted = 0
        for left in range(1, 16):
            with Microphone() as microphone:
                next(microphone)
                try:
                    sys.setprofile(interrupt)
                    for _ in microphone:
                        pass
                except KeyboardInterrupt:
                    interrupted += 1
                    time.sleep(0.03)  # so that the callback runs again
        print(interrupted)
    """
    assert result(start(pulse, source)) == 15


def test_unplugging_gives_the_remedy():
    source = """
        with Microphone() as microphone:
            next(microphone)
            print(flush=True)
            try:
                for _ in microphone:
                    pass
            except MicrophoneError as error:
                print(json.dumps(str(error)))
    """
    with Pulse() as own:
        process = start(own, source)
        process.stdout.readline()
        own.unplug()
        assert "plug it in and start again" in result(process)


def command(*arguments, env=None, before=""):
    source = f"{before}\nfrom streamfront_clients.cli import main; main()"
    return subprocess.run([sys.executable, "-c", source, *arguments], env=env, capture_output=True, text=True)


def test_devices_lists_the_default(pulse):
    assert command("devices", env=pulse.env).stdout.startswith("*  0  default  ALSA, ")


def test_no_device_gives_the_remedy(tmp_path):
    ran = command("listen", env=without_devices(tmp_path))
    assert ran.returncode == 1 and "error: there is no microphone; plug one in" in ran.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, sounddevice brings its own PortAudio")
def test_no_portaudio_gives_the_remedy():
    ran = command("devices", before="import ctypes.util; ctypes.util.find_library = lambda name: None")
    assert ran.returncode == 1 and ran.stderr.startswith("error: recording needs PortAudio")
    assert "apt install libportaudio2" in ran.stderr


def test_choosing_a_device():
    names = [("USB Mic 2", "MME"), ("Webcam Mic", "MME"), ("Webcam Mic", "WASAPI"), ("USB Mic", "MME")]
    devices = [Device(index, *name, 1, 48_000, index == 1) for index, name in zip((0, 1, 3, 4), names, strict=True)]
    assert [choose(wanted, devices).index for wanted in (None, 3, "3", "webcam", "usb mic")] == [1, 3, 3, 1, 4]
    with pytest.raises(MicrophoneError, match=r"more than one .* 0 \(USB Mic 2\), 4 \(USB Mic\)"):
        choose("usb", devices)
    with pytest.raises(MicrophoneError, match="no microphone matches '2'"):
        choose("2", devices)
