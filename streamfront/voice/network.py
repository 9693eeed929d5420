"""The learned detector: a small causal recurrent network that finds speech in time and in frequency."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront import models
from streamfront.errors import ConfigError, ModelError
from streamfront.grid import Grid
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, WordTable, kernel
from streamfront.native.lanes import WIDE, Lanes, from_bits, load_wide, maximum, padded, splat_wide, store
from streamfront.native.maths import exp
from streamfront.stage import Design, ModelPath, Reads, Signal, Stage, Writes
from streamfront.voice.analysis import BANDS, CORNERS_HZ
from streamfront.voice.cues import CUES, TRACKED, describe

STEPS_PER_SECOND = 100

_BLOCK = 2 * WIDE
_MOST_UNITS = 256
_LARGEST_WEIGHT = 1000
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
        units = model.array("encoder", CUES + 1, None).shape[1]
        if units % _BLOCK or units > _MOST_UNITS:
            raise ModelError(f"the vad model has {units} units, not a multiple of {_BLOCK} up to {_MOST_UNITS}")
        shapes = {
            "encoder": (CUES, units),
            "memory": (2 * units, 4 * units),
            "decoder": (2 * units, units),
            "bands": (units, 2 * BANDS),
            "activity": (units, 2),
        }
        layers = {
            name: _packed(model.array(name, inputs + 1, outputs, low=-_LARGEST_WEIGHT, high=_LARGEST_WEIGHT))
            for name, (inputs, outputs) in shapes.items()
        }
        pace = STEPS_PER_SECOND * grid.hop_s
        mask = Signal(bands.size, "probability", bands.centres_hz, analysis=bands.analysis)
        return Design(
            _speech_network,
            outputs=[Signal(kind="probability"), mask],
            coefficients={**layers, "pause": self.pause, "hop": grid.hop * STEPS_PER_SECOND, "rate": grid.rate},
            state={"tracked": TRACKED, "cues": CUES, "hidden": 2 * units, "cell": units, "verdict": BANDS + WIDE},
            scratch={"energy": BANDS, "before": BANDS, "decoded": units, "sums": max(4 * units, 2 * BANDS)},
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
    """One LSTM step. Its output is the second half of `hidden`."""
    units = len(cell)
    for i in range(0, units, WIDE):
        admit, keep = _sigmoid(load_wide(gates, i)), _sigmoid(load_wide(gates, units + i))
        content = keep * load_wide(cell, i) + admit * _tanh(load_wide(gates, 2 * units + i))
        store(cell, i, content)
        store(hidden, units + i, _sigmoid(load_wide(gates, 3 * units + i)) * _tanh(content))


@kernel
def _speech_network(
    source: Row,
    speech: Row,
    mask: Row,
    frame: int,
    encoder: WordTable,
    memory: WordTable,
    decoder: WordTable,
    bands: WordTable,
    activity: WordTable,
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
    decoded: Row,
    sums: Row,
) -> None:
    for band in range(BANDS):
        energy[band] = source[band] if band < len(source) else 0
    # The network steps every 10 ms whatever the hop, so it may see a frame several times, or not at all.
    for _ in range((frame * hop - 1) // rate, ((frame + 1) * hop - 1) // rate):
        for band in range(0, BANDS, WIDE):
            store(before, band, load_wide(cues, BANDS + band))
        describe(energy, tracked, cues)
        _apply(encoder, cues, hidden, 0.0)
        _apply(memory, hidden, sums, -1e9)
        _remember(sums, cell, hidden)
        _apply(decoder, hidden, decoded, 0.0)
        _apply(bands, decoded, sums, -1e9)
        for band in range(0, BANDS, WIDE):
            root = _sigmoid(load_wide(sums, band) + load_wide(sums, BANDS + band) * load_wide(before, band))
            store(verdict, band, root * root * root)
        _apply(activity, decoded, sums, -1e9)
        store(verdict, BANDS, _sigmoid(load_wide(sums, 0)))
    speaking, in_turn = verdict[BANDS], verdict[BANDS + 1]
    speech[0] = min(speaking + pause * max(in_turn - speaking, 0), 1)
    for band in range(0, len(mask), WIDE):
        store(mask, band, load_wide(verdict, band))
