"""Garner (2018), Tables 1 to 3: causal, and as in the paper with look-ahead and per-utterance normalisation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from streamfront.core.config import Config
from streamfront.lab.evaluation.recognition.bench import Bench
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import Features, FrontEnd, streamed
from streamfront.lab.evaluation.recognition.test_sets import Stream
from streamfront.lab.evaluation.recognition.word_loop import WordLoop
from streamfront.lab.evaluation.tables import Table
from streamfront.presets.garner import Analysis, front_end

SNRS_DB = (15, 5)

ROWS: dict[tuple[Literal[1, 2, 3], str], tuple[Analysis, float, float]] = {
    (1, "MFCC"): ("mel", 90.1, 74.5),
    (1, "GF"): ("gammatone", 88.8, 57.7),
    (1, "APGF"): ("apgf", 90.7, 70.4),
    (2, "MFCC"): ("dft", 90.1, 82.0),
    (2, "Mel"): ("mel", 89.9, 80.6),
    (2, "GF"): ("gammatone", 89.9, 80.6),
    (2, "APGF"): ("apgf", 90.5, 81.1),
    (3, "MFCC"): ("dft", 90.5, 84.5),
    (3, "Mel"): ("mel", 91.0, 83.9),
    (3, "GF"): ("gammatone", 90.9, 84.5),
    (3, "APGF"): ("apgf", 90.8, 84.9),
}
"""Each row's analysis, and the paper's accuracy in percent after multi-condition and after clean training."""

HEADER = ["Table", "Row", "Clean: paper", "causal", "offline", "Multi: paper", "causal", "offline"]
CENTRED = {"lookahead_ms": 500}
_WORDS_PER_UTTERANCE = 3  # about Aurora 2's mean


def rerun(data: Data) -> list[Table]:
    few, loop = data.bench.before_take(20), WordLoop(data.bench, data.training_noises)
    return [paper_table("whole streams", data, few, loop, per_utterance), _ablation(data, loop)]


def paper_table(
    on: str, data: Data, bench: Bench, judge: Bench | WordLoop, offline: Callable[[Config], FrontEnd]
) -> Table:
    """Each row after training on `bench`, clean and in noise. `offline` normalises as the paper does."""
    multi, rows = bench.multi_condition(data.training_noises), []
    for (table, name), (analysis, paper_multi, paper_clean) in ROWS.items():
        causal = front_end(analysis, table)
        forms = streamed(causal), offline(changed(causal, minima=CENTRED))
        row: list[object] = [table, name]
        for train, accuracy in ((bench.train, paper_clean), (multi, paper_multi)):
            scores = [judge.score(form, data.noises, SNRS_DB, train=train, name=f"{table} {name}") for form in forms]
            row += [100 - accuracy, *(score.noisy().percent for score in scores)]
        rows.append(row)
    return Table(f"Word error (%) on {on}, by training", HEADER, rows)


def _ablation(data: Data, loop: WordLoop) -> Table:
    mfcc, plp = front_end("mel", 1), front_end("apgf", 3)
    forms = {
        "MFCC, causal": streamed(mfcc),
        "MFCC, per utterance": per_utterance(mfcc),
        "SNR-PLP, causal": streamed(plp),
        "SNR-PLP, look-ahead": streamed(changed(plp, minima=CENTRED)),
        "SNR-PLP, per utterance": per_utterance(plp),
        "SNR-PLP, both": per_utterance(changed(plp, minima=CENTRED)),
        "SNR-PLP, causal, C = 0.1": streamed(changed(plp, snr={"correction": 0.1})),
        "SNR-PLP, causal, C = 2": streamed(changed(plp, snr={"correction": 2})),
    }
    few = data.bench.before_take(20)
    sharp = replace(loop, bench=replace(data.bench, topology=few.topology.but(variance_floor=0.01)))
    rows = []
    for name, form in forms.items():
        score, *others = (
            judge.score(form, data.noises, SNRS_DB, train=few.train, name=name) for judge in (loop, sharp, few)
        )
        by_noise = [score.noisy(noise).percent for noise in data.noises]
        rows.append([name, *by_noise, score.noisy(), *(other.noisy().percent for other in others)])
    header = ["Front-end", *data.noises, "All", "Variance floor 0.01", "Words cut out"]
    return Table("Word error (%) after clean training, one change at a time", header, rows)


def changed(config: Config, **settings: dict[str, Any]) -> Config:
    """`config` with new settings for the stages of these types."""
    return config.but(stages=[stage.but(**settings.get(stage.type, {})) for stage in config.stages])


def per_utterance(config: Config) -> FrontEnd:
    """`config` with its running normalisation replaced by the mean and variance of every three words."""
    raw = streamed(config.but(stages=[stage for stage in config.stages if stage.type != "normalise"]))

    def run(stream: Stream) -> Features:
        times, values = raw(stream)
        pauses = (stream.spans[:-1, 1] + stream.spans[1:, 0]) / 2
        cuts = np.searchsorted(times, pauses[_WORDS_PER_UTTERANCE - 1 :: _WORDS_PER_UTTERANCE])
        for utterance in np.split(values.reshape(len(values), 3, -1), cuts):  # views, by frame and order of delta
            utterance[:, 0] -= utterance[:, 0].mean(axis=0)
            utterance /= utterance[:, 0].std(axis=0) + 1e-9
        return Features(times, values)

    return run
