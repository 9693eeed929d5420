"""Szymanski and Bouchard (2005), Table 1: isolated words in white noise, after training on clean ones."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from streamfront.core.config import Config
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.evaluation.noises import white
from streamfront.lab.evaluation.recognition.bench import Bench
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import streamed
from streamfront.lab.evaluation.recognition.test_sets import Stream
from streamfront.lab.evaluation.tables import Table
from streamfront.presets import comb
from streamfront.stages import CombCascade

SNRS_DB = (35, 30, 25, 20, 15, 10, 5, 3, 1)
ABLATION_SNRS_DB = (35, 10, 1)

ROWS: dict[str, tuple[Config, tuple[float, ...]]] = {
    "LPC": (comb.lpc(), (14.9, 15.9, 17.9, 26.8, 49.1, 70.4, 79.6, 82.4, 85.8)),
    "PLP+LPC": (comb.plp_lpc(), (12.7, 14.1, 17.4, 25.9, 41.7, 63.8, 82.6, 86.7, 89.6)),
    "MFCC": (comb.mfcc(), (10.5, 11.1, 14.9, 23.5, 41.8, 64.8, 76.6, 79.0, 83.2)),
    "MFCC+CMS+CN": (comb.mfcc(normalised=True), (11.1, 12.5, 14.7, 19.8, 31.7, 52.4, 67.8, 73.0, 76.4)),
    "SENT+D": (comb.spectral_entropy(), (7.0, 8.6, 9.7, 12.4, 19.8, 35.6, 61.4, 67.8, 72.9)),
    "CFD": (comb.comb_gains("cfd"), (15.3, 16.1, 16.4, 18.2, 19.0, 28.4, 51.5, 66.1, 73.8)),
    "ACFD": (comb.comb_gains("acfd"), (14.6, 15.1, 16.1, 17.3, 20.2, 31.0, 53.2, 65.8, 73.1)),
    "CFD+LPC": (comb.comb_lpc("cfd"), (13.9, 15.9, 15.9, 15.9, 20.6, 26.5, 33.9, 39.0, 46.6)),
    "ACFD+LPC": (comb.comb_lpc("acfd"), (17.2, 17.3, 18.6, 19.5, 23.1, 33.7, 46.9, 53.8, 63.8)),
    "CFD+LSF": (comb.comb_lsf("cfd"), (18.0, 18.4, 16.9, 17.1, 17.5, 20.8, 25.8, 29.0, 33.6)),
    "ACFD+LSF": (comb.comb_lsf("acfd"), (22.0, 22.6, 22.6, 21.9, 22.3, 20.6, 24.0, 26.1, 33.2)),
}
"""Each row's front-end, and the word errors in percent that the paper gives for it."""

_CASCADES = {
    "rectify none": CombCascade(rectify="none"),
    "rectify clip": CombCascade(rectify="clip"),
    "oversampling 2": CombCascade(oversampling=2),
    "first_order": CombCascade(first_order=True),
}


class EvenSnrStream(Stream):
    """A stream whose added noise follows the speech's level, so that every 20 ms has the same SNR."""

    def with_noise(self, noise: Samples, snr_db: float) -> Stream:
        steady = super().with_noise(noise, snr_db).samples - self.samples
        width = self.rate // 50
        power = np.convolve(self.samples**2, np.full(width, 1 / width), "same")
        return replace(self, samples=(self.samples + steady * np.sqrt(power / self.speech_power)).astype(np.float32))


class _EvenSnrBench(Bench):
    @cached_property
    def test(self) -> list[Stream]:
        return [EvenSnrStream(**vars(stream)) for stream in super().test]


def rerun(data: Data) -> list[Table]:
    noises = {"white": white(data.bench.rate, data.bench.seed)}

    def errors(name: str, config: Config, snrs_db: tuple[int, ...], bench: Bench = data.bench) -> list[float]:
        score = bench.score(streamed(config), noises, snrs_db, name=name)
        return [score.noisy(snr_db=snr_db).percent for snr_db in snrs_db]

    table: list[list[object]] = []
    for name, (config, published) in ROWS.items():
        pairs = zip(errors(name, config, SNRS_DB), published, strict=True)
        table.append([name, *(f"{ours:.0f} ({theirs:.0f})" for ours, theirs in pairs)])
    preset = comb.PRESETS["cfd-lsf"]
    table.append(["`cfd-lsf`", *(f"{ours:.0f}" for ours in errors("cfd-lsf", preset, SNRS_DB))])

    even = _EvenSnrBench(**{field.name: getattr(data.bench, field.name) for field in fields(Bench)})
    trials = [(f"CFD+LSF, {name}", comb.comb_lsf(cascade=cascade), data.bench) for name, cascade in _CASCADES.items()]
    trials += [(f"{name}, even SNR", ROWS[name][0], even) for name in ("MFCC", "MFCC+CMS+CN", "CFD+LSF")]
    trials += [("`cfd-lsf`, even SNR", preset, even)]
    sharp = replace(data.bench, topology=data.bench.topology.but(variance_floor=0.05))
    trials += [(f"{name}, variance floor 0.05", ROWS[name][0], sharp) for name in ("LPC", "SENT+D", "CFD+LSF")]
    ablation = [[name, *errors(name, config, ABLATION_SNRS_DB, bench)] for name, config, bench in trials]
    return [
        Table("Word error (%) in white noise: ours (the paper's)", _header(SNRS_DB), table),
        Table("Word error (%) with one thing changed", _header(ABLATION_SNRS_DB), ablation),
    ]


def _header(snrs_db: tuple[int, ...]) -> list[str]:
    return ["Features", *(f"{snr_db} dB" for snr_db in snrs_db)]
