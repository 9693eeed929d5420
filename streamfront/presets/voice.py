"""Voice activity."""

from __future__ import annotations

from streamfront.config import Config
from streamfront.presets import sohn
from streamfront.voice.analysis import VoiceBands, VoiceSpectrum
from streamfront.voice.network import SpeechNetwork

SPEECH = (VoiceSpectrum(), VoiceBands(), SpeechNetwork())
"""The learned detector. Beside `speech` it writes `voice.mask`, for the bands of `voice.bands`."""

PRESETS = {
    "vad": Config(description="Speech probability alone, from the network", stages=SPEECH, outputs=("speech",)),
    "vad-sohn": Config(description="Speech probability from Sohn's detector", stages=sohn.SPEECH, outputs=("speech",)),
}
