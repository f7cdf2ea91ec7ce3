"""A trainable viscosity of your own: a small network that sees jumps, the top mode and the degree.

    dgav train plugins=[examples/jump_network.py] network=jumps problem=sod

`Network` builds the layers, and saves, loads and exports them.
"""

from collections.abc import Callable

import torch
from torch import Tensor

import dgav
from dgav.dg import Grid, Scheme, Snapshot
from dgav.viscosity import Inputs, Network, first_order_viscosity


@dgav.register_network
class JumpNetwork(Network):
    """One output a cell: a fraction of the viscosity of a first-order scheme."""

    name = "jumps"

    def defaults(self) -> dgav.NetworkSpec:
        return dgav.NetworkSpec(self.name, width=16, depth=2, activation="tanh")

    @property
    def input_names(self) -> tuple[str, ...]:
        return ("jump", "top_mode", "degree")

    def reader(self, scheme: Scheme) -> Callable[[Snapshot], Inputs]:
        def read(snapshot: Snapshot) -> Inputs:
            grid, u = snapshot.grid, snapshot.u
            inside, outside = scheme.traces(grid.cells, u)
            # In training a grid holds many problems; `largest` keeps them apart.
            size = grid.largest(u[0].square().amax(0)) + 1e-12
            jump = (outside[0] - inside[0]).square().mean((0, 1))
            top_mode = scheme.calculus.spectrum(u[0])[-1]
            levels = [(part / size + 1e-8).log10() / 4 + 1 for part in (jump, top_mode)]
            features = torch.stack([*levels, torch.full_like(size, 1 / scheme.method.degree)])
            return Inputs(features, unit=first_order_viscosity(scheme, grid.cells, u))

        return read

    def viscosity(self, grid: Grid, outputs: Tensor, unit: Tensor) -> Tensor:
        return grid.smooth(outputs[0].sigmoid() * unit)
