"""Isolated-word recognition: train a GMM-HMM on a front-end's features, and count its errors in noise."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import needs_extra
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.pieces import Progress, quietly
from streamfront.lab.evaluation.recognition.front_ends import FrontEnd
from streamfront.lab.evaluation.recognition.gmm_hmm import Recogniser, Topology
from streamfront.lab.evaluation.recognition.metrics import CLEAN, Condition, Score
from streamfront.lab.evaluation.recognition.mixtures import Values
from streamfront.lab.evaluation.recognition.test_sets import Corpus, Stream, apart, join

with needs_extra("evaluate"):
    from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")
CountErrors = Callable[[Stream], NDArray[Any]]
"""From a stream to its errors, with a last axis over its words."""

SNRS_DB = (10.0, 5.0, 0.0)
_TRAINING_SNRS_DB = (None, 20, 15, 10, 5)  # Aurora 2's multi-condition set


@dataclass(frozen=True)
class Bench:
    """A corpus and the way to run it. Every front-end meets the same mixtures.

    bench = Bench(read_corpus(Path("digits")))
    score = bench.score(streamed("mfcc"), {"white": white(bench.rate)}, snrs_db=[10, 0])
    score.clean.percent, score.noisy(snr_db=0).percent
    """

    corpus: Corpus
    topology: Topology = field(default_factory=Topology)
    seed: int = 0
    workers: int | None = None
    """Threads. By default, one for each core."""
    progress: Progress = quietly
    fresh: bool = False
    """Whether each recording is a stream of its own. Otherwise a speaker's words are joined into long ones."""

    @property
    def rate(self) -> int:
        return self.corpus.rate

    @cached_property
    def train(self) -> list[Stream]:
        return (apart if self.fresh else join)(self.corpus.train, self.rate, self.seed)

    @cached_property
    def test(self) -> list[Stream]:
        return (apart if self.fresh else join)(self.corpus.test, self.rate, self.seed)

    def before_take(self, take: int) -> Bench:
        """This bench with only the earlier training takes, for experiments that train many times."""
        return replace(self, corpus=replace(self.corpus, train=[w for w in self.corpus.train if (w.take or 0) < take]))

    def multi_condition(self, noises: Mapping[str, Samples]) -> list[Stream]:
        """The training streams: a fifth clean, and the rest in these noises at 20 to 5 dB."""
        rng, streams = np.random.default_rng(self.seed), []
        for turn, stream in enumerate(self.train):
            snr_db, noise = _TRAINING_SNRS_DB[turn % len(_TRAINING_SNRS_DB)], noises[rng.choice(list(noises))]
            streams.append(stream if snr_db is None else stream.with_noise(noise, snr_db))
        return streams

    def examples(self, front_end: FrontEnd, streams: Sequence[Stream]) -> tuple[list[Values], list[str]]:
        """Every word's frames, and its label."""
        words = self.map(lambda stream: front_end(stream).words(stream, self.topology.margin_ms), streams)
        return [word for part in words for word in part], [label for stream in streams for label in stream.labels]

    def score(
        self,
        front_end: FrontEnd,
        noises: Mapping[str, Samples],
        snrs_db: Sequence[float] = SNRS_DB,
        *,
        train: Sequence[Stream] | None = None,
        name: str = "",
    ) -> Score:
        """Train on the clean streams, or on `train`, and test clean and in each noise at each SNR."""
        self.progress(f"scoring {name}", 0, 1)
        recogniser = Recogniser(*self.examples(front_end, train or self.train), self.topology)
        done, total = itertools.count(1), len(self.test) * (1 + len(noises) * len(snrs_db))

        def errors(stream: Stream) -> NDArray[np.bool_]:
            heard = recogniser.recognise(front_end(stream).words(stream, self.topology.margin_ms))
            self.progress(f"scoring {name}", next(done), total)
            return np.not_equal(heard, stream.labels)

        return Score(self.by_condition(errors, self.test, noises, snrs_db))

    def by_condition(
        self, errors: CountErrors, streams: Sequence[Stream], noises: Mapping[str, Samples], snrs_db: Sequence[float]
    ) -> dict[Condition, NDArray[Any]]:
        """The errors over all the streams: clean, and then in each noise at each SNR."""

        def under(condition: Condition) -> NDArray[Any]:
            name, snr_db = condition
            return np.hstack([errors(s if condition == CLEAN else s.with_noise(noises[name], snr_db)) for s in streams])

        conditions = [CLEAN, *(Condition(name, snr_db) for name in noises for snr_db in snrs_db)]
        return dict(zip(conditions, self.map(under, conditions), strict=True))

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`work` on each item, in threads: the pipelines and hmmlearn release the GIL."""
        with threadpool_limits(1), ThreadPoolExecutor(self.workers or os.cpu_count()) as pool:
            return list(pool.map(work, items))
