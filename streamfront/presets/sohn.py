"""Sohn's detector and the SNR meter. They analyse the audio for themselves, so every preset gets the same values."""

from streamfront import stages as s
from streamfront.core.config import Config

_ANALYSIS = (
    s.Spectrum(target="sohn.spectrum", taper="hann", preemphasis=0),
    s.Mel(source="sohn.spectrum", target="sohn.power", bands=32, low_hz=0),
    s.Minima(source="sohn.power", target="sohn.bound", floor="sohn.floor", window_ms=2200, fraction=0.1),
)

SPEECH = (*_ANALYSIS, s.Sohn(speech="speech"))

SUPPLIERS = {"snr_db": (*_ANALYSIS, s.Sohn(), s.SpeechSnr())}

PRESETS = {
    "vad-sohn": Config(description="Speech probability from Sohn's detector", stages=SPEECH, outputs=("speech",)),
}
