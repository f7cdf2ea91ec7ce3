"""A viscosity of your own: von Neumann and Richtmyer's, which acts where the flow is compressed.

mu = c (h / k)^2 max(-div v, 0), but no more than c_max speed h / k

dgav solve plugins=[examples/compression_viscosity.py] viscosity=compression viscosity.c=3
"""

from dataclasses import dataclass

import torch
from torch import Tensor

import dgav
from dgav.dg import Cells, Scheme
from dgav.viscosity import CellViscosity, first_order_viscosity


@dgav.register_viscosity
@dataclass(frozen=True)
class CompressionViscosity(CellViscosity):
    """Each field becomes a `viscosity.*` key."""

    c: float = 2.0
    c_max: float = 0.5

    name = "compression"

    def per_cell(self, scheme: Scheme, cells: Cells, u: Tensor) -> Tensor:
        """One value for each cell, [K], from the state [m, Np, K]."""
        velocity = scheme.law.transport(u)
        gradient = cells.to_physical(scheme.calculus.gradient(velocity))  # [d, d, Np, K]
        divergence = sum(gradient[axis, axis] for axis in range(len(velocity)))
        spacing = cells.diameter / scheme.method.degree
        viscosity = self.c * spacing**2 * (-divergence).relu().amax(0)
        return torch.minimum(viscosity, self.c_max * first_order_viscosity(scheme, cells, u))
