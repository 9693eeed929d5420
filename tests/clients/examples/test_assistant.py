"""The example assistant and its wake word, on real speech."""

import re
import signal
import subprocess
import sys
import threading
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import pytest
import soundfile

from clients.examples.wake_word import Template, WakeWord
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.mixing import at_snr
from tests.stages.voice.scenes import RATE, digit, scene, trimmed
from tests.support import needs
from tests.support.pulse import Pulse

EXAMPLE = Path(__file__).parents[3] / "clients/examples/assistant.py"


def zero(data, take):
    return digit(data, f"0_jackson_{take}")


def assert_transcribed(printed):
    first, second = re.sub(r"[^a-z \n]", "", printed.lower()).splitlines()
    for heard, said in [
        (first, "i really liked that account of himself better than anything else he said"),
        (second, "his statement of having been a shop boy was the thing i liked best of all"),
    ]:
        assert SequenceMatcher(None, heard, said).ratio() > 0.85, heard
        assert "zero" not in heard


def test_it_transcribes_only_what_follows_the_wake_word(data, tmp_path):
    needs.module("transformers")
    ignored, later, at_once = (
        trimmed(read_mono(data / f"read-speech/test/1688-142285-000{number}.flac", RATE)) for number in (8, 3, 4)
    )
    enrolment = (1, zero(data, 5), 1, zero(data, 6), 1, zero(data, 7), 1)
    not_for_it = (digit(data, "4_jackson_8"), 1, ignored, 1)
    audio, _ = scene(*enrolment, *not_for_it, zero(data, 8), 1, later, 1, ignored, 1, zero(data, 9), 0.1, at_once)
    soundfile.write(tmp_path / "session.wav", audio, RATE)
    ran = subprocess.run([sys.executable, EXAMPLE, tmp_path / "session.wav"], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert_transcribed(ran.stdout)
    assert ran.stderr.count("Listening") == 2


def test_it_speaks_gives_way_and_never_answers_itself(data, tmp_path):
    """The loudspeaker goes straight into the microphone, where it is as loud as the person."""
    needs.module("transformers")
    needs.module("piper")
    request, over_it = (
        trimmed(read_mono(data / f"read-speech/test/1688-142285-000{number}.flac", RATE)) for number in (3, 4)
    )
    with Pulse() as pulse:

        def say(name, *parts):
            soundfile.write(tmp_path / f"{name}.wav", scene(*parts)[0], RATE)
            pulse.play(tmp_path / f"{name}.wav").wait()

        assistant = pulse.script(EXAMPLE)
        watchdog = threading.Timer(300, assistant.kill)
        watchdog.start()
        try:
            told = [until(assistant, "> Say your wake word")]
            pulse.wait_for_sound()
            pulse.wait_for_silence(1.5)
            say("asked", *(part for take in (5, 6, 7, 8) for part in (zero(data, take), 1)), request)
            told.append(until(assistant, "> You said"))
            pulse.wait_for_sound(2)
            say("cut-in", over_it)
            told.append(until(assistant, "> You said"))
            pulse.wait_for_sound()
            pulse.wait_for_silence(3)  # time enough to answer itself
            assistant.send_signal(signal.SIGINT)
            told.append(assistant.stderr.read())
            transcripts = assistant.stdout.read()
        finally:
            watchdog.cancel()
        assert assistant.wait() == 0, told
    assert_transcribed(transcripts)
    assert [part.count("Interrupted") for part in told] == [0, 0, 1, 0], told
    assert "".join(told).count("Listening") == 1, told


def until(process, start):
    """What the process tells, up to a line that starts so."""
    lines = []
    for line in process.stderr:
        lines.append(line)
        if line.startswith(start):
            return "".join(lines)
    pytest.fail(f"no {start!r} in {lines}")


@pytest.mark.parametrize(("snr_db", "least"), [(40, 9), (10, 5)])
def test_the_wake_word_is_told_from_other_digits(data, snr_db, least):
    names = [f"{number}_jackson_{take}" for take in range(10, 20) for number in (0, take % 9 + 1)]
    words = [zero(data, 5), zero(data, 6), zero(data, 7), *(digit(data, name) for name in names)]
    audio, spans = scene(1, *(part for word in words for part in (word, 0.6)))
    taught = round((spans[2][1] + 0.5) * RATE)
    noise = read_mono(data / "noise/train/ambient/rain.ogg", RATE)[: len(audio) - taught]
    spotter = WakeWord()
    assert spotter.push(audio[:taught]) == []
    for span in [(0.5, 0.55), *spans[:3]]:  # a click is no example
        assert not spotter.ready
        spotter.enrol(*span)
    heard = spotter.push(audio[taught:] + at_snr(noise, words[0].var(), snr_db))
    hits = sum(any(abs(time - end) < 0.25 for time in heard) for _, end in spans[3::2])
    assert hits >= least and len(heard) - hits <= 1


@pytest.mark.parametrize(("pace", "matches"), [(1, True), (0.5, True), (0.25, False)])
def test_a_template_matches_anywhere_at_up_to_half_speed(pace, matches):
    sounds = np.eye(12)
    template = Template(sounds[:10])
    stream = sounds[[11] * 7 + [int(at) for at in np.arange(0, 10, pace)] + [10] * 7]
    assert (min(map(template.distance, stream)) == 0) == matches
