"""What a model with subcells can see: each wave along each axis, and the state of its cell."""

import torch
from torch import Tensor

from dgav.dg import Scheme
from dgav.dg.subcells.stencil import Stencil, by_axis, keep_positive

REACH = 3  # subcells on each side
QUIET = 1e-5  # a change of a gas by less than this fraction is no feature
ROUND_OFF = 100  # nor is one of this many units in the last place
CROSSTALK = 1e-3  # nor is a wave that is this much weaker than all waves together

_QUARTIC = (-2 / 60, 11 / 60, 24 / 60, -3 / 60)  # from four steps to the rise at the front edge


def noise(owner: Scheme | Stencil, primitive: Tensor) -> Tensor | float:
    """The strength of a wave that is too weak to see."""
    if owner.law.positive:
        return QUIET
    precision = torch.finfo(primitive.dtype)
    return primitive.abs().sum(0).mul(ROUND_OFF * precision.eps).add(precision.tiny**0.25)


class Waves:
    """The quantities that features share, [waves, A, N]."""

    def __init__(self, stencil: Stencil, rises: Tensor, summary: Tensor) -> None:
        self.stencil, self.law = stencil, stencil.law
        self.roughness, self.cell_variation, self.degree = summary
        floor = noise(stencil, stencil.own)
        self.variation = stencil.waves.abs().sum(0)
        self.total = self.variation.sum(0) + floor
        self.scale = self.variation + CROSSTALK * self.total.amax(0) + floor
        self.steps = steps = stencil.waves / self.scale  # [6, waves, A, N], from back to front
        self.misfits = _misfits(stencil, rises)
        speeds = _speeds(stencil)
        self.velocity = speeds[0]  # over the fastest speed
        self._compressions = [speeds[-reach] - speeds[reach] for reach in (1, 2)]
        self.heading = soft_sign(self.velocity, 0.03)  # 1 for a wave that runs to the front
        self.trend = soft_sign(steps[2] + steps[3] + 0.3 * (steps[1] + steps[4]), 0.05)
        self._differences = [steps]
        while len(last := self._differences[-1]) > 1:
            self._differences.append(last[1:] - last[:-1])

    def compression(self, reach: int) -> Tensor:
        """How fast the wave's characteristics on both sides run together."""
        return self._compressions[reach - 1]

    def pair(self, distance: int) -> tuple[Tensor, Tensor]:
        """The steps at a distance of 0, 1 or 2 subcells, at the back and at the front."""
        return self.steps[2 - distance], self.steps[3 + distance]

    def difference(self, order: int) -> Tensor:
        """The size of the central difference of an order from 2 to 6, over the variation."""
        values = self._differences[order - 1]
        return 0.5 * (values[len(values) // 2].abs() + values[(len(values) - 1) // 2].abs())

    def constant(self, value: float) -> Tensor:
        """A feature that is the same everywhere."""
        return torch.full_like(self.scale, value)


def _misfits(stencil: Stencil, rises: Tensor) -> Tensor:
    """Between the cell's polynomial and the local quartic at both edges, [2, waves, A, N]."""
    front, back = stencil.to_waves(torch.stack(by_axis(rises), 1)).unbind(1)
    for index, weight in enumerate(_QUARTIC, 1):
        front = front - weight * stencil.waves[index]
        back = back + weight * stencil.waves[-1 - index]
    return torch.stack([front, back]).abs()


def _speeds(stencil: Stencil) -> dict[int, Tensor]:
    """Each wave's velocity up to two subcells away, over the fastest speed to any neighbour."""
    law, neighbours = stencil.law, stencil.neighbours
    fastest = law.speed_between(stencil.means[:, None].expand_as(neighbours), neighbours).amax(0)
    fastest = fastest.add(torch.finfo(fastest.dtype).tiny ** 0.25)
    states = {s: keep_positive(law, stencil.shifted(s), stencil.own) for s in range(-2, 3)}
    return {s: law.wave_speeds(w, stencil.subgrid.axes) / fastest for s, w in states.items()}


def soft_sign(ratio: Tensor, width: float) -> Tensor:
    """The sign, without its jump."""
    return ratio / (ratio.abs() + width)
