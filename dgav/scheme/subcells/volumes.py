"""The finite volumes: the flux through each subface between reconstructed states."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import Law
from dgav.physics.numerical_fluxes import rusanov
from dgav.scheme.subcells.guards import guarded, shocks
from dgav.scheme.subcells.reconstruction import REACH, Shaping, edges
from dgav.scheme.subcells.stencil import Lattice, Stencil, keep_positive, mixed, waves
from dgav.space import Cells
from dgav.space.subgrid import joined

Riemann = Callable[[Tensor, Tensor, Tensor], Tensor]
"""A numerical flux of one law: from the states on both sides and the normal."""


class Controls(NamedTuple):
    """What a model sets for one step. Between sensor and step they are one tensor."""

    blend: Tensor  # [A, S, K]: the share of the finite volumes along each axis
    shaping: Shaping

    def stacked(self) -> Tensor:
        """As [1 + 3 waves, A, S, K]."""
        return torch.cat([self.blend[None], *self.shaping])

    @staticmethod
    def of(stacked: Tensor) -> "Controls":
        """The inverse of `stacked`."""
        return Controls(stacked[0], Shaping(*stacked[1:].unflatten(0, (3, -1))))


def subface_fluxes(
    lattice: Lattice,
    riemann: Riemann,
    cells: Cells,
    means: Tensor,
    shaping: Shaping,
    nearness: Tensor,
    wanted: Tensor,
) -> Tensor:
    """The flux through each subface over the cell's measure, [m, U, K].

    It is right only where `wanted` [U, K] is above zero, which it must be from both sides.
    A kernel does nothing for cells whose `nearness` [K] is zero.
    """
    law, faces = lattice.law, lattice.faces
    stencil = Stencil(lattice, cells, means, REACH, nearness)
    needed, by_subcell = nearness > 0, lattice.around(wanted).amax(0)
    slow = share = torch.zeros_like(means[0])
    if law.positive:
        slow, share = shocks(stencil, needed)
    seen = stencil.line, cells.axes, torch.stack(shaping), slow
    if lattice.to_subfaces is None:
        states = each(partial(_states_on_axis, law), *seen, axes=2, only=by_subcell > 0)
    else:
        rises = each(partial(_rises, law), *seen, axes=2, only=by_subcell > 0)
        seen_askew = lattice.to_subfaces, rises, stencil.own
        states = each(partial(_states_askew, law), *seen_askew, only=by_subcell > 0)
    sent, is_made = lattice.outer(states), lattice.split(wanted)[1] > 0
    inside = torch.where(is_made, sent, stencil.edge_means)
    behind = cells.across_from(nearness, sent, stencil.edge_means)
    behind = faces.boundary_state(stencil.border, inside, _further_in(stencil), behind)
    geometry = map(lattice.by_subface, (cells.subface_normals, cells.subface_sizes))
    shares = lattice.both_sides(cells, torch.where(needed, share, 0.0)) if law.positive else ()
    flux = partial(_flux, law, riemann)
    fluxes = each(flux, *lattice.sides(states, behind), *geometry, *shares, only=wanted > 0)
    if not any(kind.flux for kind in faces.kinds):
        return fluxes
    inner, outer = lattice.split(fluxes)
    sizes = lattice.split(lattice.by_subface(cells.subface_sizes))[1]
    given = faces.boundary_flux(stencil.border, inside, stencil.edge_means, outer / sizes)
    return joined(inner, given * sizes)


def _rises(law: Law, line: Tensor, axis: Tensor, shaping: Tensor, slow: Tensor) -> Tensor:
    """From a subcell's primitives to those half a step ahead and behind, [m, 2, ...]."""
    allowed = guarded(law, line, axis, Shaping(*shaping), slow)
    return law.from_waves(
        line[:, REACH, None], edges(waves(law, line, axis), allowed), axis[:, None]
    )


def _states(law: Law, own: Tensor, rises: Tensor) -> Tensor:
    return law.to_conserved(keep_positive(law, own + rises, own))


def _states_on_axis(law: Law, line: Tensor, *rest: Tensor) -> Tensor:
    return _states(law, line[:, REACH, None], _rises(law, line, *rest))


def _states_askew(law: Law, weights: Tensor, rises: Tensor, own: Tensor) -> Tensor:
    return _states(law, own[:, None, None], mixed(weights, rises))


def _further_in(stencil: Stencil) -> Tensor:
    """A mean that lies askew would carry a shock along an open side."""
    lattice, means = stencil.lattice, stencil.edge_means
    if not (lattice.parts.is_skewed and lattice.faces.kinds):
        return means
    own = stencil.own[:, None, lattice.on_faces]
    steps = stencil.nearest.flatten(1, 2)[:, :, None, lattice.on_faces] - own[:, None]
    return each(stencil.law.to_conserved, own + (stencil.cells.inwards * steps).sum(1), axes=3)


def _flux(
    law: Law,
    riemann: Riemann,
    behind: Tensor,
    ahead: Tensor,
    normal: Tensor,
    size: Tensor,
    *shares: Tensor,
) -> Tensor:
    flux = riemann(behind, ahead, normal)
    if shares:
        share = torch.maximum(*shares)
        flux = torch.where(
            share == 0, flux, flux + share * (rusanov(law, behind, ahead, normal) - flux)
        )
    return flux * size
