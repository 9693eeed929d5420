"""Resemblyzer, a speaker encoder trained with the GE2E loss. It is told where each turn is."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from streamfront.audio.reference.columns import picked_channels
from streamfront.audio.resample import resample
from streamfront.canceller import EchoCanceller
from streamfront.core.audio_format import AudioFormat
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import at_level
from streamfront.lab.evaluation.foreground.test_sets import LEVEL_DB, Dialogue
from streamfront.presets import load_config
from streamfront.presets.outputs import complete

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
            canceller = EchoCanceller(complete(load_config("clean"), audio=AudioFormat(**picked_channels(1))), RATE)
            samples = np.concatenate([canceller.push(np.c_[samples, dialogue.reference]), canceller.flush()])
        samples = resample(resample(samples, RATE, rate), rate, RATE)
        pieces = (samples[turn.start * HOP : turn.end * HOP] for turn in (dialogue.first, *dialogue.turns))
        first, *later = (encoder.embed_utterance(at_level(piece, LEVEL_DB, RATE)) for piece in pieces)
        return [float(first @ embedding) for embedding in later]

    return similarities
