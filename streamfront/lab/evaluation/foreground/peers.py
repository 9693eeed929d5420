"""Resemblyzer, a speaker encoder trained with the GE2E loss. It is told where each turn is."""

from __future__ import annotations

from collections.abc import Callable

from streamfront import clean
from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import at_level
from streamfront.lab.evaluation.foreground.test_sets import LEVEL_DB, Dialogue

Similarities = Callable[[Dialogue, int], list[float]]
"""For a dialogue and the rate at which it is heard, how like the person's first turn each later turn is."""


def resemblyzer() -> Similarities | None:
    """The cosine of whole turns' embeddings, after our canceller where there is echo. `None` if it is not installed."""
    try:
        from resemblyzer import VoiceEncoder
    except ImportError:
        return None
    import torch

    torch.set_num_threads(1)
    encoder = VoiceEncoder("cpu", verbose=False)

    @torch.no_grad()
    def similarities(dialogue: Dialogue, rate: int) -> list[float]:
        samples = dialogue.samples
        if dialogue.reference is not None:
            samples = clean(samples, sample_rate=RATE, reference=dialogue.reference, max_attenuation_db=0)
        samples = resample(resample(samples, RATE, rate), rate, RATE)
        pieces = (samples[turn.start * HOP : turn.end * HOP] for turn in (dialogue.first, *dialogue.turns))
        first, *later = (encoder.embed_utterance(at_level(piece, LEVEL_DB, RATE)) for piece in pieces)
        return [float(first @ embedding) for embedding in later]

    return similarities
