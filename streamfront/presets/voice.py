"""Voice activity."""

from __future__ import annotations

from streamfront import stages as s
from streamfront.core.config import Config

_ANALYSIS = (s.VoiceSpectrum(), s.VoiceBands())
SPEECH = (*_ANALYSIS, s.SpeechNetwork(edition=3))
MASK = (*_ANALYSIS, s.MaskNetwork())
"""Writes `voice.mask`, the share of each of `voice.bands` that is speech."""

_TALKER = (*_ANALYSIS, s.SpeakerNetwork(), s.TalkerTracker())

SUPPLIERS = {"speech": SPEECH, "foreground": _TALKER, "talker": _TALKER}

PRESETS = {
    "vad": Config(description="Speech probability alone, from the network", stages=SPEECH, outputs=("speech",)),
    **{
        f"vad-{edition}": Config(
            description=f"Speech probability from the network's {ordinal} edition",
            stages=(*_ANALYSIS, s.SpeechNetwork(edition=edition)),
            outputs=("speech",),
        )
        for edition, ordinal in ((1, "first"), (2, "second"))
    },
}
