"""The learned detector: a small causal recurrent network that finds speech in time and in frequency."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront import models
from streamfront.errors import ConfigError
from streamfront.grid import Grid
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, WordTable, kernel
from streamfront.native.lanes import WIDE, Lanes, first_lanes, from_bits, load_wide, maximum, padded, splat_wide, store
from streamfront.native.maths import copy, exp
from streamfront.stage import Design, ModelPath, Reads, Signal, Stage, Writes
from streamfront.voice.analysis import BANDS, CORNERS_HZ
from streamfront.voice.cues import CUES, TRACKED, describe

STEPS_PER_SECOND = 100
UNITS = 96
TAPS = 8

_PATTERNS, _SUMMARY, _DECODED = 160, 64, 128

LAYERS = {
    "patterns": (CUES, _PATTERNS),
    "summary": (_PATTERNS, _SUMMARY),
    "memory": (_SUMMARY + UNITS, 4 * UNITS),
    "decoder": (_SUMMARY + UNITS, _DECODED),
    "bands": (_DECODED, 2 * BANDS),
    "activity": (_DECODED, 2),
}
"""Each layer's inputs and outputs. `memory` holds the four gates of an LSTM."""

_BLOCK = 2 * WIDE
_WEIGHT_RANGE = {"low": -1000, "high": 1000}
_HIGH_HALF = 0xFFFF0000


class SpeechNetwork(Stage):
    """The probability of speech in each frame, and the share of each band's energy that is speech.

    `mask` times a band's energy estimates the energy of the speech alone, with its reverberation.
    It has the bands of `source`. Babble counts as background; one voice, however distant, as speech.
    """

    type: Literal["speech-network"] = "speech-network"
    source: Reads = "voice.bands"
    speech: Writes = "speech"
    mask: Writes = "voice.mask"
    pause: float = Field(default=0.2, ge=0, le=1)
    """What `speech` gives in a pause within a turn. At 1, pauses of up to a second count as speech."""
    model: ModelPath = None
    """A file from `streamfront train vad`, in place of the shipped one."""

    def design(self, grid: Grid, bands: Signal) -> Design:
        bands.expect("energy")
        if not np.array_equal(bands.frequencies(), CORNERS_HZ[1:-1][: bands.width]):
            raise ConfigError("it reads the bands of a voice-bands stage, and no others")
        model = models.load("vad", self.model, bands)
        layers = {
            name: _packed(model.array(name, inputs + 1, outputs, **_WEIGHT_RANGE))
            for name, (inputs, outputs) in LAYERS.items()
        }
        taps = model.array("taps", TAPS, BANDS, **_WEIGHT_RANGE)
        pace = STEPS_PER_SECOND * grid.hop_s
        mask = Signal(bands.size, "probability", bands.centres_hz, analysis=bands.analysis)
        return Design(
            _speech_network,
            outputs=[Signal(kind="probability"), mask],
            coefficients={**layers, "taps": taps, "pause": self.pause, "hop": grid.hop, "rate": grid.rate},
            state={"tracked": TRACKED, "cues": CUES, "hidden": _SUMMARY + UNITS, "cell": UNITS, "verdict": BANDS + 2},
            scratch={"energy": BANDS, "before": CUES, "found": _PATTERNS, "decoded": _DECODED, "sums": 4 * UNITS},
            lookahead=round(1 / pace) if pace < 1.5 else 0,
            cost=pace * sum(layer.size for layer in layers.values()),
        )


def _packed(layer: NDArray[np.float64]) -> NDArray[np.uint32]:
    """A layer as one row for each block of 32 outputs, with two bfloat16 weights in a word.

    The time goes into fetching weights, and at half the size they stay in the processor's cache.
    """
    wide = np.pad(layer, ((0, 0), (0, padded(layer.shape[1], _BLOCK) - layer.shape[1]))).astype(np.float32)
    halves = ((wide.view(np.uint32) + 0x8000) >> 16).reshape(len(layer), -1, 2, WIDE)
    words = halves[:, :, 0] | halves[:, :, 1] << 16
    return np.asarray(words.transpose(1, 0, 2).reshape(words.shape[1], -1))


@inline
def _weights(layer: WordTable, block: int, row: int) -> tuple[Lanes, Lanes]:
    words = load_wide(layer, (block, row * WIDE))
    return from_bits(words << 16), from_bits(words & _HIGH_HALF)


