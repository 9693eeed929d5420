"""The mask network's scenes: one talker at a time, nearly always in noise."""

from streamfront.lab.corpus import sounds
from streamfront.lab.training.shared.band_energy.clips import ClipDistribution
from streamfront.lab.training.shared.band_energy.scenes import SceneDistribution

SCENES = SceneDistribution(
    longest_frames=2400,
    levels_db=(-60, -15),
    clips=ClipDistribution((0.36, 0.14, 0.2, 0.3), in_rooms=0.3),
    speechless=0.03,
    longest_gap_frames=200,
    crosstalk=0,
    murmurs=0,
    disturbed=0.15,
    narrow=0.55,
    sounds={
        sounds.steady: (0.12, -5),
        sounds.ambient: (0.19, -5),
        sounds.events: (0.09, -4),
        sounds.babble: (0.32, -3),
        sounds.recorded_music: (0.04, -3),
        sounds.music: (0.09, -3),
        sounds.knocks: (0.04, -4),
        sounds.rustles: (0.03, -2),
        sounds.breaths: (0.01, 0),
        sounds.textures: (0.06, -4),
        sounds.signals: (0.01, -4),
    },
    noises=(0.08, 0.55, 0.28, 0.09),
    snr_spans_db=(12, 15, 30),
)
