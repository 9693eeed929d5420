"""The speech network's second edition: patterns that are sought at every height, two LSTMs, and steps in pairs."""

from __future__ import annotations

from streamfront.grid import Grid
from streamfront.models import Model
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, WordTable, kernel
from streamfront.native.lanes import LANES, load, load_wide, store, transpose
from streamfront.native.maths import copy
from streamfront.networks.analysis import BANDS
from streamfront.networks.bandwise import over_bands
from streamfront.networks.cues import BAND_CUES, CUES, TRACKED, describe
from streamfront.networks.layers import (
    LINEAR,
    STEPS_PER_SECOND,
    WEIGHT_RANGE,
    dense,
    packed,
    remember,
    sigmoid,
    steps_due,
)
from streamfront.networks.ripples import PAST, RIPPLE_CUES, describe_ripple
from streamfront.stage import Design, Signal

PLACES, SPAN, STRIDE = 12, 9, 5
"""The first layer looks at this many places, each so many bands wide, and so many bands from the last."""
PER_BAND = 2 * BAND_CUES // BANDS
"""A pair of steps gives each band this many cues."""

_PATTERNS, _SUMMARY, _QUICK, _SLOW, _DECODED = 32, 64, 64, 80, 64
_OTHER_CUES = CUES - BAND_CUES + RIPPLE_CUES
_FOUND = PLACES * _PATTERNS

LAYERS = {
    "patterns": (SPAN * PER_BAND, _PATTERNS),
    "summary": (_FOUND + 2 * _OTHER_CUES, _SUMMARY),
    "quick_memory": (_SUMMARY + _QUICK, 4 * _QUICK),
    "slow_memory": (_SUMMARY + _QUICK + _SLOW, 4 * _SLOW),
    "decoder": (_SUMMARY + _QUICK + _SLOW, _DECODED),
    "head": (_DECODED, 4),
}
"""Each layer's inputs and outputs. For each step of a pair, the head gives the logits of speech and of a turn."""


def design(model: Model, grid: Grid, pause: float) -> Design:
    tables = {name: model.array(name, i + 1, o, **WEIGHT_RANGE) for name, (i, o) in LAYERS.items()}
    steps, patterns = STEPS_PER_SECOND * grid.hop_s, tables.pop("patterns")
    return Design(
        _second_edition,
        outputs=[Signal(kind="probability")],
        coefficients={
            **{name: packed(table) for name, table in tables.items()},
            "patterns": patterns,
            "hop": grid.hop,
            "rate": grid.rate,
            "pause": pause,
        },
        state={
            "tracked": TRACKED,
            "ripples": PAST,
            "earlier": CUES + RIPPLE_CUES,
            "hidden": _SUMMARY + _QUICK + _SLOW,
            "cells": _QUICK + _SLOW,
            "verdict": 4,
        },
        scratch={
            "energy": BANDS,
            "found": LAYERS["summary"][0],
            "sums": BANDS * PER_BAND,
        },
        lookahead=round(1 / steps),
        cost=steps * (PLACES * patterns.size + sum(table.size for table in tables.values())) / 4,
    )


@inline
def _find_patterns(earlier: Row, patterns: Table, by_band: Row, found: Row) -> None:
    """Replace the later step's cues in `found` by what each place shows, and then the cues of no one band."""
    later = found
    for band in range(0, BANDS, LANES):
        first = load(earlier, band), load(earlier, BANDS + band), load(earlier, 2 * BANDS + band)
        second = load(later, band), load(later, BANDS + band), load(later, 2 * BANDS + band)
        columns = transpose(first + second + first[:2])
        for i in range(LANES):  # each band overwrites the two spare lanes of the one before
            store(by_band, (band + i) * PER_BAND, columns[i])
    for at, cues in ((_FOUND, earlier), (_FOUND + _OTHER_CUES, later)):
        copy(cues[BAND_CUES : BAND_CUES + _OTHER_CUES], found[at:])
    over_bands(patterns, (by_band, STRIDE * PER_BAND), (found, _PATTERNS), 0.0, False, PLACES)


@kernel
def _second_edition(
    source: Row,
    speech: Row,
    frame: int,
    patterns: Table,
    summary: WordTable,
    quick_memory: WordTable,
    slow_memory: WordTable,
    decoder: WordTable,
    head: WordTable,
    hop: int,
    rate: int,
    pause: float,
    tracked: Row,
    ripples: Table,
    earlier: Row,
    hidden: Row,
    cells: Row,
    verdict: Row,
    energy: Row,
    found: Row,
    sums: Row,
) -> None:
    for step in steps_due(source, energy, frame, hop, rate):
        now = found if step % 2 else earlier
        describe(energy, tracked, now, True)
        describe_ripple(now[:BANDS], ripples, sums[: PAST[1]], now[CUES:])
        if step % 2 == 0:
            verdict[0], verdict[1] = verdict[2], verdict[3]
            continue
        _find_patterns(earlier, patterns, sums, found)
        dense(summary, found, hidden, 0.0)
        dense(quick_memory, hidden[: _SUMMARY + _QUICK], sums, LINEAR)
        remember(sums, cells[:_QUICK], hidden[: _SUMMARY + _QUICK])
        dense(slow_memory, hidden, sums, LINEAR)
        remember(sums, cells[_QUICK:], hidden)
        dense(decoder, hidden, found, 0.0)
        dense(head, found[:_DECODED], sums, LINEAR)
        store(verdict, 0, sigmoid(load_wide(sums, 0)))
    speaking, in_turn = verdict[0], verdict[1]
    speech[0] = min(speaking + pause * max(in_turn - speaking, 0), 1)
