"""Real speech laid out at known times, in a room that is never digitally silent."""

import numpy as np

from streamfront import Segmenter, Utterance
from streamfront.audio.decoding.files import read_mono
from tests.support.signals import white

RATE = 16_000


def trimmed(samples, range_db=30):
    """A recording without the quiet at its ends."""
    power = samples[: len(samples) // 160 * 160].reshape(-1, 160).var(axis=1)
    (loud,) = np.nonzero(power > power.max() / 10 ** (range_db / 10))
    return samples[160 * loud[0] : 160 * (loud[-1] + 1)]


def digit(data, name):
    word = trimmed(read_mono(data / f"digits/{name}.wav", RATE))
    return word * np.float32(0.05 / word.std())


def scene(*parts, floor=0.0005):
    """Join recordings and pauses (in seconds). Also gives each recording's start and end."""
    pieces = [part if isinstance(part, np.ndarray) else np.zeros(round(part * RATE), np.float32) for part in parts]
    ends = np.cumsum([len(piece) for piece in pieces]) / RATE
    spans = [
        (end - len(part) / RATE, end) for part, end in zip(parts, ends, strict=True) if isinstance(part, np.ndarray)
    ]
    return np.concatenate(pieces) + white(ends[-1], floor), spans


def three_words(data):
    return scene(1, digit(data, "9_jackson_7"), 1, digit(data, "0_george_8"), 1.5, digit(data, "1_lucas_9"), 1)


def interrupted(speech):
    """A talker, another 20 dB down, and the first again."""
    phrase = trimmed(speech[: round(1.5 * RATE)], 20) * 3
    return scene(1, np.r_[phrase, phrase], 1.5, phrase / 10, 1.5, phrase, 1)


def utterances(audio, config="vad", **options):
    segmenter = Segmenter(config, **options)
    return [item for item in segmenter.push(audio) + segmenter.flush() if isinstance(item, Utterance)]
