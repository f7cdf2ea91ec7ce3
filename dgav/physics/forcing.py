"""The source term s of du/dt + div f(u) = s(u, x, t)."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from dgav.physics.law import Field

SourceFunction = Callable[[Tensor, Tensor, Tensor], Tensor]
"""The source [m, ...] of states [m, ...] at points [d, ...] and times [...]."""


@dataclass(frozen=True, eq=False)
class Forcing:
    """A source in two parts, so that what does not depend on the state stays out of the kernels."""

    data: Field  # [rows, ...]
    rows: int
    rate: Callable[[Tensor, Tensor], Tensor]  # from states and their data
    unsteady: bool  # whether the data depends on time

    @staticmethod
    def of(source: SourceFunction, dimension: int) -> "Forcing":
        """A function of the state, the place and the time."""
        return Forcing(
            lambda x, t: torch.cat([x, torch.full_like(x[:1], t)]),
            dimension + 1,
            lambda u, data: source(u, data[:-1], data[-1]),
            unsteady=True,
        )

    def __call__(self, u: Tensor, x: Tensor, t: float) -> Tensor:
        """The source of states [m, ...] at points [d, ...]."""
        return self.rate(u, self.data(x, t))

    def __add__(self, other: "Forcing") -> "Forcing":
        return Forcing(
            lambda x, t: torch.cat([self.data(x, t), other.data(x, t)]),
            self.rows + other.rows,
            lambda u, data: self.rate(u, data[: self.rows]) + other.rate(u, data[self.rows :]),
            self.unsteady or other.unsteady,
        )
