"""Friction between subcells, for cells in which density or pressure falls tenfold and more.

There the polynomial's temperature swings, and its heat flux would drain the cold side of a strong
shock. A flux from the difference of two means always runs downhill. It knows no gradient along the
subface, and so is used nowhere else.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import Law, NavierStokes
from dgav.scheme.subcells.guards import extremes, near_vacuum
from dgav.scheme.unknowns import Means
from dgav.space import Cells
from dgav.space.subgrid import joined


class Differences(NamedTuple):
    """The finite volumes' part."""

    share: Tensor  # [K]
    face_share: Tensor  # [faces, K]: the same from both sides
    needed: Tensor  # [K]: whether any face has a share
    flux: Tensor  # [m, U, K]: g along each subface's normal
    hoop: Tensor | None  # [S, K]: the stress around an axis

    def mixed(self, share: Tensor, of_dg: Tensor, own: Tensor) -> Tensor:
        """One condition for all uses lets a kernel skip the work that they have in common."""
        mixed = each(lambda a, b, s: a + s * (b - a), of_dg, own, share, axes=share.ndim)
        return torch.where(self.needed, mixed, of_dg)


class SubcellFriction:
    """Mixes these fluxes into DG's, such that each face has one flux."""

    def __init__(self, unknowns: Means) -> None:
        self._unknowns, self._lattice, self._law = unknowns, unknowns.lattice, unknowns.law

    def differences(self, cells: Cells, u: Tensor) -> Differences:
        """A kernel finds the fluxes only where they have a share."""
        lattice, law = self._lattice, self._law
        share = near_vacuum(*extremes(law, cells, each(law.to_primitive, u)))
        face_share = torch.maximum(share, cells.neighbours(share))
        needed = face_share.amax(0) > 0

        volumes = self._unknowns.transfer.areas(cells.mapped_weights) * cells.measure
        is_round = self._unknowns.turns and isinstance(law, NavierStokes)
        wider = [u[-2] / u[0] * cells.opening[-1] * cells.measure / volumes] if is_round else []
        # The last row is, over a subface's area, the way from a centre to that subface.
        reach = volumes * law.dimension / len(lattice.parts.directions)
        packed = lattice.in_all_directions(torch.cat([u, torch.stack([*wider, reach])]))
        behind, ahead = lattice.sides(packed, cells.across(lattice.outer(packed)))
        middle, count = 0.5 * (behind + ahead), len(u)
        change = each(partial(_change, law), behind[:count], ahead[:count], only=needed)

        border, edge, faces = lattice.border(cells), lattice.split(behind[:count])[1], lattice.faces
        if faces.kinds:
            values = each(law.viscous_variables, edge, axes=3, only=needed)
            inner, outer = lattice.split(change)
            given = faces.boundary_change(border, edge, edge, values, law.viscous_variables, outer)
            change = joined(inner, given)
        normals, sizes = map(lattice.by_subface, (cells.subface_normals, cells.subface_sizes))
        slope = change * (sizes * cells.measure / middle[-1])
        seen = behind[:count], ahead[:count], slope, normals, *middle[count:-1]
        flux = each(partial(_flux, law), *seen, only=needed)
        inner, outer = lattice.split(flux)
        flux = joined(inner, faces.boundary_friction(border, edge, edge, outer, outer))
        if not (wider and isinstance(law, NavierStokes)):
            return Differences(share, face_share, needed, flux, None)
        # Each side of a subface sees the same change, but with the opposite normal.
        gradient = lattice.around(normals[:, None] * change * sizes).sum(-3)
        gradient = gradient * cells.measure / volumes
        hoop = each(partial(law.hoop_stress, turns=self._unknowns.turns), u, gradient, *wider)
        return Differences(share, face_share, needed, flux, hoop)

    def segments(self, cells: Cells, found: Differences, of_dg: Tensor) -> Tensor:
        """The integral of g over the segments of the faces, given DG's."""
        return found.mixed(found.face_share, of_dg, self._integrals(cells, found)[1].sum(1))

    def face_flux(self, found: Differences, of_dg: Tensor) -> Tensor:
        """g along the faces' normals, given DG's. A segment stands for the node in it."""
        return found.mixed(found.face_share, of_dg, self._lattice.split(found.flux)[1].mean(1))

    def outflow(self, cells: Cells, found: Differences, of_dg: Tensor, segments: Tensor) -> Tensor:
        """Given DG's outflow with these `segments`."""
        lattice, (inner, outer) = self._lattice, self._integrals(cells, found)
        integrals = joined(inner, (segments / outer.shape[1])[:, None].expand_as(outer))
        own = each(
            lambda flux, sign: -(sign * flux).sum(1), lattice.around(integrals), lattice.signs
        )
        if found.hoop is not None:
            own = own + self._law.in_momentum(found.hoop * cells.opening[-1])
        return found.mixed(found.share, of_dg, own)

    def _integrals(self, cells: Cells, found: Differences) -> tuple[Tensor, Tensor]:
        return self._lattice.split(found.flux * self._lattice.by_subface(cells.subface_sizes))


def _change(law: Law, behind: Tensor, ahead: Tensor) -> Tensor:
    return 0.5 * (law.viscous_variables(ahead) - law.viscous_variables(behind))


def _flux(
    law: Law, behind: Tensor, ahead: Tensor, slope: Tensor, normal: Tensor, *wider: Tensor
) -> Tensor:
    u = law.to_conserved(0.5 * (law.to_primitive(behind) + law.to_primitive(ahead)))
    normal = normal[:, None]
    return (law.viscous_flux(u, normal * slope, *wider) * normal).sum(0)
