"""The talker tracker's thresholds and time constants."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The options of a tracker's model file, which are all positive.

    `tools/fit_tracker.py` fits them to a speaker network. Those in its `FIXED` were set directly, and not by the fit.
    """

    recent_s: float
    context_s: float
    """The time constants of `RECENT` and `CONTEXT`, counted in speech."""
    fade_s: float
    score_fade_s: float
    """Those with which a pause clears them, and the score."""
    voice_shortfall: float
    speech_shortfall: float
    """The weights at which a known voice, and the speech compared with it, give 0.7 of their true cosine."""
    same_voice: float
    """The similarity over which speech is evidence for the main talker."""
    same_rival: float
    rival_share: float
    """That over which it is the rival's, and how much of the excess counts against the main talker."""
    per_level_db: float
    per_nearness_db: float
    per_rival_db: float
    """The similarity for a decibel over the main talker's level and nearness, and away from the rival's level."""
    most_quieter_db: float
    most_louder_db: float
    most_nearness_db: float
    """Greater differences count for no more, so that the voice still decides."""
    learn: float
    learn_rival: float
    """The evidence for which a stretch is learned as the main talker's, and that against which makes it the rival's."""
    one_voice: float
    """The cosine over which two voices are one."""
    nearness_share: float
    """A talker's advantage is their level, and this much of their nearness, over the main talker's at its best."""
    hear_db: float
    take_over_db: float
    """The advantages at which another voice is heard, and at which it becomes the main one."""
    per_advantage_db: float
    hysteresis: float
    """Over a named voice's weight, this is added to the evidence while that person speaks on.

    A voice that is known from one word matches some syllables of its next sentence poorly.
    """
    gain: float
    """The score for a unit of evidence and of weight."""
    highest: float
    lowest: float
    """The bounds of the score. The verdict turns to the person at `accept`, and to somebody else at minus `reject`."""
    accept: float
    reject: float
    settle_s: float
    """No verdict is given on less speech than this, unless it has ended."""
    undecided_floor: float
    """Undecided speech is heard while the score is over minus this."""
