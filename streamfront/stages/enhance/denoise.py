"""Neural noise suppression: STFT, input features, the band-split network, deep filtering, and overlap-add."""

import math
from typing import Literal, NamedTuple

from pydantic import Field

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import AnyRateStage, Design, ModelPath, ModelStage, Reads, Shape, Signal, Writes
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import padded
from streamfront.native.maths import copy
from streamfront.stages.analysis.stft import BINS, Stft, StftShape, analyse, overlap_add, read_ring
from streamfront.stages.enhance.deep_filter import apply_deep_filter
from streamfront.stages.enhance.high_band import TRACKS, suppress_high_band
from streamfront.stages.networks import stft_features
from streamfront.stages.networks.band_split import BandSplitBuffers, BandSplitShape, BandSplitWeights, forward
from streamfront.stages.networks.stft_features import FeatureTables, compute_stft_features, feature_tables, frames_seen

NETWORK = BandSplitShape(blocks=2, taps=6)
"""For each position: a gain, a turn of phase, and a complex weight for each neighbouring bin."""

# At first the network cannot know whether a faint sound is a noise to remove, or the hush of a good recording. So the
# attenuation starts at 14 dB and deepens by 17 dB a second, which also shields a first word.
_OPENING_FLOOR, _OPENING_FRAMES = 0.2, 25


class Denoise(AnyRateStage, ModelStage):
    """The noise suppressor. Each frame gives one hop of cleaned samples, at any analysis rate and on any grid.

    Above 8 kHz the first edition only follows the gain below. The second also takes out steady noise there.
    """

    newest_edition = 2

    type: Literal["denoise"] = "denoise"
    source: Reads = "samples"
    target: Writes = "audio"
    max_attenuation_db: float = Field(default=40, ge=0, le=120)
    """The most that noise is turned down: the input is mixed back in at this level. At 0 nothing changes."""
    model: ModelPath = None
    """A file from `streamfront train clean`, in place of the shipped one."""

    def design(self, grid: Grid, samples: Signal) -> Design:
        samples.expect("samples")
        stft = StftShape(grid.rate)
        stride, size = stft.stride, stft.size
        first = grid.window - grid.lead  # the samples that frame 0 brings
        common = math.gcd(grid.hop, stride)
        lag = 2 * stride - common + first % common  # the most that finished samples are behind the newest
        lookahead = max(-(-(grid.hop + lag - first) // grid.hop), 0)
        coefficients = {
            "weights": NETWORK.weights(models.load("clean", self.model, samples, self.edition)),
            "tables": feature_tables(stride, size),
            **stft.tables(),
            "floor": 10 ** (-self.max_attenuation_db / 20),
            "first": first,
            "lookahead": lookahead,
        }
        state: dict[str, Shape] = {
            "recent": 2 * stride,
            "finished": ((first + lookahead * grid.hop) // stride + 2, padded(stride)),
            "before": (2, stft_features.BINS),
            "tracked": stft_features.TRACKED,
        }
        scratch: dict[str, Shape] = {
            "work": stft.work,
            "spectrum": stft.spectrum,
            "filtered": stft.spectrum,
            "products": stft_features.PRODUCTS,
            "features": stft_features.FRAME_FEATURES,
        }
        if self.edition > 1 and size // 2 > BINS:
            state["high_band"] = TRACKS, stft.spectrum[1] - BINS
        else:
            scratch["high_band"] = 1, 1
        return Design(
            _denoise,
            outputs=[Signal(grid.hop, "audio")],
            coefficients=coefficients,
            state={**state, **NETWORK.state},
            scratch={**scratch, **NETWORK.scratch},
            lookahead=lookahead,
            cost=(2 * NETWORK.operations + 8 * size * math.log2(size)) * grid.hop / stride,
        )


class _State(NamedTuple):
    recent: Row
    """The STFT's frame so far."""
    finished: Table
    """A ring buffer of output samples."""
    before: Table
    """The last frame's spectrum."""
    tracked: Row
    """The state of the input features."""


class _Scratch(NamedTuple):
    spectrum: Table
    filtered: Table
    products: Table
    features: Row


@kernel
def _denoise(
    samples: Row,
    audio: Row,
    frame: int,
    first: int,
    lookahead: int,
    floor: float,
    stft: Stft,
    tables: FeatureTables,
    weights: BandSplitWeights,
    buffers: BandSplitBuffers,
    state: _State,
    high_band: Table,
    scratch: _Scratch,
) -> None:
    (recent, finished, before, tracked), (spectrum, filtered, products, features) = state, scratch
    stride = len(stft.window) // 2
    end = first + frame * len(audio)
    at = end - len(audio) if frame else 0
    while at < end:
        number, filled = divmod(at, stride)
        count, fresh = min(stride - filled, end - at), samples[len(samples) - (end - at) :]
        copy(fresh[:count], recent[stride + filled :])
        at += count
        if filled + count < stride:
            break

        analyse(stft, recent, spectrum)
        compute_stft_features(spectrum, before, tables, tracked, products, features)
        forward(weights, features, buffers)
        opening = _OPENING_FLOOR * math.exp(-frames_seen(tracked) / _OPENING_FRAMES)
        guide_gain = apply_deep_filter(spectrum, buffers.taps, max(floor, opening), filtered)
        if len(high_band) == TRACKS:
            suppress_high_band(spectrum, guide_gain, max(floor, opening), number, high_band, filtered)
        older, newer = finished[(number - 1) % len(finished)], finished[number % len(finished)]
        overlap_add(stft, filtered, older, newer)
        if floor >= 1:  # spare it the transforms' rounding
            copy(recent[:stride], older)

        for part in range(2):
            copy(spectrum[part, : before.shape[1]], before[part])
        copy(recent[stride:], recent)
    read_ring(finished, stride, max(frame - lookahead, 0) * len(audio), audio)
