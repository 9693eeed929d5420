"""Das and Panda, Tables 1 and 2: VTS with and without masking, log and root, and frame selection."""

from typing import Literal

from streamfront import stages as s
from streamfront.core.config import Config
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import streamed
from streamfront.lab.evaluation.tables import Table
from streamfront.presets.enhanced import vts
from streamfront.presets.garner import FINISH

SNRS_DB = (10, 0)

Method = Literal["Baseline", "VTS", "VTS-AM"]
Law = Literal["log", "root"]

ROWS: dict[tuple[Method, Law, bool], tuple[float, float]] = {
    ("Baseline", "log", False): (61.6, 53.5),
    ("Baseline", "root", False): (55.1, 48.7),
    ("VTS", "log", False): (51.3, 47.4),
    ("VTS", "root", False): (47.5, 43.6),
    ("VTS-AM", "log", False): (48.9, 45.2),
    ("VTS-AM", "root", False): (47.7, 43.8),
    ("VTS-AM", "root", True): (47.3, 43.6),
}
"""By method, compression and frame selection, the paper's mean error in percent on TIMIT and on LibriSpeech."""


def rerun(data: Data) -> list[Table]:
    forms = [
        (f"{method}, {law}{', frame selection' * select}", streamed(column(method, law), select=select), paper)
        for (method, law, select), paper in ROWS.items()
    ]
    bench = data.bench.before_take(20)
    rows = []
    for name, form, paper in [*forms, ("The preset vts: root over a peak floor", streamed("vts"), ("", ""))]:
        score = bench.score(form, data.noises, SNRS_DB, name=name)
        by_snr = [score.noisy(snr_db=snr_db).percent for snr_db in SNRS_DB]
        rows.append([name, *paper, score.clean.percent, *by_snr, score.noisy()])
    header = ["Front-end", "Paper: TIMIT", "LibriSpeech", "Ours: clean", *(f"{snr} dB" for snr in SNRS_DB), "In noise"]
    return [Table("Error (%) after clean training", header, rows)]


def column(method: Method, law: Law) -> Config:
    """One column of the paper, which puts no floor under the compression."""
    stages = vts(masking=method == "VTS-AM", law="log").stages
    enhance = stages[: [stage.type for stage in stages].index("compress")]
    compress = s.Compress(source="bands" if method == "Baseline" else "enhanced", law=law, exponent=0.1)
    return Config(stages=(*enhance, compress, s.Cepstra(), *FINISH))
