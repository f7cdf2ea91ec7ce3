"""The length of the next step. It is written in torch, so that it can run inside a native loop."""

from dataclasses import dataclass

import torch
from torch import Tensor

_RAMP = 5  # a gas starts gently: an initial jump makes waves faster than any in the data


@dataclass(frozen=True)
class Pace:
    """All values are in float64, and have one shape."""

    fixed: float | None
    is_gentle: bool
    longest: float  # of an adaptive step

    def gentleness(self, steps: Tensor) -> Tensor:
        """The share of the stable step to take after so many."""
        return ((steps + 1) / _RAMP).clamp_max(1) if self.is_gentle else torch.ones_like(steps)

    def allowed(self, rate: Tensor, steps: Tensor) -> Tensor:
        """The longest step, given one over the stable one."""
        if self.fixed:
            return torch.full_like(rate, self.fixed)
        return (self.gentleness(steps) * rate.reciprocal()).clamp_max(self.longest)

    def length(self, allowed: Tensor, remaining: Tensor) -> Tensor:
        """Adaptive steps share the way out evenly, so that none is a sliver."""
        count = (remaining / allowed - 1e-6).ceil()
        share = remaining * count.reciprocal()  # as a kernel divides, so both give the same bits
        return torch.where(count > 1, allowed if self.fixed else share, remaining)
