"""Several channels from a real PortAudio device of six, as a ReSpeaker has."""

import textwrap

import numpy as np
import pytest
import soundfile

from tests.stages.voice.scenes import scene
from tests.support.pulse import Pulse, result
from tests.support.signals import tone
from tests.wake.recordings import REQUEST

RATE = 16_000
TONES_HZ = [300, 500, 700, 900, 1100, 1300]

PRELUDE = """
import json, sys, time
import numpy as np
import sounddevice
from streamfront import Conversation, Duplex, Microphone, MicrophoneError

def pitches(room):
    chunks = []
    for chunk in room:
        chunks += [chunk] * bool(chunks or np.abs(chunk[:, 0]).max() > 0.01)
        if sum(map(len, chunks)) >= 8000:
            return (2 * np.abs(np.fft.rfft(np.concatenate(chunks)[:8000], axis=0)).argmax(axis=0)).tolist()

def report(*facts):
    print(json.dumps(facts))
"""

# The real device, behind the refusals of a card that has one format.
ONLY_48_KHZ_AND_SIX = """
stream, query = sounddevice.InputStream, sounddevice.query_devices
def picky(**settings):
    if (settings["samplerate"], settings["channels"]) != (48_000, 6):
        raise sounddevice.PortAudioError("Invalid number of channels", -9998)
    return stream(**settings)
def card(*which):
    found = query(*which)
    return found if which else [{**one, "default_samplerate": 48_000.0, "max_input_channels": 6} for one in found]
sounddevice.InputStream, sounddevice.query_devices = picky, card
"""


@pytest.fixture(scope="module")
def pulse():
    with Pulse(channels=6) as server:
        yield server


@pytest.fixture
def run(pulse, tmp_path):
    def run(source, channels, before=""):
        """The channels are played once the program has printed a line."""
        soundfile.write(path := tmp_path / "room.wav", np.column_stack(channels), RATE)
        process = pulse.python(PRELUDE + before + textwrap.dedent(source))
        process.stdout.readline()
        player = pulse.play_channels(path)
        try:
            return result(process)
        finally:
            player.kill()

    return run


def test_a_microphone_gives_its_first_channels_apart_and_refuses_more_than_it_has(run):
    source = """
        try:
            Microphone(channels=8)
        except MicrophoneError as error:
            refusal = str(error)
        with Microphone(channels=4) as microphone:
            print(next(microphone).shape, flush=True)
            report(pitches(microphone), refusal)
    """
    heard, refusal = run(source, [tone(hz, 20) for hz in TONES_HZ], ONLY_48_KHZ_AND_SIX)
    assert heard == TONES_HZ[:4]
    assert "channels is 8, but 'default' records only 6" in refusal


def test_a_duplex_gives_what_it_played_after_the_devices_channels(run):
    source = """
        with Duplex(channels=6, stereo=True) as room:
            room.play(0.002 * np.sin(2 * np.pi * np.arange(60 * 16_000)[:, None] * [2000, 3000] / 16_000))
            print(next(room).shape, flush=True)
            report(*pitches(room))
    """
    assert run(source, [tone(hz, 20) for hz in TONES_HZ]) == [*TONES_HZ, 2000, 3000]


@pytest.mark.parametrize(("reference_channel", "references"), [(None, [6]), (5, [5])], ids=["played", "device's"])
def test_a_conversation_hears_only_the_chosen_channels_as_an_array(run, reference_channel, references):
    source = f"""
        with Conversation(channels=6, channel=(1, 2, 3, 4), reference_channel={reference_channel}) as conversation:
            time.sleep(0.5)
            print(flush=True)
            request, audio = next(iter(conversation)), conversation.listener.format
            report(request.end - request.start, request.audio.ndim, audio.arrayed, audio.references)
    """
    person = 2 * scene(1.8, REQUEST, 0.2, floor=0)[0]
    elsewhere = np.r_[REQUEST[:RATE], np.zeros(len(person) - RATE)]  # it would lengthen the request
    heard = run(source, [elsewhere, *(np.roll(person, delay) for delay in (0, 2, 3, 5)), 0 * person])
    assert heard == [pytest.approx(len(REQUEST) / RATE, abs=0.6), 1, [1, 2, 3, 4], references]
