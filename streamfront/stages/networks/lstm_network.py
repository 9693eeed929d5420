"""The network of the mask and of the first detector: two dense layers, an LSTM, and two more dense layers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from streamfront.core.grid import Grid
from streamfront.models import Model
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, WordTable
from streamfront.stages.networks.band_features import FEATURES, TRACKED
from streamfront.stages.networks.band_network import STEPS_PER_SECOND, Timing
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.networks.layers import LINEAR, dense, lstm_step, packed, read_layer


class LstmWeights(NamedTuple):
    """The layers, in the order that they run."""

    input: WordTable
    bottleneck: WordTable
    lstm: WordTable
    decoder: WordTable
    head: WordTable


class LstmBuffers(NamedTuple):
    """The network's state, and then its scratch."""

    tracked: Row
    """The state of the input features."""
    hidden: Row
    """The bottleneck's output, and then the LSTM's."""
    cell: Row
    energy: Row
    features: Row
    encoded: Row
    decoded: Row
    logits: Row


@dataclass(frozen=True)
class LstmShape:
    """A network's width at each layer."""

    features: int
    encoded: int
    bottleneck: int
    units: int
    decoded: int
    outputs: int
    ahead: int
    """Its look-ahead, in steps of 10 ms."""

    @property
    def layers(self) -> dict[str, tuple[int, int]]:
        """The inputs and outputs of each of `LstmWeights`, by its key in a model file."""
        return {
            "patterns": (self.features, self.encoded),
            "summary": (self.encoded, self.bottleneck),
            "memory": (self.bottleneck + self.units, 4 * self.units),
            "decoder": (self.bottleneck + self.units, self.decoded),
            "head": (self.decoded, self.outputs),
        }

    def coefficients(self, model: Model, grid: Grid) -> dict[str, Any]:
        weights = LstmWeights(*(packed(read_layer(model, key, *size)) for key, size in self.layers.items()))
        return {"weights": weights, "timing": Timing(grid.hop, grid.rate)}

    @property
    def state(self) -> dict[str, int]:
        return {"tracked": TRACKED, "hidden": self.bottleneck + self.units, "cell": self.units}

    @property
    def scratch(self) -> dict[str, int]:
        activations = {"encoded": self.encoded, "decoded": self.decoded, "logits": 4 * self.units}
        return {"energy": BANDS, "features": FEATURES, **activations}

    def lookahead(self, grid: Grid) -> int:
        return round(self.ahead / (STEPS_PER_SECOND * grid.hop_s))

    def cost(self, grid: Grid) -> float:
        return STEPS_PER_SECOND * grid.hop_s * sum(i * o for i, o in self.layers.values()) / 2


@inline
def forward(weights: LstmWeights, features: Row, buffers: LstmBuffers) -> None:
    """One step through the layers. The outputs are left in `buffers.logits`."""
    dense(weights.input, features, buffers.encoded, 0.0)
    dense(weights.bottleneck, buffers.encoded, buffers.hidden, 0.0)
    dense(weights.lstm, buffers.hidden, buffers.logits, LINEAR)
    lstm_step(buffers.logits, buffers.cell, buffers.hidden)
    dense(weights.decoder, buffers.hidden, buffers.decoded, 0.0)
    dense(weights.head, buffers.decoded, buffers.logits, LINEAR)