@inline
def _apply(layer: WordTable, inputs: Row, outputs: Row, least: float) -> None:
    """`outputs = max(inputs @ weights + bias, least)`. Odd and even inputs add up apart, so neither waits."""
    for block in range(len(layer)):
        low, high = _weights(layer, block, len(inputs))
        odd_low = odd_high = splat_wide(0.0)
        for pair in range(len(inputs) // 2):
            even, odd = _weights(layer, block, 2 * pair), _weights(layer, block, 2 * pair + 1)
            first, second = inputs[np.uintp(2 * pair)], inputs[np.uintp(2 * pair + 1)]
            low, high = low + even[0] * first, high + even[1] * first
            odd_low, odd_high = odd_low + odd[0] * second, odd_high + odd[1] * second
        store(outputs, block * _BLOCK, maximum(low + odd_low, least))
        store(outputs, block * _BLOCK + WIDE, maximum(high + odd_high, least))


@inline
def _sigmoid(x: Lanes) -> Lanes:
    return 1.0 / (1.0 + exp(0.0 - x))


@inline
def _tanh(x: Lanes) -> Lanes:
    return 2.0 * _sigmoid(x + x) - 1.0


@inline
def _remember(gates: Row, cell: Row, hidden: Row) -> None:
    """One LSTM step. Its output is the end of `hidden`."""
    for i in range(0, UNITS, WIDE):
        admit, keep = _sigmoid(load_wide(gates, i)), _sigmoid(load_wide(gates, UNITS + i))
        content = keep * load_wide(cell, i) + admit * _tanh(load_wide(gates, 2 * UNITS + i))
        store(cell, i, content)
        store(hidden, _SUMMARY + i, _sigmoid(load_wide(gates, 3 * UNITS + i)) * _tanh(content))


@inline
def _shares(sums: Row, before: Row, cues: Row, taps: Table, verdict: Row) -> None:
    """The last frame's mask. The network sets an offset and a slope for each band, and its own cues add the detail."""
    for i in range(0, BANDS, WIDE):
        level, floor, change = load_wide(before, i), load_wide(before, BANDS + i), load_wide(before, 2 * BANDS + i)
        below, above = load_wide(before, BANDS + i - 1), load_wide(before, BANDS + i + 1)
        beside = (below - first_lanes(below, 1 - i, 0.0)) + first_lanes(above, BANDS - 1 - i, 0.0)
        ahead = load_wide(cues, BANDS + i)
        scaled = _tapped((floor, ahead, change, beside), taps, 0, i)
        offset = _tapped((level, ahead, change, beside), taps, 4, i) + load_wide(sums, i)
        root = _sigmoid(offset + load_wide(sums, BANDS + i) * scaled)
        store(verdict, i, root * root * root)


@inline
def _tapped(cues: tuple[Lanes, ...], taps: Table, first: int, band: int) -> Lanes:
    summed = splat_wide(0.0)
    for i in range(len(cues)):
        summed += cues[i] * load_wide(taps, (first + i, band))
    return summed


@kernel
def _speech_network(
    source: Row,
    speech: Row,
    mask: Row,
    frame: int,
    patterns: WordTable,
    summary: WordTable,
    memory: WordTable,
    decoder: WordTable,
    bands: WordTable,
    activity: WordTable,
    taps: Table,
    pause: float,
    hop: int,
    rate: int,
    tracked: Row,
    cues: Row,
    hidden: Row,
    cell: Row,
    verdict: Row,
    energy: Row,
    before: Row,
    found: Row,
    decoded: Row,
    sums: Row,
) -> None:
    for band in range(BANDS):
        energy[band] = source[band] if band < len(source) else 0
    # The network steps every 10 ms whatever the hop, so it may see a frame several times, or not at all.
    start = frame * hop * STEPS_PER_SECOND - 1
    for _ in range(start // rate, (start + hop * STEPS_PER_SECOND) // rate):
        copy(cues, before)
        describe(energy, tracked, cues)
        _apply(patterns, cues, found, 0.0)
        _apply(summary, found, hidden, 0.0)
        _apply(memory, hidden, sums, -1e9)
        _remember(sums, cell, hidden)
        _apply(decoder, hidden, decoded, 0.0)
        _apply(bands, decoded, sums, -1e9)
        _shares(sums, before, cues, taps, verdict)
        _apply(activity, decoded, sums, -1e9)
        store(verdict, BANDS, _sigmoid(load_wide(sums, 0)))
    speaking, in_turn = verdict[BANDS], verdict[BANDS + 1]
    speech[0] = min(speaking + pause * max(in_turn - speaking, 0), 1)
    for band in range(0, len(mask), WIDE):
        store(mask, band, load_wide(verdict, band))
