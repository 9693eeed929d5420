"""Screening by level and by detectors: speech must be clean enough to label, and sounds must hold no voices."""

import numpy as np

from streamfront.extraction import extract
from streamfront.lab.corpus.activity import HOP, RATE, Flags
from streamfront.lab.corpus.mixing import Samples, at_level
from streamfront.lab.corpus.public.manifest import SPOKEN, Source
from streamfront.lab.corpus.teachers import TEACHING_LEVEL_DB, silero

_SHORTEST_S = 0.25
_QUIETEST_PEAK = 10 ** (-60 / 20)
_CLEAN_RANGE_DB = 22
_SPEECH_FRAMES = 20


def fault(samples: Samples, source: Source) -> str | None:
    """Why a recording at 16 kHz is left out, or `None` if it is kept."""
    if len(samples) < _SHORTEST_S * RATE or np.abs(samples).max() < _QUIETEST_PEAK:
        return "too short or faint"
    if source.kind == "sounds":
        return "with voices" if _holds_voices(at_level(samples, TEACHING_LEVEL_DB, RATE)) else None
    if source.kind in SPOKEN:
        if range_db(samples) < _CLEAN_RANGE_DB:
            return "noisy"
        if _called_speech(samples).sum() < _SPEECH_FRAMES:
            return "without speech"
    return None


def range_db(samples: Samples) -> float:
    """How far the loud frames lie above the quiet ones: the 95th percentile of their levels over the 10th."""
    power = np.square(samples[: len(samples) // (2 * HOP) * 2 * HOP]).reshape(-1, 2 * HOP).mean(axis=1)
    quiet, loud = 10 * np.log10(np.percentile(power, [10, 95]) + 1e-12)
    return float(loud - quiet)


def _called_speech(samples: Samples) -> Flags:
    return extract(samples, "vad-1", sample_rate=RATE)["speech"][: len(samples) // HOP] > 0.5


def _holds_voices(samples: Samples) -> bool:
    """Two detectors must agree, since a sound that fools only one of them is just what training needs."""
    said = _called_speech(samples)
    if said.sum() < _SPEECH_FRAMES:
        return False
    return bool(np.sum(said & (silero(samples)[: len(said)] > 0.5)) >= _SPEECH_FRAMES)
