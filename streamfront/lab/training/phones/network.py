"""The phone network in PyTorch."""

from typing import Any, Self

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from streamfront.lab.training.phones.depthwise import NormalisedDepthwise
from streamfront.lab.training.run import Network
from streamfront.lab.training.shared.layers import weight_table
from streamfront.models import Model
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.phones.network import AHEAD, BLOCKS, HIDDEN, LABELS, STACKED, TAPS, WIDTH


class PhoneRecogniser(Network):
    """From stacked features, as (batch, steps, features), to both heads' logits for all but the last `AHEAD` steps."""

    def __init__(self, features: int = STACKED * BANDS, hidden: int = HIDDEN, blocks: int = BLOCKS) -> None:
        """The stage runs only the default sizes. There are at least `AHEAD` blocks."""
        super().__init__()
        self.projection, self.head = nn.Linear(features, WIDTH), nn.Linear(WIDTH, 2 * LABELS)
        self.expansion = nn.ModuleList(nn.Linear(WIDTH, hidden) for _ in range(blocks))
        self.contraction = nn.ModuleList(nn.Linear(hidden, WIDTH) for _ in range(blocks))
        taps = 0.25 * torch.randn(blocks, TAPS, WIDTH)
        taps[:AHEAD, 1] += 0.5
        taps[AHEAD:, 0] += 0.5
        self.depthwise = nn.Parameter(taps)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        hidden = self.projection(features)
        for number, (up, down) in enumerate(zip(self.expansion, self.contraction, strict=True)):
            mixed, residual = NormalisedDepthwise.apply(hidden, self.depthwise[number], int(number < AHEAD))
            hidden = down(up(mixed).relu_()).add_(residual)
        unit = functional.pad(torch.ones(1, WIDTH), (0, 0, 0, TAPS - 1))  # taps that leave only the normalising
        logits = self.head(NormalisedDepthwise.apply(hidden, unit, 0)[0])[:, AHEAD:]
        return logits[..., :LABELS], logits[..., LABELS:]

    @classmethod
    def of(cls, model: Model) -> Self:
        """The network that a model file holds."""
        network = cls()
        with torch.no_grad():
            network.depthwise.copy_(torch.from_numpy(model.array("depthwise", BLOCKS, TAPS, WIDTH)))
            for name in "projection", "head", "expansion", "contraction":
                layers = [one for one in getattr(network, name).modules() if isinstance(one, nn.Linear)]
                tables = torch.from_numpy(model.array(name, *network.arrays()[name].shape))
                for layer, table in zip(layers, tables.view(len(layers), *tables.shape[-2:]), strict=True):
                    layer.weight.copy_(table[:-1].T)
                    layer.bias.copy_(table[-1])
        return network

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Rounded to bfloat16, as the stage holds them, which also makes the file smaller."""
        tables = {name: weight_table(getattr(self, name)) for name in ("projection", "head")}
        for name in "expansion", "contraction":
            tables[name] = torch.stack([*map(weight_table, getattr(self, name))])
        tables["depthwise"] = self.depthwise.detach()
        return {name: table.bfloat16().half().numpy() for name, table in tables.items()}
