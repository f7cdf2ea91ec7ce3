"""The finite volumes: the flux through each subface between reconstructed states."""

from typing import NamedTuple

import torch
from torch import Tensor

from dgav.dg.boundary import Faces
from dgav.dg.subcells.guards import guarded
from dgav.dg.subcells.reconstruction import REACH, Shaping, edges
from dgav.dg.subcells.stencil import Stencil, by_subface, keep_positive, mixed
from dgav.dg.subcells.subgrid import Subgrid
from dgav.physics.numerical_fluxes import NumericalFlux, rusanov


class Controls(NamedTuple):
    """What a model sets for one step. Between sensor and step they are one tensor."""

    blend: Tensor  # [A, ...]: the share of the finite volumes along each axis
    shaping: Shaping

    def stacked(self) -> Tensor:
        """As [1 + 3 waves, A, ...]."""
        return torch.cat([self.blend[None], *self.shaping])

    @staticmethod
    def of(stacked: Tensor) -> "Controls":
        """The inverse of `stacked`."""
        return Controls(stacked[0], Shaping(*stacked[1:].unflatten(0, (3, -1))))


def subface_fluxes(
    faces: Faces, numerical_flux: NumericalFlux, subgrid: Subgrid, means: Tensor, controls: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the outflow [m, F, N] over the cell's measure, and what is left to DG, [F, N]."""
    law, stencil = faces.law, Stencil(faces, subgrid, means, REACH)
    blend, shaping = Controls.of(controls)
    shaping, share = guarded(stencil, shaping)
    rises = stencil.from_waves(edges(stencil.waves, shaping))
    rises = by_subface(*rises.unbind(1))
    further_in = means[:, None]
    if subgrid.skewed:
        if faces.kinds:  # a mean that lies askew would carry a shock along an open side
            further_in = further_in + mixed(subgrid.inwards, stencil.neighbours - further_in)
        rises = mixed(subgrid.to_subfaces, rises)
    inside = law.to_conserved(keep_positive(law, stencil.own + rises, stencil.own))
    states = inside[:, None], stencil.outside(inside, further_in)[:, None]
    flux = numerical_flux(law, *states, subgrid.normals)
    if share is not None and numerical_flux is not rusanov:
        safer = flux + share * (rusanov(law, *states, subgrid.normals) - flux)
        flux = torch.where(share == 0, flux, safer)
    flux = faces.boundary_flux(stencil.cells, states[0], means[:, None, None], flux)
    left_to_dg = by_subface(1 - blend, 1 - blend)
    return flux[:, 0] * subgrid.sizes, left_to_dg * subgrid.across(left_to_dg)
