"""Garner (2018), Tables 1 to 3, on short recordings as his were: words by unseen speakers, each a fresh stream."""

from dataclasses import replace

from streamfront.lab.evaluation.papers.garner import CENTRED, HEADER, ROWS, SNRS_DB, changed
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import streamed
from streamfront.lab.evaluation.recognition.test_sets import read_corpus
from streamfront.lab.evaluation.tables import Table
from streamfront.presets.garner import front_end


def rerun(data: Data) -> list[Table]:
    words = read_corpus(data.folder / "commands", held_out=data.held_out)
    data = replace(data, bench=replace(data.bench, corpus=words, fresh=True))
    bench, rows = data.bench, []
    multi = bench.multi_condition(data.training_noises)
    for (table, name), (analysis, paper_multi, paper_clean) in ROWS.items():
        causal = front_end(analysis, table)
        forms = streamed(causal), streamed(changed(causal, minima=CENTRED), start="recording")
        row: list[object] = [table, name]
        for train, accuracy in ((bench.train, paper_clean), (multi, paper_multi)):
            scores = [bench.score(form, data.noises, SNRS_DB, train=train, name=f"{table} {name}") for form in forms]
            row += [100 - accuracy, *(score.noisy().percent for score in scores)]
        rows.append(row)
    return [Table("Word error (%) on short recordings, by training", HEADER, rows)]
