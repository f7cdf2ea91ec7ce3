"""What lies around each subcell along each axis, across faces and boundaries."""

from typing import cast

import torch
from torch import Tensor

from dgav.dg.boundary import Faces
from dgav.dg.grid import Cells
from dgav.dg.subcells.subgrid import Subgrid
from dgav.physics import Law

_THINNEST = 0.1  # a positive variable that was extrapolated, over the value that it came from


class Stencil:
    """Values by subface are [m, F, N], and by axis [m, A, N]."""

    def __init__(self, faces: Faces, subgrid: Subgrid, means: Tensor, depth: int) -> None:
        self.law, self.subgrid, self.means, self._faces = faces.law, subgrid, means, faces
        self.cells = cast(Cells, subgrid)  # it has all that `Faces` reads
        self.own = self.law.to_primitive(means)[:, None]
        self.neighbours = self.outside(
            means[:, None].expand(-1, len(subgrid.sizes), -1), means[:, None]
        )
        ghost = self.law.to_primitive(self.neighbours)
        first, inner = ghost - self.own, self.own
        self.layers = [mixed(subgrid.to_axes, first) if subgrid.skewed else first]
        """The steps of the primitives outwards from each subcell, one layer after another."""
        for _ in range(depth - 1):
            inward = opposite(self.layers[-1])
            layer = subgrid.across(inward)
            if faces.kinds:  # a boundary's rule makes each ghost from the subcell as far inside
                inner, before = keep_positive(self.law, inner + inward, inner), ghost
                state = self.law.to_conserved(inner)[:, None]
                rule = faces.boundary_state(self.cells, state, means[:, None, None], state)
                ghost = self.law.to_primitive(rule[:, 0])
                layer = torch.where(subgrid.boundary_kind > 0, ghost - before, layer)
            self.layers.append(layer)
        sides = [by_axis(layer) for layer in self.layers]
        steps = [*(-back for _, back in sides[::-1]), *(front for front, _ in sides)]
        self.waves = self.to_waves(torch.stack(steps, 1)).movedim(1, 0)
        """The steps from back to front, in the subcell's own waves: [2 depth, waves, A, N]."""

    def outside(self, inside: Tensor, further_in: Tensor) -> Tensor:
        """The states behind the subfaces, given those before them and those further in."""
        return self._faces.outside(self.cells, inside[:, None], further_in[:, None])[:, 0]

    def to_waves(self, changes: Tensor) -> Tensor:
        """Split changes of the primitives [m, n, A, N] along each axis."""
        return self.law.to_waves(self.own[:, None], changes, self.subgrid.axes[:, None])

    def from_waves(self, strengths: Tensor) -> Tensor:
        """The inverse of `to_waves`."""
        return self.law.from_waves(self.own[:, None], strengths, self.subgrid.axes[:, None])

    def shifted(self, shift: int) -> Tensor:
        """The primitives that many subcells further along each axis."""
        value = self.own.expand(-1, len(self.subgrid.places), -1)
        for layer in self.layers[: abs(shift)]:
            value = value + by_axis(layer)[shift < 0]
        return value

    def bend(self) -> Tensor:
        """How far a scalar's speed turns back between the neighbours, over its size: [A, N].

        It is zero for a convex flux.
        """
        back, own, front = map(self.shifted, (-1, 0, 1))
        values = torch.stack([back, 0.5 * (back + own), own, 0.5 * (own + front), front], 1)
        speeds = self.law.wave_speeds(values, self.subgrid.axes[:, None])[0]
        changes = (speeds[1:] - speeds[:-1]) * (values[0, 1:] - values[0, :-1]).sign()
        turn = torch.minimum(changes.relu().sum(0), (-changes).relu().sum(0))
        return turn / speeds.abs().amax(0).add(torch.finfo(speeds.dtype).tiny ** 0.25)


def by_axis(values: Tensor) -> tuple[Tensor, Tensor]:
    """Values by subface [..., F, N] as those at the front and at the back of each axis."""
    return values[..., 0::2, :], values[..., 1::2, :]


def by_subface(front: Tensor, back: Tensor) -> Tensor:
    """The inverse of `by_axis`."""
    return torch.stack([front, back], -2).flatten(-3, -2)


def opposite(values: Tensor) -> Tensor:
    """Give each subface the value of the other one on its axis."""
    return by_subface(*by_axis(values)[::-1])


def mixed(weights: Tensor, values: Tensor) -> Tensor:
    """Apply each subcell's own matrix [F, F, N] to values [m, F, N]."""
    return (weights * values[:, None]).sum(2)


def keep_positive(law: Law, primitive: Tensor, origin: Tensor) -> Tensor:
    """Stop the positive variables well above zero."""
    rows = [
        torch.maximum(value, _THINNEST * start) if name in law.positive else value
        for name, value, start in zip(law.primitives, primitive, origin, strict=True)
    ]
    return torch.stack(rows)
