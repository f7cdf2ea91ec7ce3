"""The DG term of div f(u): the law's flux within the cells, and the numerical flux between them."""

from functools import partial, reduce

import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import numerical_flux_for
from dgav.scheme.method import Control, Method
from dgav.scheme.stability import step_constants
from dgav.scheme.term import Term
from dgav.scheme.unknowns import Unknowns
from dgav.space import Cells, Grid
from dgav.space.geometry import transform
from dgav.space.points import NODES


class Advection(Term):
    """The inviscid flux."""

    def __init__(self, unknowns: Unknowns, method: Method, control: Control) -> None:
        self._unknowns, self._faces, self._law = unknowns, unknowns.faces, unknowns.law
        self.numerical_flux = partial(
            numerical_flux_for(method.numerical_flux, self._law), self._law
        )
        constant = step_constants(unknowns.calculus.element.shape, method, control)[0]
        self.stiffness = method.degree**2 / constant
        """What a unit of speed over height adds to one over the stable step."""

    def outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        face_flux = self.face_outflow(cells, u, nodal, controls)
        return reduce(
            torch.add, self.outflows(cells, nodal, self._unknowns.divergence.on_faces(face_flux))
        )

    def face_outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        return cells.face_shares(self.face_flux(cells, nodal))

    def step_rate(self, cells: Cells, u: Tensor, controls: Tensor) -> Tensor:
        speed = self._unknowns.patch_speed(u, *self._unknowns.traces(cells, u))
        return speed * self.stiffness / cells.height

    def left_to_dg(self, cells: Cells, controls: Tensor) -> Tensor | None:
        """The share [S, K] of DG in each subcell, if there are subcells."""
        return None

    def retreat(self, grid: Grid, controls: Tensor, lost: Tensor) -> Tensor:
        """Safer controls for a second try. A viscous flux can drain a cell in any short step."""
        return grid.without(controls, lost)

    def outflows(self, cells: Cells, nodal: Tensor, face_flux: Tensor) -> list[Tensor]:
        """The outflow by factor of the cell, given that of the faces as a `Divergence` takes it."""
        unknowns, points = self._unknowns, self._unknowns.points(cells)
        metric = cells.point_metric if cells.mapped else cells.metric[:, :, None]
        if cells.mapped and points is NODES:
            # Only its projection leaves a uniform flux no divergence.
            metric = unknowns.quadrature.project(metric)
        flux = each(lambda u, m: transform(m, self._law.flux(u)), points.spread(nodal), metric)
        return unknowns.divergences[points.exactness].by_factor(flux, face_flux)

    def face_flux(self, cells: Cells, nodal: Tensor) -> Tensor:
        """The outflow at the nodes of the faces, per unit of their measure."""
        faces, (inside, mean) = self._faces, self._unknowns.inner_states(nodal)
        outside = faces.outside(cells, inside, mean)
        collocated = partial(each, self.numerical_flux, inside, outside, cells.normals, axes=2)
        if self._unknowns.points(cells) is NODES or len(cells.metric) == 1:
            flux = collocated()
        else:
            # A boundary's rule holds at the nodes only. Between them a mirror image would let mass
            # through a curved wall, and data with a jump could have a negative pressure.
            flux = self._projected(cells, inside, cells.across(inside))
            flux = faces.on_boundary(cells, collocated(), flux) if faces.kinds else flux
        return faces.boundary_flux(cells, inside, mean, flux)

    def _projected(self, cells: Cells, inside: Tensor, outside: Tensor) -> Tensor:
        points = self._unknowns.points(cells)
        states = points.spread_trace(torch.stack([inside, outside])).unbind()
        if not cells.mapped:
            return points.project_trace(each(self.numerical_flux, *states, cells.normals, axes=2))

        def flux(inside: Tensor, outside: Tensor, area: Tensor) -> Tensor:
            stretch = area.square().sum(0).sqrt()
            return stretch * self.numerical_flux(inside, outside, area / stretch)

        # The product is a polynomial, and its factors are not.
        areas = points.spread_trace(cells.stretch * cells.normals)
        return points.project_trace(each(flux, *states, areas, axes=2)) / cells.stretch
