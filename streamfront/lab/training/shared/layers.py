"""PyTorch layers: how an LSTM is initialised, and how a layer is exported to a stage."""

import torch
from torch import Tensor, nn


def chrono_lstm(inputs: int, units: int, top_forget_bias: float, input_bias_ratio: float) -> nn.LSTM:
    """An LSTM with chrono initialisation (Tallec and Ollivier 2018).

    Its cells start with time constants from one step to about `exp(top_forget_bias)` steps.
    """
    lstm = nn.LSTM(inputs, units)
    input_gate, forget_gate, *_ = lstm.bias_ih_l0.detach().chunk(4)
    forget_gate[:] = torch.linspace(0, top_forget_bias, units)
    input_gate[:] = -input_bias_ratio * forget_gate
    return lstm


@torch.no_grad()
def set_weights(layer: nn.Module, table: Tensor) -> None:
    """The inverse of `weight_table`."""
    if isinstance(layer, nn.LSTM):
        layer.weight_ih_l0[:], layer.weight_hh_l0[:] = table[:-1].T.split([layer.input_size, layer.hidden_size], dim=1)
        layer.bias_ih_l0[:], layer.bias_hh_l0[:] = table[-1], 0
    else:
        layer.weight[:], layer.bias[:] = table[:-1].T, table[-1]


def weight_table(layer: nn.Module) -> Tensor:
    """A dense layer or an LSTM as a table with one row per input, and the bias as the last."""
    if isinstance(layer, nn.LSTM):
        return torch.vstack([layer.weight_ih_l0.T, layer.weight_hh_l0.T, layer.bias_ih_l0 + layer.bias_hh_l0]).detach()
    return torch.vstack([layer.weight.T, layer.bias]).detach()
