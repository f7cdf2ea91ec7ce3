"""The blended step. Its unknowns are subcell means, which move by fluxes through their edges.

    d mean / dt = (flux at the left edge - flux at the right edge) / width

DG has this form (Vilar, 2019). Inside a cell, each flux is a mix of DG's and of a Riemann solver's
between reconstructed states. On a face, the states themselves are mixed, so both cells find the
same flux. With no blend it is the plain DG method, and with any blend it conserves.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.dg.boundary import FaceKind
from dgav.dg.grid import Cells, Grid
from dgav.dg.limiter import limit, toward_mean
from dgav.dg.method import Method
from dgav.dg.scheme import Scheme, View
from dgav.dg.space import Space
from dgav.dg.stability import step_constants
from dgav.dg.subcells.profile import Subcells, conservative
from dgav.dg.subcells.reconstruction import REACH, Shaping, edges
from dgav.dg.subcells.start import starting_subcells
from dgav.dg.subcells.stencil import ends, rightward, wave_steps, with_halo
from dgav.dg.subcells.subdivision import subdivision
from dgav.errors import InputError
from dgav.fusion import Compiler
from dgav.mesh import Shape
from dgav.physics import Field, Law
from dgav.physics.slopes import monotonised_central

_COURANT = 0.8  # the most for a subcell; only at degree 1 does DG allow more
_THINNEST_EDGE = 0.1  # a positive variable at an edge, over its mean
# Where a positive variable falls to these fractions within reach of a cell, polynomials are of no
# use, whatever a model says: they begin to give way at the first, and are gone at the second.
_STEEP, _CLIFF = 0.1, 0.03


def suits_subcells(dimension: int, method: Method) -> bool:
    """Whether the blended scheme can serve a problem, and heed all of `method`."""
    return dimension == 1 and method.diffusion == Method.diffusion


class Controls(NamedTuple):
    """What a model sets for one step. Between sensor and step they are one tensor."""

    blend: Tensor  # [n, K]: the share of the finite volumes
    shaping: Shaping

    def stacked(self) -> Tensor:
        """As [1 + 3 waves, n, K]."""
        return torch.cat([self.blend[None], *self.shaping])

    @staticmethod
    def of(stacked: Tensor) -> "Controls":
        """The inverse of `stacked`."""
        return Controls(stacked[0], Shaping(*stacked[1:].unflatten(0, (3, -1))))


class BlendedScheme(Scheme):
    """For intervals. A sensor sees subcell means, and returns stacked `Controls`."""

    def __init__(
        self,
        law: Law,
        method: Method,
        kinds: Iterable[FaceKind],
        compiler: Compiler,
        viscous: bool = False,
        shape: Shape | None = None,
    ) -> None:
        if not suits_subcells(law.dimension, method):
            raise InputError(
                "A model with subcells is for 1D problems, and has no viscous term for the key "
                "diffusion to choose. Use viscosity.model=default, or train network=invariant."
            )
        super().__init__(law, method, kinds, compiler, False, shape)
        self.parts = parts = subdivision(method.degree + 1)
        index, offset = parts.locate(parts.nodes)
        (
            self._to_nodes,
            self._overlaps,
            self._offsets,
            self._weights,
            self._accumulate,
            self._pick,
        ) = (
            torch.tensor(matrix, dtype=method.torch_dtype, device=method.torch_device)
            for matrix in (
                parts.to_nodes,
                parts.overlaps,
                offset[:, None],
                parts.element.mass.sum(0)[:, None],
                parts.to_means.cumsum(0)[:-1] / parts.count,
                np.eye(parts.count)[index],
            )
        )
        self._view = compiler(self._cellwise_view)

    @staticmethod
    def default_flux(law: Law) -> str:
        return law.sharpest_flux

    @staticmethod
    def step_constants(shape: Shape, method: Method) -> tuple[float, float]:
        advective, k = step_constants(shape, method)[0], method.degree
        return method.cfl or min(advective, _COURANT * k**2 / (k + 1)), math.inf

    @staticmethod
    def start(space: Space, nodal: Tensor, field: Field | None = None) -> Subcells:
        return starting_subcells(space, nodal, field)

    def view(self, cells: Cells, unknowns: Tensor, controls: Tensor) -> View:
        slopes, blend, nodal, viscosity = self._view(cells, unknowns, controls)
        return View(nodal, viscosity, Subcells(unknowns, slopes, blend, nodal))

    def retreat(self, grid: Grid, controls: Tensor, lost: Tensor) -> Tensor:
        """Take the first-order scheme in the lost cells and beside them."""
        one = torch.ones_like(Controls.of(controls).shaping.sharpness)
        first_order = Controls(one[0], Shaping(0 * one, one, 0 * one)).stacked()
        return torch.where(grid.smooth(lost).amax(0) > 0, first_order, controls)

    def polynomial(self, cells: Cells, means: Tensor) -> Tensor:
        """The nodal values that the means fix, made positive so that a flux can be taken."""
        nodal = self._through(means)
        if not self.law.positive:
            return nodal
        return limit(self.law, self.calculus, nodal, self.operator.points(cells))[0]

    def traces(self, cells: Cells, u: Tensor) -> tuple[Tensor, Tensor]:
        """The subcell means inside and outside each face, [m, 1, 2, K]."""
        inside = ends(u)[:, None]
        return inside, self.faces.outside(cells, inside, inside)

    def _through(self, means: Tensor) -> Tensor:
        return means[:, :1] + self._to_nodes @ (means - means[:, :1])  # exact for a constant

    def _slope(self, cells: Cells, u: Tensor, controls: Tensor) -> Tensor:
        law, faces, operator, normal = self.law, self.faces, self.operator, rightward(cells)
        primitive = law.to_primitive(with_halo(faces, cells, u, REACH))
        blend, shaping = self._guarded(primitive, Controls.of(controls))
        right, left = self._edge_states(primitive, shaping, normal).unbind(1)

        polynomial, share = self.polynomial(cells, u), ends(blend)
        inside, mean = operator.inner_states(polynomial)
        inside = inside + share * (torch.stack([right[:, -1], left[:, 0]], 1)[:, None] - inside)
        mean = mean + share * (ends(u)[:, None] - mean)
        outside = faces.outside(cells, inside, mean)
        flux = operator.numerical_flux(
            law,
            torch.cat([outside[:, :, 1], right[:, :-1], inside[:, :, 0]], 1),
            torch.cat([inside[:, :, 1], left[:, 1:], outside[:, :, 0]], 1),
            normal,
        )
        outflow = torch.stack([flux[:, -1:], -flux[:, :1]], 2)
        outflow = faces.boundary_flux(cells, inside, mean, outflow)

        points = operator.points(cells)
        nodal_flux = cells.to_barycentric(points.project(law.flux(points.spread(polynomial))))
        divergence = operator.divergence(cells, nodal_flux, outflow)
        of_dg = cells.measure * (self._accumulate @ divergence) - outflow[:, :, 1]
        inner = flux[:, 1:-1] + (1 - blend[1:]) * (1 - blend[:-1]) * (of_dg - flux[:, 1:-1])
        flux = torch.cat([-outflow[:, :, 1], inner, outflow[:, :, 0]], 1)
        return (flux[:, :-1] - flux[:, 1:]) * (self.parts.count / cells.measure)

    def _guarded(self, primitive: Tensor, controls: Controls) -> Controls:
        """Overrule the model beside a cliff in a positive variable."""
        if not self.law.positive:
            return controls
        rows = torch.stack([primitive[self.law.primitives.index(n)] for n in self.law.positive])
        fall = (rows.amin(1) / rows.amax(1)).amin(0)
        danger = ((_STEEP - fall) / (_STEEP - _CLIFF)).clamp(0, 1)
        blend, shaping = controls
        shaping = shaping._replace(linearity=(1 - danger) * shaping.linearity)
        return Controls(blend + danger * (1 - blend), shaping)

    def _edge_states(self, primitive: Tensor, shaping: Shaping, normal: Tensor) -> Tensor:
        """The states at the right and the left edge of each subcell, [m, 2, n, K]."""
        law, own = self.law, primitive[:, None, REACH:-REACH]
        rises = edges(wave_steps(law, primitive, REACH, normal), shaping)
        states = own + law.from_waves(own, rises, normal[:, None])
        rows = [
            torch.maximum(state, _THINNEST_EDGE * mean) if name in law.positive else state
            for name, state, mean in zip(law.primitives, states, own, strict=True)
        ]
        return law.to_conserved(torch.stack(rows))

    def _limit(self, cells: Cells, new: Tensor, old: Tensor) -> tuple[Tensor, Tensor]:
        return toward_mean(self.law, new, new.mean(1, keepdim=True), guide=old)

    def _cellwise_view(self, cells: Cells, means: Tensor, controls: Tensor) -> tuple[Tensor, ...]:
        law, row = self.law, with_halo(self.faces, cells, means, REACH)
        blend = self._guarded(law.to_primitive(row), Controls.of(controls)).blend
        slopes = monotonised_central(means - row[:, 1:-3], row[:, 3:-1] - means)
        if law.positive:
            centre = means[:, None]
            both = toward_mean(law, centre + 0.5 * torch.stack([slopes, -slopes], 1), centre)[0]
            slopes = both[:, 0] - both[:, 1]
        mean, slope, share = (self._pick @ part for part in (means, slopes, blend))
        polynomial = self._through(means)
        nodal = polynomial + share * (mean + slope * self._offsets - polynomial)
        nodal = conservative(nodal, self._overlaps @ means, self._weights)
        if law.positive:
            nodal = toward_mean(law, nodal, means.mean(1, keepdim=True), guide=means)[0]
        # What the first-order scheme would have, times the share of the finite volumes.
        viscosity = 0.5 * blend.mean(0) * self.cell_speed(means) * cells.measure / self.parts.count
        return slopes, blend, nodal, torch.stack([viscosity, viscosity])
