"""The term of div f(u) on subcells, whose means move by fluxes through the subfaces.

Each flux is a mix of DG's and of the finite volumes', and is shared by both sides. So with no blend
this is the DG method, and with any blend it conserves. On a face of the cell both have a flux.
Inside it DG has only a rate, and its fluxes are taken to be the finite volumes' plus the smallest
that make up the difference (Vilar and Abgrall, 2024). Those are the steps of a potential.
"""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from dgav.fusion import each
from dgav.mesh import INTERVAL
from dgav.scheme.advection import Advection
from dgav.scheme.method import Control, Method
from dgav.scheme.stability import face_share
from dgav.scheme.subcells.reconstruction import Shaping
from dgav.scheme.subcells.volumes import Controls, subface_fluxes
from dgav.scheme.unknowns import Means, Unknowns
from dgav.space import Cells, Grid
from dgav.space.subgrid import joined


class _Fluxes(NamedTuple):
    own: Tensor  # [K]: the largest blend in the cell
    is_near: Tensor  # [K]: whether it or a neighbour has any
    shares: Tensor  # [U, K]: of DG
    of_volumes: Tensor  # [m, U, K]
    segments: Tensor  # [m, Nfp, faces, K]: the mix on the cell's faces


class Blend(Advection):
    """Its controls are stacked `Controls`."""

    def __init__(self, unknowns: Unknowns, method: Method, control: Control) -> None:
        super().__init__(unknowns, method, control)
        assert isinstance(unknowns, Means)
        self._lattice, make, element = unknowns.lattice, unknowns.make, unknowns.calculus.element
        parts = self._lattice.parts
        self._weights = self._lattice.signs * make.real(parts.share[..., None])
        self._follows_waves = not method.cfl and element.shape != INTERVAL

    def outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        lattice, found = self._lattice, self._fluxes(cells, u, nodal, controls)
        of_dg = self.outflows(cells, nodal, found.segments)
        inner, outer = lattice.split(found.of_volumes)
        fluxes = lattice.around(joined(inner, found.segments[:, None].expand_as(outer)))
        plain = each(lattice.by_factor, fluxes, self._weights)
        sides = lattice.potential(torch.stack(of_dg, 1) - plain)
        seen, whole = (plain, *sides, lattice.around(found.shares)), reduce(torch.add, of_dg)
        return torch.where(found.is_near, each(_mixed, *seen, whole, found.own[None]), whole)

    def face_outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        segments = self._fluxes(cells, u, nodal, controls).segments
        return self._unknowns.divergence.from_faces(segments)

    def _fluxes(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> _Fluxes:
        lattice, (blend, shaping) = self._lattice, Controls.of(controls)
        own, shares = blend.amax((0, 1)), self._shares(cells, blend)
        nearness = own + cells.neighbours(own).sum(0)
        is_near = nearness > 0
        inner_shares, outer_shares = lattice.split(shares)
        share = outer_shares.mean(0)
        wanted = joined(own.expand_as(inner_shares), (1 - share).expand_as(outer_shares))
        fluxes = subface_fluxes(lattice, self.numerical_flux, cells, u, shaping, nearness, wanted)
        of_dg = self._unknowns.divergence.on_faces(super().face_outflow(cells, u, nodal, controls))
        mixed = share * of_dg + (1 - share) * lattice.split(fluxes)[1].sum(1)
        return _Fluxes(own, is_near, shares, fluxes, torch.where(is_near, mixed, of_dg))

    def step_rate(self, cells: Cells, u: Tensor, controls: Tensor) -> Tensor:
        rate = super().step_rate(cells, u, controls)
        if not self._follows_waves:
            return rate
        # Only a share of it, since the fastest wave does not cross every face.
        traces = self._unknowns.traces(cells, u)
        crossing = each(self._law.normal_speed, *traces, cells.normals, axes=2).amax(0)
        fastest = each(self._law.speed_between, *traces, axes=2).amax((0, 1))
        speeds = torch.where(fastest > 0, crossing / fastest, 1.0).clamp_max(1)
        outflows = speeds * cells.face_scale / cells.face_scale.amax(0)
        return rate * face_share(self._lattice.parts.shape, outflows)

    def left_to_dg(self, cells: Cells, controls: Tensor) -> Tensor:
        return self._lattice.around(self._shares(cells, Controls.of(controls).blend)).amin(0)

    def retreat(self, grid: Grid, controls: Tensor, lost: Tensor) -> Tensor:
        """Take the first-order scheme in the lost cells and beside them."""
        one = torch.ones_like(Controls.of(controls).shaping.sharpness)
        first_order = Controls(one[0], Shaping(0 * one, one, 0 * one)).stacked()
        return torch.where(grid.smooth(lost).amax(0) > 0, first_order, controls)

    def _shares(self, cells: Cells, blend: Tensor) -> Tensor:
        """What is left to DG on each subface, [U, K]."""
        behind, ahead = self._lattice.both_sides(cells, blend)
        return (1 - behind) * (1 - ahead)


def _mixed(
    plain: Tensor, near: Tensor, far: Tensor, shares: Tensor, of_dg: Tensor, own: Tensor
) -> Tensor:
    return torch.where(own > 0, plain.sum(1) + (shares * (near - far)).sum(1), of_dg)
