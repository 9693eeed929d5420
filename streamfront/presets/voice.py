"""Voice activity."""

from __future__ import annotations

from streamfront import stages as s
from streamfront.core.config import Config

_ANALYSIS = (s.VoiceSpectrum(), s.VoiceBands())
SPEECH = (*_ANALYSIS, *(s.SpeechNetwork(edition=n, speech=f"speech.{n}") for n in (1, 3)), s.GeometricMean())
MASK = (*_ANALYSIS, s.MaskNetwork())
"""Writes `voice.mask`, the share of each of `voice.bands` that is speech."""

_TALKER = (*_ANALYSIS, s.SpeakerNetwork(), s.TalkerTracker())

SUPPLIERS = {"speech": SPEECH, "foreground": _TALKER, "talker": _TALKER}

PRESETS = {
    "vad": Config(description="Speech probability alone, from two networks", stages=SPEECH, outputs=("speech",)),
    **{
        f"vad-{edition}": Config(
            description=f"Speech probability from the network's {ordinal} edition",
            stages=(*_ANALYSIS, s.SpeechNetwork(edition=edition)),
            outputs=("speech",),
        )
        for edition, ordinal in ((1, "first"), (2, "second"), (3, "third"))
    },
}
