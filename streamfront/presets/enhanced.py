"""Cepstra from enhanced mel energies: the front-ends of Das and Panda, and of Potamitis and Fakotakis."""

from typing import Literal

from streamfront import stages as s
from streamfront.core.config import Config
from streamfront.presets.garner import FINISH
from streamfront.presets.robust import BACK_END

_MEL = (s.Spectrum(), s.Mel())
_BOUND = s.Minima(target="particle.bound", floor="particle.floor", window_ms=2200, fraction=0.1)
_SOHN = s.Sohn(source="bands", bound="particle.bound", speech="particle.speech", noise="noise")


def vts(*, masking: bool = False, law: Literal["log", "root"] = "root", description: str = "") -> Config:
    """One column of the tables of Das and Panda. For the last one, also ask for the output `keep`."""
    enhance = (s.Minima(window_ms=2000), s.SpeechLevel(), s.Vts(masking=masking), s.FrameSelection())
    root = (s.PeakFloor(source="enhanced", floor_db=40), s.Compress(source="relative", law="root", exponent=0.1))
    compress = root if law == "root" else (s.Compress(source="enhanced"),)
    return Config(description=description, stages=(*_MEL, *enhance, *compress, s.Cepstra(), *FINISH))


def particle(*, blocks: bool = False, paper_noise: bool = False, description: str = "") -> Config:
    """The front-end of Potamitis and Fakotakis, for single bands or for blocks of them.

    `paper_noise` selects the update of their section 2.3: the first 50 frames are noise, each
    frame of a pause replaces the estimate, and eq. 8 applies during speech.
    """
    tracker = (_SOHN.but(bound=None, pause_ms=0, threshold=0.5),) if paper_noise else (_BOUND, _SOHN)
    enhance = (*tracker, s.SpeechLevel(), s.Particle(blocks=blocks, particles=1800 if blocks else 200))
    compress = s.Compress(source="enhanced")
    return Config(description=description, stages=(*_MEL, *enhance, compress, s.Cepstra(), *FINISH))


PRESETS = {
    "particle": particle(description="Cepstra from mel energies enhanced by a particle filter"),
    "particle-2": Config(
        description="Root cepstra from mel energies enhanced by a marginal particle filter",
        stages=(*_MEL, _BOUND, _SOHN, s.SpeechLevel(), s.MarginalParticle(), *BACK_END),
    ),
    "vts": vts(description="Root cepstra from mel energies compensated by a vector Taylor series"),
    "vts-am": vts(masking=True, description="The same as vts, with auditory masking"),
}

# A threshold suits one set of bands, so this chain has its own whatever the preset's are.
SUPPLIERS: dict[str, tuple[s.Stage, ...]] = {
    "keep": (
        s.Spectrum(target="keep.power"),
        s.Mel(source="keep.power", target="keep.bands"),
        s.Minima(source="keep.bands", target="keep.noise", floor="keep.floor", window_ms=2000),
        s.FrameSelection(source="keep.bands", noise="keep.noise", suitability="keep.suitability", threshold=0.1),
    )
}
