"""Other engines for a phrase. Each is a function that takes audio, and counts the sayings in it."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamfront.audio.pcm import to_int16
from streamfront.errors import needs_extra
from streamfront.lab.corpus.mixing import Samples

Counter = Callable[[Samples], int]


def porcupine(phrase: str) -> Counter | None:
    """Porcupine 1.9.5 at its default sensitivity, if it ships a model that was trained for this phrase."""
    with needs_extra("peers"):
        import pvporcupine

    if phrase not in pvporcupine.KEYWORDS:
        return None
    engine = pvporcupine.create(keywords=[phrase])

    def count(samples: Samples) -> int:
        frames = np.pad(to_int16(samples), (0, -len(samples) % engine.frame_length)).reshape(-1, engine.frame_length)
        return sum(engine.process(frame) >= 0 for frame in frames.tolist())

    return count


def pocketsphinx(*phrases: str) -> Counter:
    """Its keyphrase search, with a threshold of 1e-20 for every phrase."""
    with needs_extra("peers"):
        from pocketsphinx import Decoder

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "phrases")).write_text("".join(f"{phrase} /1e-20/\n" for phrase in phrases))
        decoder = Decoder(kws=str(path), lm=None, loglevel="FATAL")

    def count(samples: Samples) -> int:
        decoder.start_utt()
        decoder.process_raw(to_int16(samples).tobytes())
        decoder.end_utt()
        ends = sorted(found.end_frame + 1e9 * phrases.index(found.word.strip()) for found in decoder.seg() or ())
        return int(np.sum(np.diff(ends, prepend=-1000) > 100))  # a phrase's detections within a second are one

    return count
