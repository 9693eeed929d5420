"""Test conditions, and the word error rate (WER) in each with its 95% confidence interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_Z = 1.96


class Condition(NamedTuple):
    """A noise and an SNR in dB."""

    noise: str
    snr_db: float


CLEAN = Condition("clean", math.inf)


class Wer(NamedTuple):
    """A word error rate in percent, with its 95% confidence interval."""

    percent: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.percent:.1f} ({self.low:.1f}-{self.high:.1f})"


@dataclass(frozen=True)
class Score:
    """One front-end's errors at each test word, in each condition. With insertions, a word may have several."""

    wrong: Mapping[Condition, NDArray[Any]]
    penalty: float | None = None
    """The word penalty, if whole streams were decoded."""

    @property
    def noises(self) -> list[str]:
        return list(dict.fromkeys(condition.noise for condition in self.wrong if condition != CLEAN))

    @property
    def snrs_db(self) -> list[float]:
        return list(dict.fromkeys(condition.snr_db for condition in self.wrong if condition != CLEAN))

    @property
    def clean(self) -> Wer:
        return error_rate(self.wrong[CLEAN][None])

    def noisy(self, noise: str | None = None, snr_db: float | None = None) -> Wer:
        """The mean over the noisy conditions, or over those with this noise or SNR."""
        chosen = [c for c in self.wrong if c != CLEAN and noise in (None, c.noise) and snr_db in (None, c.snr_db)]
        return error_rate(np.array([self.wrong[condition] for condition in chosen]))


def error_rate(wrong: NDArray[Any]) -> Wer:
    """The WER with Wilson's score interval, from errors by condition and word.

    A word that fails in one condition tends to fail in the next, so the trials are counted by
    the spread between words: from one a word, up to one for each word in each condition.
    """
    by_word = wrong.mean(axis=0)
    rate, spread = float(by_word.mean()), float(by_word.var())
    if rate * (1 - rate) < spread - 1e-12:  # only insertions spread so far, or reach past 100%
        reach = _Z * math.sqrt(spread / len(by_word))
        return Wer(100 * rate, 100 * max(rate - reach, 0), 100 * (rate + reach))
    trials = len(by_word) * (min(rate * (1 - rate) / spread, len(wrong)) if spread > 1e-12 else 1)
    centre = rate + _Z**2 / (2 * trials)
    reach = _Z * math.sqrt(rate * (1 - rate) / trials + (_Z / (2 * trials)) ** 2)
    scale = 100 / (1 + _Z**2 / trials)
    return Wer(100 * rate, max(scale * (centre - reach), 0.0), min(scale * (centre + reach), 100.0))
