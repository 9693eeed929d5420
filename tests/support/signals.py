"""Audio that needs no data folder, and ways to run and compare streams."""

import itertools

import numpy as np
from scipy.signal import lfilter

from streamfront import Frames


def white(seconds, level=0.01, rate=16_000, seed=0):
    return (level * np.random.default_rng(seed).standard_normal(round(seconds * rate))).astype(np.float32)


def tone(hz, seconds, amplitude=0.1, rate=16_000):
    return (amplitude * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)).astype(np.float32)


def syllables(seconds, rate=16_000):
    """Faint noise, and from 0.3 s on, a gliding buzz through changing formants."""
    t = np.arange(round(seconds * rate)) / rate
    pulses = np.diff(np.floor(np.cumsum(125 + 25 * np.sin(2 * np.pi * 1.3 * t)) / rate), prepend=0)
    voiced = np.zeros(len(t))
    for turn, formants in enumerate([(700, 1200, 1900), (300, 1600, 1950), (450, 900, 1800)]):
        vowel = lfilter([1, -1], [1, -0.97], pulses)
        for hz in formants:
            radius = np.exp(-np.pi * 100 / rate)
            vowel = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * hz / rate), radius**2], vowel)
        voiced += 0.3 * vowel / np.abs(vowel).max() * (np.floor((t - 0.3) * 4) % 3 == turn)
    envelope = np.sin(4 * np.pi * (t - 0.3)) ** 2 * (t > 0.3)
    return (voiced * envelope).astype(np.float32) + white(seconds, 0.001, rate)


def pushed(pipe, audio, sizes, flush=True):
    """The frames from pushing `audio` in chunks of these sizes, over and over."""
    parts, at = [pipe.push(audio[:0])], 0
    for size in itertools.cycle(sizes):
        if at >= len(audio):
            break
        parts.append(pipe.push(audio[at : at + size]))
        at += size
    return Frames.concatenate([*parts, pipe.flush()] if flush else parts)


def assert_identical(actual, expected):
    assert (actual.start, len(actual), list(actual)) == (expected.start, len(expected), list(expected))
    for name in expected:
        np.testing.assert_array_equal(actual[name].view(np.uint32), expected[name].view(np.uint32), err_msg=name)
    np.testing.assert_array_equal(actual.times, expected.times)
    assert actual.events == expected.events
