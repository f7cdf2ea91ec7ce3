"""What lies around each subcell along each axis, across faces and boundaries."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import Law
from dgav.scheme.boundary import Faces
from dgav.space import Cells
from dgav.space.constants import Constants
from dgav.space.subdivision import Subdivision
from dgav.space.subgrid import Subgrid

_THINNEST = 0.1  # a positive variable that was extrapolated, over the value that it came from


class Lattice(Subgrid):
    """A `Subgrid` with a law, and with the rules of the boundary on its outer subfaces."""

    def __init__(self, faces: Faces, parts: Subdivision, make: Constants) -> None:
        super().__init__(parts, make)
        self.law = law = faces.law
        # A subcell's own mean is as far in as finite volumes need to look.
        self.faces = Faces(law, frozenset(replace(k, further_in=False) for k in faces.kinds))
        self._rows = max([1, *(len(kind.defaults(law)) for kind in faces.kinds)])
        nodes = parts.element.line.barycentric[:, 1]
        middles = (np.arange(len(nodes)) + 0.5) * parts.pitch
        linear = np.stack([np.interp(middles, nodes, row) for row in np.eye(len(nodes))], -1)
        self._to_segments = make.on_faces(linear, law.dimension)  # which makes no new extremes

    def border(self, cells: Cells) -> Cells:
        """The cells as `faces` takes them for values on the outer subfaces."""
        if not self.faces.kinds:
            return cells
        normals = self.split(self.by_subface(cells.subface_normals))[1]
        data = self._to_segments(cells.boundary_data[: self._rows])[:, None]
        return cells._replace(normals=normals, boundary_data=data)

    def in_all_directions(self, values: Tensor) -> Tensor:
        """From values by subcell to the same by direction."""
        shape = *values.shape[:-2], 2, len(self.parts.axes), *values.shape[-2:]
        return values[..., None, None, :, :].expand(shape)

    def both_sides(self, cells: Cells, values: Tensor) -> tuple[Tensor, Tensor]:
        """From values [A, S, K] to those of the two subcells at each subface."""
        values = torch.stack([values, values])
        return self.sides(values, cells.across(self.outer(values)))


class Stencil:
    """The primitives of the subcells up to `depth` away from each, along each axis.

    Among skewed subcells, a line that enters a cell whose `needed` [K] is zero goes on straight.
    """

    def __init__(
        self,
        lattice: Lattice,
        cells: Cells,
        means: Tensor,
        depth: int,
        needed: Tensor | None = None,
    ) -> None:
        self.lattice, self.cells, self.means, self.law = lattice, cells, means, lattice.law
        self.border = lattice.border(cells)
        self.edge_means = means[:, None, lattice.on_faces].expand(
            -1, len(lattice.parts.outer), -1, -1, -1
        )
        """Those of the subcells at the outer subfaces."""
        self.own = each(self.law.to_primitive, means)
        layers = [lattice.in_all_directions(self.own)]
        ghost = self._ghost(self.edge_means)
        self.nearest = self._across(layers[0], ghost)
        """The primitives of the neighbour in each direction, which may lie off the axis."""
        step, inner = None, lattice.outer(layers[0])
        if lattice.parts.is_skewed:
            step = each(_along_axes, cells.to_axes, self.nearest, self.own)
        layers.append(self.nearest if step is None else layers[0] + step)
        for _ in range(depth - 1):
            if (
                ghost is not None
            ):  # a boundary's rule makes each ghost from the subcell as far inside
                inward = lattice.outer(layers[-1].flip(1)) - lattice.outer(layers[-2].flip(1))
                inner, before = keep_positive(self.law, inner + inward, inner), ghost
                ghost = self._ghost(each(self.law.to_conserved, inner, axes=3))
            if step is None:
                layers.append(self._across(layers[-1].flip(1), ghost))
            else:
                step = self._across(step.flip(1), None if ghost is None else ghost - before, needed)
                layers.append(layers[-1] + step)
        backs, fronts = ([layer[:, side] for layer in layers] for side in (1, 0))
        self.line = torch.stack([*backs[:0:-1], *fronts], 1)
        """From back to front, [m, 2 depth + 1, A, S, K]."""

    @cached_property
    def neighbours(self) -> Tensor:
        """As `nearest`, in conserved variables."""
        behind = self.lattice.faces.outside(self.border, self.edge_means, self.edge_means)
        return self.lattice.across(self.lattice.in_all_directions(self.means), behind)

    def _ghost(self, state: Tensor) -> Tensor | None:
        if not (faces := self.lattice.faces).kinds:
            return None
        ghost = faces.boundary_state(self.border, state, self.edge_means, state)
        return each(self.law.to_primitive, ghost, axes=3)

    def _across(
        self, values: Tensor, on_boundary: Tensor | None, senders: Tensor | None = None
    ) -> Tensor:
        lattice, cells = self.lattice, self.cells
        sent = lattice.outer(values)
        if senders is None:
            behind = cells.across(sent)
        else:
            behind = cells.across_from(senders, sent, lattice.outer(values.flip(1)))
        if on_boundary is not None:
            behind = lattice.faces.on_boundary(cells, on_boundary, behind)
        return lattice.across(values, behind)


def _along_axes(weights: Tensor, nearest: Tensor, own: Tensor) -> Tensor:
    return mixed(weights, nearest - own[:, None, None])


def mixed(weights: Tensor, values: Tensor) -> Tensor:
    """Apply each subcell's own matrix [F, F, ...] to values by direction."""
    return (weights * values.flatten(1, 2)[:, None]).sum(2).view(values.shape)


def waves(law: Law, line: Tensor, axis: Tensor) -> Tensor:
    """The steps along a line [m, 2 n + 1, ...], in the waves of its middle: [2 n, waves, ...]."""
    middle = line[:, line.shape[1] // 2, None]
    return law.to_waves(middle, line[:, 1:] - line[:, :-1], axis[:, None]).transpose(0, 1)


def bend(law: Law, line: Tensor, axis: Tensor) -> Tensor:
    """How far a scalar's speed turns back between the neighbours, over its size.

    It is zero for a convex flux.
    """
    back, own, front = line[:, line.shape[1] // 2 - 1 :][:, :3].unbind(1)
    values = torch.stack([back, 0.5 * (back + own), own, 0.5 * (own + front), front], 1)
    speeds = law.wave_speeds(values, axis[:, None])[0]
    changes = (speeds[1:] - speeds[:-1]) * (values[0, 1:] - values[0, :-1]).sign()
    return turning(changes, speeds.abs().amax(0))


def turning(changes: Tensor, fastest: Tensor) -> Tensor:
    """The lesser of a speed's rise and fall in some changes [n, ...], over the fastest."""
    turn = torch.minimum(changes.relu().sum(0), (-changes).relu().sum(0))
    return turn / fastest.add(torch.finfo(fastest.dtype).tiny ** 0.25)


def positive_rows(law: Law, primitive: Tensor) -> Tensor:
    """The primitives that must stay above zero."""
    return torch.stack([primitive[law.primitives.index(name)] for name in law.positive])


def keep_positive(law: Law, primitive: Tensor, origin: Tensor) -> Tensor:
    """Stop the positive variables well above zero."""
    rows = [
        torch.maximum(value, _THINNEST * start) if name in law.positive else value
        for name, value, start in zip(law.primitives, primitive, origin, strict=True)
    ]
    return torch.stack(rows)
