import re
from pathlib import Path

from tests.support.pulse import Pulse

EXAMPLE = Path(__file__).parents[3] / "clients/examples/microphone_features.py"


def test_it_reports_speech_from_a_real_device(speech_file):
    with Pulse() as pulse:
        # The alarm ends the example if it hears nothing.
        process = pulse.python("import signal; signal.alarm(90)\n" + EXAMPLE.read_text())
        assert process.stdout.readline() == "listening to default\n"
        pulse.play(speech_file)
        assert re.fullmatch(r"[\d.]+ s: speech_start, SNR -?\d+ dB, 39 features a frame\n", process.stdout.readline())
