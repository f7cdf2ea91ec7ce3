"""The blended step. Its unknowns are subcell means, which move by fluxes through the subfaces.

Each flux is a mix of DG's and of a Riemann solver's between reconstructed states, and is shared by
both sides. So with no blend it is the DG method, and with any blend it conserves.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from dgav.dg.boundary import FaceKind, Faces
from dgav.dg.constants import Constants
from dgav.dg.grid import Cells, Grid
from dgav.dg.limiter import toward_mean
from dgav.dg.method import Method
from dgav.dg.part import Part
from dgav.dg.scheme import Driver, Scheme, View
from dgav.dg.space import Space
from dgav.dg.stability import face_share, step_constants
from dgav.dg.subcells.blending import Blending
from dgav.dg.subcells.guards import cliff, positive_rows
from dgav.dg.subcells.presentation import Presentation
from dgav.dg.subcells.profile import Subcells
from dgav.dg.subcells.reconstruction import Shaping
from dgav.dg.subcells.start import starting_subcells
from dgav.dg.subcells.subdivision import subdivision
from dgav.dg.subcells.subgrid import Subgrids
from dgav.dg.subcells.transfer import Transfer
from dgav.dg.subcells.volumes import Controls, subface_fluxes
from dgav.errors import InputError
from dgav.fusion import Compiler
from dgav.mesh import INTERVAL, QUADRILATERAL, TRIANGLE, Shape
from dgav.physics import Field, Forcing, Law

# The share of DG's stable step, by dimension. Where wave speeds grow within a step, the finite
# volumes have taken over; but in 1D steps are cheap, and a longer one blurs colliding shocks.
_SAFETY = {1: 0.7, 2: 0.9}
# The largest Courant number over a subcell's pitch. Only at low degrees does DG allow more.
_COURANT = {INTERVAL: 0.8, QUADRILATERAL: 0.4, TRIANGLE: 0.5}


def suits_subcells(method: Method, law: Law | None = None) -> bool:
    """Whether the blended scheme can serve a problem, and heed all of `method`."""
    is_viscous = law is not None and law.is_viscous
    return method.diffusion == Method.diffusion and not method.steady and not is_viscous


class BlendedScheme(Scheme):
    """A sensor sees subcell means [m, S, K], and returns stacked `Controls`, [..., A, S, K]."""

    def __init__(
        self,
        law: Law,
        method: Method,
        kinds: Iterable[FaceKind],
        compiler: Compiler,
        viscous: bool = False,
        shape: Shape | None = None,
        forcing: Forcing | None = None,
    ) -> None:
        if not suits_subcells(method, law):
            raise InputError(
                "A model with subcells has no artificial viscosity for the key diffusion to "
                "discretise, and serves neither a viscous flux nor time.steady. "
                "Use viscosity.model=default, or train network=invariant."
            )
        super().__init__(law, method, kinds, compiler, False, shape, forcing)
        self.parts = parts = subdivision(self.calculus.element)
        self.make = make = Constants(method.torch_dtype, method.torch_device)
        # A subcell's own mean is as far in as finite volumes need to look.
        self.subfaces = Faces(
            law, frozenset(replace(k, further_in=False) for k in self.faces.kinds)
        )
        rows = max((len(kind.defaults(law)) for kind in self.faces.kinds), default=0)
        self.subgrid = Subgrids(parts, max(1, rows), make)
        self.transfer, self._blending = Transfer(parts, make), Blending(parts, make)
        self._presentation = Presentation(self.subfaces, parts, self.transfer, make)
        self._fluxes = compiler.sparse(
            partial(subface_fluxes, self.subfaces, self.operator.numerical_flux)
        )
        self._slopes = compiler.sparse(self._presentation.slopes)
        self._needed = compiler(self._cellwise_needed)
        self._view = compiler(self._cellwise_view)

    @staticmethod
    def default_flux(law: Law) -> str:
        return law.sharpest_flux

    @staticmethod
    def step_constants(shape: Shape, method: Method) -> tuple[float, float]:
        advective, k = step_constants(shape, method, _SAFETY[shape.dimension])[0], method.degree
        return method.cfl or min(advective, _COURANT[shape] * k**2 / (k + 1)), math.inf

    @staticmethod
    def start(space: Space, nodal: Tensor, field: Field | None = None) -> Subcells:
        return starting_subcells(space, nodal, field)

    def view(self, cells: Cells, unknowns: Tensor, controls: Tensor) -> View:
        blend = controls[0].amax(0)
        needed = blend.detach().flatten()
        slopes = self._slopes(self.subgrid(cells), needed, unknowns.flatten(-2))
        slopes = slopes.unflatten(-1, blend.shape)
        slopes, polynomial, nodal, viscosity = self._view(cells, unknowns, slopes, blend)
        return View(nodal, viscosity, Subcells(unknowns, slopes, blend, polynomial, nodal))

    def retreat(self, grid: Grid, controls: Tensor, lost: Tensor) -> Tensor:
        """Take the first-order scheme in the lost cells and beside them."""
        one = torch.ones_like(Controls.of(controls).shaping.sharpness)
        first_order = Controls(one[0], Shaping(0 * one, one, 0 * one)).stacked()
        return torch.where(grid.smooth(lost).amax(0) > 0, first_order, controls)

    def limits(self, cells: Cells, u: Tensor, controls: Tensor, bound: Tensor) -> Tensor:
        return super().limits(cells, u, controls[0, 0], bound)  # a NaN in the rest spreads to u

    def polynomial(self, cells: Cells, means: Tensor) -> Tensor:
        """The nodal values that the means fix, made positive so that a flux can be taken."""
        nodal = self.transfer.polynomial(means, _weights(cells))
        if not self.law.positive:
            return nodal
        mean = self.transfer.cell_mean(means, _weights(cells))
        return toward_mean(self.law, nodal, mean, self.operator.points(cells))[0]

    def traces(self, cells: Cells, u: Tensor) -> tuple[Tensor, Tensor]:
        """The subcell means inside and outside each segment of each face."""
        inside, mean = u[:, self._blending.on_faces], u.mean(1)[:, None, None]
        return inside, self.faces.outside(cells, inside, mean)

    def cliffs(self, cells: Cells, means: Tensor) -> Tensor:
        """1 where a positive variable falls so far in or beside a cell that DG is useless, [K]."""
        law = self.law
        if not law.positive:
            return torch.zeros_like(cells.height)
        own = positive_rows(law, law.to_primitive(means))
        extremes = torch.stack([own.amin(1), own.amax(1)])
        low, high = torch.cat([cells.neighbours(extremes), extremes[:, :, None]], 2)
        if self.faces.kinds:
            given = self.faces.given_state(cells, means[:, self._blending.on_faces])
            given = positive_rows(law, law.to_primitive(given)).flatten(1, 2)
            low, high = torch.cat([low, given], 1), torch.cat([high, given], 1)
        return cliff(low.amin(1), high.amax(1))

    def _needed_share(self, cells: Cells, inside: Tensor, outside: Tensor) -> Tensor | float:
        if self.method.cfl or self.shape == INTERVAL:
            return 1.0
        crossing = self.law.normal_speed(inside, outside, cells.normals).amax(0)
        fastest = self.law.speed_between(inside, outside).amax((0, 1))
        speeds = torch.where(fastest > 0, crossing / fastest, 1.0).clamp_max(1)
        return face_share(self.shape, speeds * cells.face_scale / cells.face_scale.amax(0))

    def _driver(self, cells: Cells, controls: Tensor, part: Part) -> Driver:
        needed = part.without_ghosts(self._needed(cells, controls[0].detach()))
        by_subcell = controls.flatten(-2)

        def drive(cells: Cells, u: Tensor) -> tuple[Tensor, ...]:
            fluxes = self._fluxes(self.subgrid(cells), needed.flatten(), u.flatten(-2), by_subcell)
            return needed, *(flux.view(*flux.shape[:-1], *needed.shape) for flux in fluxes)

        return drive

    def _cellwise_needed(self, cells: Cells, blend: Tensor) -> Tensor:
        """Not zero in the subcells [S, K] of a cell that has any blend, and of its neighbours."""
        own = blend.amax((0, 1))
        return torch.stack([own + cells.neighbours(own).sum(0)] * blend.shape[1])

    def _slope(self, cells: Cells, u: Tensor, *drivers: Tensor) -> Tensor:
        needed, of_volumes, left_to_dg = drivers
        needed, blending, transfer = needed[0] != 0, self._blending, self.transfer
        mix = torch.where(needed, of_volumes, 0.0), torch.where(needed, left_to_dg, 1.0)
        polynomial = self.polynomial(cells, u)
        flux, face_flux = self.operator.inviscid_fluxes(cells, polynomial)
        face_flux = cells.face_shares(face_flux)
        segments, mixed_flux = blending.faces(face_flux, *mix)
        face_flux = torch.where(needed, mixed_flux, face_flux)
        of_dg = transfer.to_integrals @ self.calculus.divergence(flux, face_flux)
        outflow = torch.where(needed, blending.outflow(of_dg, segments, *mix), of_dg)
        slope = outflow / -transfer.areas(_weights(cells))
        if not (source := self.operator.source):
            return slope
        # Across a jump the polynomial swings, so there a source reads each subcell's own mean.
        means = partial(transfer.means, weights=_weights(cells))
        smooth, share = means(source(cells, polynomial)), mix[1].flatten(0, -2).amin(0)
        rough = torch.where(share < 1, source.at_means(cells, u, means), smooth)
        return slope + rough + share * (smooth - rough)

    def _limit(self, cells: Cells, new: Tensor, old: Tensor) -> tuple[Tensor, Tensor]:
        return toward_mean(self.law, new, self.transfer.cell_mean(new, _weights(cells)), guide=old)

    def _cellwise_view(
        self, cells: Cells, means: Tensor, slopes: Tensor, blend: Tensor
    ) -> tuple[Tensor, ...]:
        slopes = torch.where(blend > 0, slopes, 0.0)
        polynomial = self.transfer.polynomial(means, _weights(cells))
        nodal = self._presentation.nodal(means, slopes, blend, polynomial, _weights(cells))
        # What the first-order scheme would have, times the share of the finite volumes.
        viscosity = 0.5 * blend.mean(0) * self.cell_speed(means) * cells.height * self.parts.pitch
        return slopes, polynomial, nodal, torch.stack([viscosity] * len(self.shape.corners))


def _weights(cells: Cells) -> Tensor | None:
    return cells.weights if cells.mapped else None
