"""The detector's scenes: rooms in which people talk now and then, and much else goes on."""

from streamfront.lab.corpus import hard_negatives, singing, sounds
from streamfront.lab.training.shared.band_energy.clips import ClipDistribution
from streamfront.lab.training.shared.band_energy.scenes import BRIEF_SOUNDS, SceneDistribution

SCENES = SceneDistribution(
    longest_frames=3000,
    levels_db=(-60, -12),
    clips=ClipDistribution((0.4, 0.42, 0.1, 0.08), in_rooms=0.6, high_pitched=0.1, whispering=0.035),
    speechless=0.28,
    longest_gap_frames=900,
    crosstalk=0.2,
    murmurs=0.3,
    disturbed=0.6,
    narrow=0.33,
    sounds={
        sounds.steady: (0.04, -11),
        sounds.ambient: (0.12, -11),
        sounds.events: (0.05, -7),
        hard_negatives.everyday: (0.11, -6),
        hard_negatives.calls: (0.1, -3),
        hard_negatives.held_notes: (0.025, 0),
        hard_negatives.wails: (0.035, -3),
        hard_negatives.buzzes: (0.015, -5),
        sounds.strange: (0.04, -5),
        sounds.mimics: (0.015, -2),
        sounds.creatures: (0.015, -2),
        sounds.crowd: (0.05, -3),
        sounds.recorded_music: (0.11, -6),
        hard_negatives.medley: (0.03, -4),
        singing.songs: (0.095, 2),
        sounds.music: (0.02, -4),
        sounds.knocks: (0.03, -5),
        sounds.rustles: (0.03, -2),
        sounds.breaths: (0.035, 0),
        sounds.textures: (0.02, -5),
        sounds.signals: (0.015, -5),
    },
    noises=(0.22, 0.58, 0.15, 0.05),
    snr_spans_db=(12, 14, 32),
    brief=(*BRIEF_SOUNDS, *3 * [hard_negatives.everyday], hard_negatives.calls),
    sounds_per_clip=1.1,
    floorless=0.35,
    changing=0.4,
    prompt=0.2,
    coarse=0.05,
)
