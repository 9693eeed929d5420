"""The papers' whole chain: a gammatone bank, minima tracking, Sohn's noise update and a particle filter."""

from typing import Literal, get_args

from streamfront import stages as s
from streamfront.core.config import Config
from streamfront.errors import ConfigError, unknown

Part = Literal["gammatone", "minima", "sohn", "particle"]


def chain(without: Part | None = None, description: str = "") -> Config:
    """The preset `cochlear`, or the chain without one of its parts, to measure what that adds.

    Mel bands then replace the gammatone bank, the first half second the minima, and the minima Sohn's noise.
    """
    if without not in (None, *get_args(Part)):
        raise ConfigError(unknown("part", without, get_args(Part)))
    bank: list[s.Stage] = [s.Gammatone(low_hz=20, preemphasis=0.9, added_width_hz=45, width=0.6)]
    minima = s.Minima(target="minima", window_ms=1500, fraction=0.1)
    sohn = s.Sohn(source="bands", bound="minima", speech="activity", noise="noise")
    tracker: list[s.Stage] = [minima, sohn]
    particle = s.MarginalParticle(target="estimate", edition=2, particles=16, background_db=-10)
    if without == "gammatone":
        bank, particle = [s.Spectrum(), s.Mel()], particle.but(edition=1)
    elif without == "minima":
        tracker = [sohn.but(bound=None, threshold=0.5)]
    elif without == "sohn":
        tracker = [minima.but(target="noise")]
    enhancer = [] if without == "particle" else [*tracker, s.SpeechLevel(), particle, s.GainSmoothing()]
    back_end = (
        s.PeakFloor(source="enhanced" if enhancer else "bands", noisy="bands", floor_db=60, rise_ms=40, fall_ms=2000),
        s.Compress(source="relative", law="root", exponent=0.13),
        s.Cepstra(),
        s.Normalise(start="cochlear", start_ms=1500),
        s.Trends(behind_ms=70, ahead_ms=40),
        s.EvenLength(softness=0.7),
    )
    return Config(description=description, stages=(*bank, *enhancer, *back_end))


PRESETS = {"cochlear": chain(description="Root cepstra from cochlear channels enhanced by a particle filter")}
