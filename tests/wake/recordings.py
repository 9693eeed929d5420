"""Wake words, and requests, in Piper's public-domain voice `en_US-ljspeech-medium`. They need no data folder."""

from pathlib import Path

from streamfront.audio import read_mono
from tests.benchmarks.timing import SAMPLE
from tests.stages.voice.scenes import RATE, trimmed

ALEXA, HEY_JARVIS, REQUEST = (
    0.3 * trimmed(read_mono(Path(__file__).with_name(f"{name}.flac"), RATE), 40)
    for name in ("alexa", "jarvis", "request")
)
"""The request is "Turn on the lights in the kitchen"."""
REPLY = read_mono(SAMPLE, RATE)
