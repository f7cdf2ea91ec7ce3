"""A frozen perceptron as a cell-wise function, whose cells are the columns of its features."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dgav.fusion.perceptron import Perceptron


class _Columns(NamedTuple):
    """All the geometry that they have is their number."""

    numbers: Tensor


def traced_perceptron(
    layers: nn.Sequential, compiler: Callable[[Callable[..., Tensor]], Callable[..., Tensor]]
) -> Perceptron:
    """Compile layers that are fusable."""

    @compiler
    def outputs(_: _Columns, signal: Tensor, unit: Tensor) -> Tensor:
        for layer in layers:
            if isinstance(layer, nn.Linear):
                signal = layer.weight @ signal + layer.bias[:, None]
            else:
                signal = signal * signal.sigmoid()
        return torch.where(unit == 0, 0.0, signal)

    @lru_cache(maxsize=1)
    def columns(count: int, device: torch.device) -> _Columns:
        return _Columns(torch.arange(count, device=device))

    def call(features: Tensor, unit: Tensor) -> Tensor:
        units = unit.expand(features.shape[1:]).flatten()
        results = outputs(columns(len(units), units.device), features.flatten(1), units)
        return results.view(-1, *features.shape[1:])

    return call
