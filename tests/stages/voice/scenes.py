"""Real speech laid out at known times, in a room that is never digitally silent."""

import functools

import numpy as np

from streamfront import Segmenter, Utterance
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.effects import in_measured_room
from streamfront.lab.corpus.mixing import at_level
from streamfront.lab.corpus.speakers import read_speech
from tests.support.signals import white

RATE = 16_000
MAN, OTHER_MAN, WOMAN = 2033, 2609, 3080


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


@functools.cache
def reader(data, speaker):
    """Twenty seconds of a test reader at -26 dBFS, without long pauses."""
    return read_speech(sorted(data.glob(f"read-speech/test/{speaker}-*.flac")), 20)


def said(data, speaker, start, end, gain_db=0):
    return reader(data, speaker)[round(start * RATE) : round(end * RATE)] * np.float32(10 ** (gain_db / 20))


def far(data, samples, gain_db=-5):
    """From across a held-out room."""
    response = read_mono(data / "rooms/air_binaural_meeting_0_1_5.flac", RATE)
    return at_level(in_measured_room(np.pad(samples, (0, RATE // 5)), response, 1.5), -26 + gain_db, RATE)


def interrupted(data):
    """A talker, another who is farther and 20 dB down, and the first again."""
    other = far(data, said(data, WOMAN, 1, 2.5), -20)
    return scene(1, said(data, MAN, 0, 3), 1.5, other, 1.5, said(data, MAN, 4.9, 6.4), 1, floor=0.0002)


def utterances(audio, config="vad", **options):
    segmenter = Segmenter(config, **options)
    return [item for item in segmenter.push(audio) + segmenter.flush() if isinstance(item, Utterance)]
