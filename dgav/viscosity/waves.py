"""What a model with subcells can see: each wave along each axis, and the state of its cell."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dgav.dg import BlendedScheme, Cells, Scheme, Snapshot
from dgav.dg.subcells.stencil import Stencil, by_axis, keep_positive
from dgav.dg.subcells.subgrid import Subgrid

REACH = 3  # subcells on each side
QUIET = 1e-5  # a change of a gas by less than this fraction is no feature
ROUND_OFF = 100  # nor is one of this many units in the last place
CROSSTALK = 1e-3  # nor is a wave that is this much weaker than all waves together
SMOOTH = 4e-3  # a cell whose jumps are below this fraction of its variation is left to DG

_QUARTIC = (-2 / 60, 11 / 60, 24 / 60, -3 / 60)  # from four steps to the rise at the front edge


def sensing(scheme: Scheme, read: Callable[["Waves"], Any]) -> Callable[[Snapshot], Any]:
    """Compile a function of `Waves` whose results have the N subcells on their last axis."""
    assert isinstance(scheme, BlendedScheme)
    parts, method = scheme.parts, scheme.method
    places = parts.centroids + parts.directions[:, None] * parts.pitch / 2
    at_edges = parts.element.interpolation(parts.shape.barycentric(np.concatenate(places)))
    areas, own = parts.to_integrals.sum(1), np.tile(np.eye(len(parts.centres)), (len(places), 1))
    to_rises = torch.tensor(
        at_edges @ np.linalg.inv(parts.to_integrals) * areas - own,
        dtype=method.torch_dtype,
        device=method.torch_device,
    )

    @scheme.compiler
    def of_cells(cells: Cells, means: Tensor) -> tuple[Tensor, Tensor]:
        primitive = scheme.law.to_primitive(means)
        summary = torch.stack([*_roughness(scheme, cells, means, primitive)])
        summary = torch.cat([summary, torch.full_like(summary[:1], method.degree)])
        rises = to_rises @ (primitive - primitive[:, :1])
        return rises.unflatten(1, (len(places), -1)), torch.stack([summary] * len(areas), 1)

    @scheme.compiler
    def of_subcells(subgrid: Subgrid, means: Tensor, rises: Tensor, summary: Tensor) -> Any:
        return read(Waves(Stencil(scheme.subfaces, subgrid, means, REACH), rises, summary))

    def sense(snapshot: Snapshot) -> Any:
        cells, means = snapshot.grid.cells, snapshot.u
        seen = (part.flatten(-2) for part in (means, *of_cells(cells, means)))
        return of_subcells(scheme.subgrid(cells), *seen)

    return sense


def _roughness(
    scheme: BlendedScheme, cells: Cells, means: Tensor, primitive: Tensor
) -> tuple[Tensor, Tensor]:
    """The polynomial's largest jump over the variation in and around its cell, and the latter."""
    law, level = scheme.law, primitive.mean(1, keepdim=True)
    units, floor = law.units(level), noise(scheme, level[:, 0])
    within, around = (
        ((part - level) / units).square().sum(0).mean(0)
        for part in (primitive, cells.neighbours(level[:, 0]))
    )
    inside, mean = scheme.operator.inner_states(scheme.polynomial(cells, means))
    on_face = inside + scheme.faces.trace_change(cells, inside, mean, cells.across(inside))
    change = (law.to_primitive(on_face) - law.to_primitive(inside)).flatten(1, 2) / units
    jumps = change.square().sum(0).unflatten(0, inside.shape[1:3]).mean(0)
    variation = (0.5 * (within + around) + floor**2).sqrt()
    return (jumps.amax(0) + (1e-4 * floor) ** 2).sqrt() / variation, variation


def noise(owner: Scheme | Stencil, primitive: Tensor) -> Tensor | float:
    """The strength of a wave that is too weak to see."""
    if owner.law.positive:
        return QUIET
    precision = torch.finfo(primitive.dtype)
    return primitive.abs().sum(0).mul(ROUND_OFF * precision.eps).add(precision.tiny**0.25)


class Waves:
    """The quantities that features share, [waves, A, N], each worked out when first needed."""

    def __init__(self, stencil: Stencil, rises: Tensor, summary: Tensor) -> None:
        self.stencil, self.law, self._rises = stencil, stencil.law, rises
        self.roughness, self.cell_variation, self.degree = summary
        floor = noise(stencil, stencil.own)
        self.variation = stencil.waves.abs().sum(0)
        self.total = self.variation.sum(0) + floor
        self.scale = self.variation + CROSSTALK * self.total.amax(0) + floor
        self.steps = stencil.waves / self.scale  # [6, waves, A, N], from back to front

    def gate(self, smooth: float = SMOOTH) -> Tensor:
        """0 in a cell where the solution is smooth, and 1 from twice that roughness on, [N]."""
        return (self.roughness / smooth - 1).clamp(0, 1)

    @cached_property
    def misfits(self) -> Tensor:
        """Between the cell's polynomial and the local quartic at both edges, [2, waves, A, N]."""
        stencil = self.stencil
        front, back = stencil.to_waves(torch.stack(by_axis(self._rises), 1)).unbind(1)
        for weight, ahead, behind in zip(
            _QUARTIC, stencil.waves[1:5], stencil.waves[1:5].flip(0), strict=True
        ):
            front, back = front - weight * ahead, back + weight * behind
        return torch.stack([front, back]).abs()

    def speed(self, shift: int = 0) -> Tensor:
        """The wave's velocity some subcells further on, over the fastest speed."""
        state = keep_positive(self.law, self.stencil.shifted(shift), self.stencil.own)
        return self.law.wave_speeds(state, self.stencil.subgrid.axes) / self._fastest

    def compression(self, reach: int) -> Tensor:
        """How fast the wave's characteristics on both sides run together."""
        return self._compressions[reach - 1]

    @cached_property
    def velocity(self) -> Tensor:
        """The wave's own velocity over the fastest speed."""
        return self.speed()

    @cached_property
    def heading(self) -> Tensor:
        """1 for a wave that runs to the front, and -1 to the back."""
        return soft_sign(self.velocity, 0.03)

    @cached_property
    def trend(self) -> Tensor:
        """1 where the wave rises to the front, and -1 where it falls."""
        steps = self.steps
        return soft_sign(steps[2] + steps[3] + 0.3 * (steps[1] + steps[4]), 0.05)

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

    @cached_property
    def _compressions(self) -> list[Tensor]:
        return [self.speed(-reach) - self.speed(reach) for reach in (1, 2)]

    @cached_property
    def _differences(self) -> list[Tensor]:
        orders = [self.steps]
        while len(orders[-1]) > 1:
            orders.append(orders[-1][1:] - orders[-1][:-1])
        return orders

    @cached_property
    def _fastest(self) -> Tensor:
        neighbours = self.stencil.neighbours
        speeds = self.law.speed_between(
            self.stencil.means[:, None].expand_as(neighbours), neighbours
        )
        return speeds.amax(0).add(torch.finfo(speeds.dtype).tiny ** 0.25)


def soft_sign(ratio: Tensor, width: float) -> Tensor:
    """The sign, without its jump."""
    return ratio / (ratio.abs() + width)
