"""The combination that measures best in noise."""

from streamfront import stages as s
from streamfront.core.config import Config
from streamfront.presets.voice import MASK

BACK_END = (
    s.PeakFloor(source="enhanced"),
    s.Compress(source="relative", law="root", exponent=0.1),
    s.Cepstra(),
    s.Normalise(),
    s.Trends(),
    s.EvenLength(),
)
"""From `enhanced` mel energies to `features`."""

PRESETS = {
    "robust": Config(
        description="Root cepstra from the energy that a small network takes for speech",
        stages=(
            *MASK,
            s.Spectrum(preemphasis=0.7),
            s.Mel(),
            s.Suppress(source="power", target="suppressed", exponent=0.7, floor_db=-80),
            s.Mel(source="suppressed", target="enhanced"),
            *BACK_END,
        ),
    )
}
