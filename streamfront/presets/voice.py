"""Voice activity."""

from __future__ import annotations

from streamfront import stages as s
from streamfront.core.config import Config

_ANALYSIS = (s.VoiceSpectrum(), s.VoiceBands())
SPEECH = (*_ANALYSIS, s.SpeechNetwork(edition=2))
MASK = (*_ANALYSIS, s.MaskNetwork())
"""Writes `voice.mask`, the share of each of `voice.bands` that is speech."""

_TALKER = (*_ANALYSIS, s.SpeakerNetwork(), s.TalkerTracker())

SUPPLIERS = {"speech": SPEECH, "foreground": _TALKER, "talker": _TALKER}

PRESETS = {
    "vad": Config(description="Speech probability alone, from the network", stages=SPEECH, outputs=("speech",)),
    "vad-1": Config(
        description="Speech probability from the network's first edition",
        stages=(*_ANALYSIS, s.SpeechNetwork(edition=1)),
        outputs=("speech",),
    ),
}
