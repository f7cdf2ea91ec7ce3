"""The Navier-Stokes equations of an ideal gas, p = rho R T, with a constant viscosity.

The viscous flux is (0, tau, tau v + kappa grad T), with Stokes's stress
tau = mu (grad v + grad v^T - 2/3 div v) and the conductivity kappa = mu c_p / Prandtl.
"""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from dgav.parameters import require
from dgav.physics.euler import Euler


@dataclass(frozen=True)
class NavierStokes(Euler):
    """A gas with the dynamic viscosity `mu`."""

    mu: float = field(kw_only=True)
    prandtl: float = 0.72
    gas_constant: float = 1.0

    name = "navier_stokes"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.mu < math.inf, "flux.mu", self.mu, "zero or more")
        for key in ("prandtl", "gas_constant"):
            value = getattr(self, key)
            require(0 < value < math.inf, f"flux.{key}", value, "a positive number")

    def viscous_variables(self, u: Tensor) -> Tensor:
        """The velocity, and R T."""
        return torch.cat([self.transport(u), self.pressure(u)[None] / u[0]])

    def viscous_flux(self, u: Tensor, gradient: Tensor) -> Tensor:
        axes, velocity = range(self.dimension), self.transport(u)
        expansion = torch.stack([gradient[axis, axis] for axis in axes]).sum(0)
        conductivity = self.mu * self.gamma / ((self.gamma - 1) * self.prandtl)
        rows = []
        for axis in axes:
            strain = [gradient[axis, other] + gradient[other, axis] for other in axes]
            strain[axis] = strain[axis] - 2 / 3 * expansion
            stress = self.mu * torch.stack(strain)
            energy = (stress * velocity).sum(0) + conductivity * gradient[axis, -1]
            rows.append(torch.stack([torch.zeros_like(energy), *stress, energy]))
        return torch.stack(rows)

    def diffusivity(self, u: Tensor) -> Tensor:
        kinematic = self.mu / u[0]
        return torch.maximum(4 / 3 * kinematic, self.gamma / self.prandtl * kinematic)
