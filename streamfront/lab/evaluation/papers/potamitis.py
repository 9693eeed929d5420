"""Potamitis and Fakotakis, Figures 3 and 4: the particle filter in white noise and babble, on static cepstra."""

from streamfront import stages as s
from streamfront.core.config import Config
from streamfront.lab.evaluation.noises import white
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import streamed
from streamfront.lab.evaluation.tables import Table
from streamfront.presets import preset
from streamfront.presets.enhanced import particle

SNRS_DB = (10, 0)

ROWS = {
    "No enhancement": preset("mfcc"),
    "Per band": particle(),
    "In blocks": particle(blocks=True),
    "Per band, the paper's noise update": particle(paper_noise=True),
}


def rerun(data: Data) -> list[Table]:
    bench = data.bench.before_take(20)
    noises = {"white": white(bench.rate, bench.seed), "babble": data.babble}
    conditions = [(noise, snr_db) for noise in noises for snr_db in SNRS_DB]
    rows = []
    for name, config in ROWS.items():
        score = bench.score(streamed(static(config)), noises, SNRS_DB, name=name)
        rows.append([name, score.clean.percent, *(score.noisy(*one).percent for one in conditions), score.noisy()])
    header = ["Front-end", "Clean", *(f"{noise} {snr_db} dB" for noise, snr_db in conditions), "In noise"]
    return [Table("Word error (%) from 13 static cepstra, after clean training", header, rows)]


def static(config: Config) -> Config:
    """`config` as the paper finishes it: cepstra less their mean, without deltas."""
    cepstra = [stage for stage in config.stages if not isinstance(stage, s.Normalise | s.Deltas)]
    return config.but(stages=(*cepstra, s.Normalise(variance=False)))
