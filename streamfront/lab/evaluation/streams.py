"""Words joined into streams, so that running estimates behave as they do in use."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamfront.lab.corpus.mixing import Samples, at_snr, excerpt
from streamfront.lab.evaluation.words import Word

_MOST_WORDS = 50
_PAUSE_S = 0.25, 0.6
_FLOOR_DB = 45
_SPEECH_RANGE_DB = 35


@dataclass(frozen=True, eq=False)
class Stream:
    """One speaker's words, with pauses."""

    samples: Samples
    rate: int
    labels: Sequence[str]
    spans: NDArray[np.float64]
    """Where each word starts and ends, in seconds."""
    speech_power: float
    """The clean speech's mean square within the spans."""
    seed: int

    def with_noise(self, noise: Samples, snr_db: float) -> Stream:
        """This stream plus an excerpt of a noise. The excerpt is the same at every SNR."""
        part = excerpt(noise, len(self.samples), np.random.default_rng([self.seed, len(noise)]))
        return replace(self, samples=self.samples + at_snr(part, self.speech_power, snr_db))


def join(words: Sequence[Word], rate: int, seed: int = 0) -> list[Stream]:
    """Each speaker's words in a random order, as streams of up to 50 over a faint white floor."""
    streams = []
    for speaker in sorted({word.speaker for word in words}):
        own = sorted((word for word in words if word.speaker == speaker), key=lambda word: word.take or 0)
        for first in range(0, len(own), _MOST_WORDS):
            # Seeded by what it holds, so a stream stays the same when others are left out.
            name = f"{seed} {speaker} {first if own[first].take is None else own[first].take}"
            streams.append(_stream(own[first : first + _MOST_WORDS], rate, zlib.crc32(name.encode())))
    return streams


def _stream(words: Sequence[Word], rate: int, seed: int) -> Stream:
    rng = np.random.default_rng(seed)
    words = [words[i] for i in rng.permutation(len(words))]
    pauses = np.round(rng.uniform(*_PAUSE_S, len(words) + 1) * rate).astype(int)
    samples = np.zeros(pauses.sum() + sum(len(word.samples) for word in words), np.float32)
    spans, at = [], pauses[0]
    for word, pause in zip(words, pauses[1:], strict=True):
        samples[at : at + len(word.samples)] = word.samples
        spans.append(at + _spoken(word.samples, rate))
        at += len(word.samples) + pause
    power = float(np.mean(np.concatenate([samples[start:end] for start, end in spans]) ** 2, dtype=np.float64))
    samples += at_snr(rng.standard_normal(len(samples), np.float32), power, _FLOOR_DB)
    return Stream(samples, rate, [word.label for word in words], np.array(spans) / rate, power, seed)


def _spoken(samples: Samples, rate: int) -> NDArray[np.int64]:
    """A recording's first and last sample, without the quiet at its ends."""
    block = rate // 100
    power = np.pad(samples, (0, block - len(samples) % block)).reshape(-1, block).var(axis=1)
    (loud,) = np.nonzero(power >= power.max() / 10 ** (_SPEECH_RANGE_DB / 10))
    return np.array([loud[0], loud[-1] + 1]) * block
