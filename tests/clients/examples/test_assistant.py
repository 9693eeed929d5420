"""The example assistant, whole: Whisper and Piper, over a loudspeaker that goes straight into the microphone."""

import re
import signal
import threading
from difflib import SequenceMatcher
from pathlib import Path

import soundfile

from streamfront.audio import read_mono
from tests.stages.voice.scenes import RATE, scene, trimmed
from tests.support import needs
from tests.support.pulse import Pulse
from tests.wake.recordings import ALEXA, REQUEST

EXAMPLE = Path(__file__).parents[3] / "clients/examples/assistant.py"


def test_it_answers_its_person_gives_way_and_hears_neither_itself_nor_the_television(data, tmp_path):
    needs.module("transformers")
    needs.module("piper")
    television = trimmed(read_mono(data / "read-speech/test/1688-142285-0003.flac", RATE))
    television *= 0.5 * REQUEST.std() / television.std()
    with Pulse() as pulse:

        def say(*parts):
            soundfile.write(tmp_path / "room.wav", 2 * scene(*parts, floor=0)[0], RATE)
            pulse.play(tmp_path / "room.wav").wait()

        assistant = pulse.script(EXAMPLE, "alexa")
        (watchdog := threading.Timer(400, assistant.kill)).start()
        try:
            assert any(line.startswith("Say alexa") for line in assistant.stderr)
            say(1, television, 0.7, ALEXA, 0.1, REQUEST, 0.5, television[: 2 * RATE])
            transcripts = [assistant.stdout.readline()]
            pulse.wait_for_sound(2.5)
            say(REQUEST)
            transcripts.append(assistant.stdout.readline())
            pulse.wait_for_sound()
            pulse.wait_for_silence(3)  # time enough to answer itself
            assistant.send_signal(signal.SIGINT)
            told, more = assistant.stderr.read(), assistant.stdout.read()
        finally:
            watchdog.cancel()
        assert (assistant.wait(), more) == (0, ""), told
    assert [name for name in re.findall(r"^\[(\w+)\]", told, re.M) if name != "sleep"] == ["wake", "interruption"]
    for heard in transcripts:
        assert SequenceMatcher(None, heard.lower().strip(), "turn on the lights in the kitchen.").ratio() > 0.8, (
            transcripts
        )
