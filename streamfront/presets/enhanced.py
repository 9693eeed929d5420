"""Cepstra from enhanced mel energies."""

from __future__ import annotations

from typing import Literal

from streamfront import stages as s
from streamfront.config import Config
from streamfront.enhance.level import SpeechLevel
from streamfront.enhance.vts import Vts
from streamfront.presets.garner import FINISH

_MEL = (s.Spectrum(), s.Mel())


def vts(*, masking: bool = False, law: Literal["log", "root"] = "root", description: str = "") -> Config:
    """One column of the tables of Das and Panda."""
    stages = (*_MEL, s.Minima(window_ms=2000), SpeechLevel(), Vts(masking=masking))
    compress = s.Compress(source="enhanced", law=law, exponent=0.1)
    return Config(description=description, stages=(*stages, compress, s.Cepstra(), *FINISH))


PRESETS = {
    "vts": vts(description="Root cepstra from mel energies compensated by a vector Taylor series"),
    "vts-am": vts(masking=True, description="The same as vts, with auditory masking"),
}
SUPPLIERS: dict[str, tuple[s.Stage, ...]] = {}
