"""The talker tracker's thresholds and time constants."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """An evolution strategy fitted them to dialogues of held-out training speakers.

    `tools/fit_tracker.py` scores them with another speaker network, and fits them again. Those in its `FIXED`
    were set directly, and not by the fit.
    """

    recent_s: float = 0.22
    context_s: float = 0.55
    """The time constants of `RECENT` and `CONTEXT`, counted in speech."""
    fade_s: float = 0.058
    score_fade_s: float = 0.053
    """Those with which a pause clears them, and the score."""
    voice_shortfall: float = 0.29
    speech_shortfall: float = 0.11
    """The weights at which a known voice, and the speech compared with it, give 0.7 of their true cosine."""
    same_voice: float = 0.62
    """The similarity over which speech is evidence for the main talker."""
    same_rival: float = 0.72
    rival_share: float = 0.95
    """That over which it is the rival's, and how much of the excess counts against the main talker."""
    per_level_db: float = 0.019
    per_nearness_db: float = 0.012
    per_rival_db: float = 0.009
    """The similarity for a decibel over the main talker's level and nearness, and away from the rival's level."""
    most_quieter_db: float = 3.2
    most_louder_db: float = 7.3
    most_nearness_db: float = 19.0
    """Greater differences count for no more, so that the voice still decides."""
    learn: float = 0.013
    learn_rival: float = 0.044
    """The evidence for which a stretch is learned as the main talker's, and that against which makes it the rival's."""
    one_voice: float = 0.86
    """The cosine over which two voices are one."""
    nearness_share: float = 0.5
    """A talker's advantage is their level, and this much of their nearness, over the main talker's at its best."""
    hear_db: float = 2.6
    take_over_db: float = 5.4
    """The advantages at which another voice is heard, and at which it becomes the main one."""
    per_advantage_db: float = 0.033
    hysteresis: float = 0.16
    """Over a named voice's weight, this is added to the evidence while that person speaks on.

    A voice that is known from one word matches some syllables of its next sentence poorly.
    """
    gain: float = 420.0
    """The score for a unit of evidence and of weight."""
    highest: float = 1.8
    lowest: float = 0.94
    """The bounds of the score. The verdict turns to the person at `accept`, and to somebody else at minus `reject`."""
    accept: float = 1.7
    reject: float = 0.59
    settle_s: float = 0.3
    """No verdict is given on less speech than this, unless it has ended."""
    doubt: float = 0.65
    """Undecided speech is heard while the score is over minus this."""


TUNING = Tuning()
