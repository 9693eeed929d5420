"""The share of speech in each of the array's bins, from the noise suppressor's network on the microphones' mix."""

from typing import Literal, NamedTuple

import numpy as np

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import Design, ModelStage, Reads, Shape, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Cube, IntRow, Row, Table, kernel
from streamfront.native.lanes import LANES, load, maximum, minimum, splat, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.complex_bins import get, power_of
from streamfront.stages.analysis.stft import BINS, Stft, analyse
from streamfront.stages.array.hermitian import FAINTEST, minus
from streamfront.stages.array.spectra import OVERLAP, ArrayStage, LongFrames
from streamfront.stages.echo.adaptive_filter import report_width
from streamfront.stages.echo.blocks import BlockTiming, block_slice, blocks_due, slide
from streamfront.stages.enhance.deep_filter import apply_deep_filter
from streamfront.stages.enhance.denoise import NETWORK, Denoise
from streamfront.stages.networks import stft_features
from streamfront.stages.networks.band_split import BandSplitBuffers, BandSplitWeights, forward
from streamfront.stages.networks.stft_features import FeatureTables, compute_stft_features, feature_tables

_RESIDUAL_MARGIN, _ECHO_LEAK, _LEAK_DECAY = 4.0, 0.03, 0.8  # what may be left of an echo, from the filter's own powers


class ArrayMask(ArrayStage, ModelStage):
    """A ratio mask for each of the array's spectra. The network's shorter frames are averaged over each long one."""

    newest_edition = Denoise.newest_edition

    type: Literal["array_mask"] = "array_mask"
    source: Reads = "array.mix"
    """Blocks of the mix, or the echo filter's report on it. Residual echo then does not count as speech."""
    target: Writes = "array.mask"

    def design(self, grid: Grid, mix: Signal) -> Design:
        frames = LongFrames(grid)
        blocks = frames.blocks
        is_report = mix.size == blocks.most * report_width(blocks)
        blocks.expect(mix, report_width(blocks) if is_report else blocks.room, "array_blocks")
        nearest = np.rint(np.arange(frames.bins) * blocks.size / frames.size).astype(np.int64)
        coefficients = {
            "weights": NETWORK.weights(
                models.load("clean", None, Signal(analysis={"analysis_rate": grid.rate}), self.edition)
            ),
            "tables": feature_tables(blocks.stride, blocks.size),
            **blocks.tables(),
            "timing": blocks.timing,
            "offset": blocks.room * is_report,
            "shares": np.sin(np.pi * np.arange(1, OVERLAP) / OVERLAP) ** 2,
            "nearest": np.where(nearest < BINS, nearest, BINS - 1 - nearest % (BINS // 4)),
        }
        state: dict[str, Shape] = {
            "recent": 2 * blocks.room,
            "before": (2, BINS),
            "tracked": stft_features.TRACKED,
            "leak": BINS,
            "powers": (OVERLAP - 1, 2, BINS),
        }
        scratch: dict[str, Shape] = {
            "work": blocks.work,
            "spectra": (2, *blocks.spectrum),
            "products": stft_features.PRODUCTS,
            "features": stft_features.FRAME_FEATURES,
            "ratio": BINS,
        }
        return Design(
            _estimate_mask,
            outputs=[blocks.signal(frames.bins)],
            coefficients=coefficients,
            state={**state, **NETWORK.state},
            scratch={**scratch, **NETWORK.scratch},
            cost=2 * NETWORK.operations * blocks.share,
            endless=True,
        )


class _State(NamedTuple):
    recent: Row
    before: Table
    tracked: Row
    leak: Row
    """The power that residual echo may have."""
    powers: Cube
    """A ring of the last frames' powers: of the speech, and of the rest."""


class _Scratch(NamedTuple):
    spectra: Cube
    products: Table
    features: Row
    ratio: Row


@inline
def _split_power(heard: Table, cleaned: Table, leak: Row, powers: Table) -> None:
    for k in range(0, BINS, LANES):
        speech, noise = power_of(get(cleaned, k)), power_of(minus(get(heard, k), get(cleaned, k)))
        echo = minimum(speech, load(leak, k))
        store(powers, (0, k), speech - echo)
        store(powers, (1, k), noise + echo)


@kernel
def _estimate_mask(
    blocks: Row,
    masks: Row,
    frame: int,
    timing: BlockTiming,
    offset: int,
    shares: Row,
    nearest: IntRow,
    stft: Stft,
    tables: FeatureTables,
    weights: BandSplitWeights,
    buffers: BandSplitBuffers,
    state: _State,
    scratch: _Scratch,
) -> None:
    (recent, before, tracked, leak, powers), (spectra, products, features, ratio) = state, scratch
    first, count = blocks_due(timing, frame)
    for number in range(first, first + count):
        block = blocks[block_slice(blocks, timing, number - first)]
        slide(recent, block[offset : offset + timing.stride])
        analyse(stft, recent, spectra[0])
        compute_stft_features(spectra[0], before, tables, tracked, products, features)
        forward(weights, features, buffers)
        apply_deep_filter(spectra[0], buffers.taps, 0.0, spectra[1])
        for part in range(2):
            copy(spectra[0, part, :BINS], before[part])
        for k in range(0, BINS if offset else 0, LANES):
            left = load(block, 2 * offset + k) * _RESIDUAL_MARGIN + load(block, 2 * offset + BINS + k) * _ECHO_LEAK
            store(leak, k, maximum(left, load(leak, k) * _LEAK_DECAY))
        _split_power(spectra[0], spectra[1], leak, powers[number % len(powers)])
        for k in range(0, BINS, LANES):
            speech = rest = splat(0.0)
            for age in range(len(powers)):
                pair = get(powers[(number + len(powers) - age) % len(powers)], k)
                speech, rest = speech + pair[0] * shares[age], rest + pair[1] * shares[age]
            store(ratio, k, minimum(maximum(speech / (speech + rest + FAINTEST), 0.0), 1.0))
        mask = masks[block_slice(masks, timing, number - first)]
        for k in range(len(mask)):
            mask[k] = ratio[nearest[k]]
