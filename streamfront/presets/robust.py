"""The combination that measures best in noise. docs/recognition.md shows what each part is worth."""

from __future__ import annotations

from streamfront import stages as s
from streamfront.config import Config
from streamfront.enhance.suppress import Suppress
from streamfront.features.peak_floor import PeakFloor
from streamfront.features.trends import Trends
from streamfront.presets.voice import SPEECH

PRESETS = {
    "robust": Config(
        description="Root cepstra from the energy that a small network takes for speech: the best in noise",
        stages=(
            *SPEECH,
            s.Spectrum(),
            s.Mel(),
            Suppress(source="power", target="suppressed", exponent=0.7, floor_db=-60),
            s.Mel(source="suppressed", target="enhanced"),
            PeakFloor(source="enhanced"),
            s.Compress(source="relative", law="root", exponent=0.1),
            s.Cepstra(),
            s.Normalise(),
            Trends(),
        ),
    )
}
