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


_MASKED = (
    *MASK,
    s.Spectrum(preemphasis=0.7),
    s.Mel(),
    s.Suppress(source="power", target="suppressed", exponent=0.7, floor_db=-80),
    s.Mel(source="suppressed", target="enhanced"),
)
_FROM_THE_START: dict[str, dict[str, object]] = {
    "peak_floor": {"noisy": "bands", "floor_db": 50},
    "normalise": {"start": "robust-2"},
}

PRESETS = {
    "robust": Config(
        description="Root cepstra from the energy that a small network takes for speech",
        stages=(*_MASKED, *BACK_END),
    ),
    "robust-2": Config(
        description="As robust, but good from a recording's first word",
        stages=(*_MASKED, *(stage.but(**_FROM_THE_START.get(stage.type, {})) for stage in BACK_END)),
    ),
}
