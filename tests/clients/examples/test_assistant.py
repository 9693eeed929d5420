"""The example assistant, whole: Whisper and Piper, over a loudspeaker that goes straight into the microphone."""

import re
import signal
import threading
import time
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import fftconvolve

from streamfront.audio import read_mono
from streamfront.audio.resample import resample
from tests.stages.voice.scenes import RATE, scene, trimmed
from tests.support import needs
from tests.support.pulse import Pulse

EXAMPLE = Path(__file__).parents[3] / "clients/examples/assistant.py"
LEVEL = 0.06


def test_a_kitchen_with_music_a_timer_a_second_voice_and_a_television(data, tmp_path):
    needs.module("transformers")
    piper = needs.module("piper")
    from tools.synthesise_conversation import PERSON, load

    def placed(audio, distance=1, below_db=0):
        room = read_mono(data / f"rooms/air_binaural_meeting_0_0_{distance}.flac", RATE)
        audio = fftconvolve(trimmed(audio), room)[: len(trimmed(audio)) + RATE // 10]
        return audio * LEVEL / audio.std() * 10 ** (-below_db / 20)

    voice, evenly = load(PERSON), piper.SynthesisConfig(noise_scale=0, noise_w_scale=0)
    wake, music, timer, yes = (
        placed(resample(next(iter(voice.synthesize(text, evenly))).audio_float_array, 22_050, RATE))
        for text in ("Hey toaster.", "Play some music.", "Set a timer for five seconds.", "Yes please.")
    )
    stop = placed(read_mono(data / "commands/stop/0ea0e2f4_nohash_0.flac", RATE))
    television = [placed(read_mono(path, RATE), 5, 15) for path in sorted(data.glob("read-speech/test/2033-*"))]
    soundfile.write(tmp_path / "television.wav", np.resize(np.concatenate(television), 400 * RATE), RATE)
    told = []

    def say(*parts):
        soundfile.write(tmp_path / "room.wav", scene(*parts, floor=0)[0], RATE)
        pulse.play(tmp_path / "room.wav").wait()

    def insist(event, *parts):
        """Like a person, it tries again. `evaluate phrases` measures how often the first is heard."""
        before = told.count(f"[{event}]\n")
        for _ in range(5):
            say(*parts)
            if told.count(f"[{event}]\n") > before:
                return
            print(f"no {event} was heard")

    def wait_for(pattern):
        deadline = time.monotonic() + (40 if "Say" in "".join(told) else 200)
        while not re.search(pattern, "".join(told), re.IGNORECASE | re.DOTALL):
            assert time.monotonic() < deadline and assistant.poll() is None, "".join(told)
            time.sleep(0.02)

    with Pulse() as pulse:
        assistant = pulse.script(EXAMPLE, "hey toaster", data / "music/test/soundcloud/scott-hamster-haven.ogg")
        for pipe in assistant.stdout, assistant.stderr:
            threading.Thread(target=lambda lines: [told.append(line) for line in lines], args=[pipe]).start()
        wait_for("Say hey toaster")
        playing = pulse.play(tmp_path / "television.wav")
        insist("wake", 2, wake, 0.3, music, 1)
        wait_for(r"some music.*\[sleep\]")
        insist("wake", 2, wake, 0.3, timer, 1)
        playing.kill()  # it sometimes answers a question, or masks "stop": `evaluate listener` measures that
        wait_for(r"seconds.*\[ring\].*\[played\]")
        say(0.3, yes)
        wait_for(r"yes.*\[ring\]")
        insist("command", 0.5, stop, 0.7)
        wait_for(r"\[interrupted\]")
        pulse.wait_for_silence(2)  # the music has stopped too
        assistant.send_signal(signal.SIGINT)
        assert assistant.wait(60) == 0, "".join(told)
    lines = told[told.index("Say hey toaster.\n") + 1 :]
    assert sum(not line.startswith("[") for line in lines) == 3, lines  # neither the television nor itself
    assert [lines.count(f"[{name}]\n") for name in ("wake", "ring", "interrupted")] == [4, 2, 1], lines
