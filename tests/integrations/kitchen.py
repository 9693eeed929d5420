"""One conversation for both frameworks' listeners, and a judge of what their recognisers were given."""

import asyncio

import numpy as np
from scipy.signal import correlate

from streamfront.audio.resample import resample
from tests.support.signals import white
from tests.wake.recordings import HEY_JARVIS, REQUEST

RATE = 16_000


def said(*parts, rate=RATE):
    """16-bit frames of 20 ms, of these recordings and pauses of these many seconds."""
    audio = np.concatenate([part if np.ndim(part) else np.zeros(round(part * RATE)) for part in parts])
    audio = resample(audio + white(len(audio) / RATE, 3e-4), RATE, rate)
    pcm = (32767 * audio).astype("<i2")
    return [pcm[at : at + rate // 50].tobytes() for at in range(0, len(pcm), rate // 50)]


UNASKED, ASKED = (0.5, REQUEST, 1), (HEY_JARVIS, 0.5, REQUEST, 1.5)
MURMUR = REQUEST[: RATE * 3 // 10]


async def until(condition):
    while not condition():
        await asyncio.sleep(0.001)


def copies(pcm, rate, of=REQUEST):
    """How many times this audio holds the whole recording, unbroken."""
    heard = np.pad(resample(np.frombuffer(pcm, "<i2") / 32768, rate, RATE), len(of))
    energy = np.cumsum(np.r_[0, heard.astype(float) ** 2])
    fits = correlate(heard, of, "valid") / np.sqrt((energy[len(of) :] - energy[: -len(of)] + 1e-3) * (of @ of))
    return int((np.diff(np.flatnonzero(fits > 0.97), prepend=-len(of)) > len(of) // 2).sum())
