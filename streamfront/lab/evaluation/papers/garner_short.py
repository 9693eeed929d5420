"""Garner (2018), Tables 1 to 3, on short recordings as his were: words by unseen speakers, each a fresh stream."""

from dataclasses import replace
from functools import partial

from streamfront.lab.evaluation.papers.garner import paper_table
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import streamed
from streamfront.lab.evaluation.recognition.test_sets import read_corpus
from streamfront.lab.evaluation.tables import Table


def rerun(data: Data) -> list[Table]:
    words = read_corpus(data.folder / "commands", held_out=data.held_out)
    data = replace(data, bench=replace(data.bench, corpus=words, fresh=True))
    return [paper_table("short recordings", data, data.bench, data.bench, partial(streamed, start="recording"))]
