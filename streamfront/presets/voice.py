"""Voice activity."""

from __future__ import annotations

from streamfront.config import Config
from streamfront.presets import sohn

SPEECH = sohn.SPEECH

PRESETS = {
    "vad": Config(description="Speech probability alone", stages=SPEECH, outputs=("speech",)),
    "vad-sohn": Config(description="Speech probability from Sohn's detector", stages=sohn.SPEECH, outputs=("speech",)),
}
