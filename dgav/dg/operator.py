"""The right-hand side of du/dt = -div(f(u) - g(u, grad u) - mu grad u) + s.

The artificial viscous term is the first of Bassi and Rebay (br1: the weak gradient with central
traces, and the central trace of mu times it) or the symmetric interior penalty (sipg).

A mapped cell divides by its Jacobian J at quadrature points, and projects. That is the
weight-adjusted mass matrix of Chan, Hewett and Warburton: symmetric, positive, and exact on
straight quadrilaterals.
"""

import torch
from torch import Tensor

from dgav.dg.boundary import Faces
from dgav.dg.calculus import Calculus
from dgav.dg.flux_points import Nodes, Quadrature, over_integrates
from dgav.dg.grid import Cells, transform
from dgav.dg.method import Method
from dgav.dg.source_term import SourceTerm
from dgav.dg.viscous_term import ViscousTerm
from dgav.physics import Forcing, numerical_flux_for


class Operator:
    """The spatial discretisation, for states [m, Np, K] and viscosities [corners, K]."""

    def __init__(
        self,
        faces: Faces,
        calculus: Calculus,
        method: Method,
        viscous: bool,
        forcing: Forcing | None = None,
    ) -> None:
        self._faces, self._calculus, self._method = faces, calculus, method
        self.numerical_flux = numerical_flux_for(method.numerical_flux, faces.law)
        self._viscous = viscous
        element, self._nodes = calculus.element, Nodes()
        self._quadrature, self._mass_points = (
            Quadrature(element, exactness, method.torch_dtype, method.torch_device)
            for exactness in (element.flux_exactness, element.mass_exactness)
        )
        self._friction = ViscousTerm(faces, calculus, method) if faces.law.is_viscous else None
        self.source = SourceTerm(faces.law, forcing, self._mass_points) if forcing else None

    def points(self, cells: Cells) -> Nodes:
        """Where the inviscid flux is evaluated."""
        if over_integrates(self._method.flux_points, self._calculus.element, cells.mapped):
            return self._quadrature
        return self._nodes

    def __call__(self, cells: Cells, u: Tensor, viscosity: Tensor) -> Tensor:
        faces, points = self._faces, self.points(cells)
        inside, mean = self.inner_states(u)
        outside = faces.outside(cells, inside, mean)
        flux = faces.law.flux(points.spread(u))
        face_flux = self._face_flux(cells, inside, outside)
        viscous_flux = None
        if self._viscous:
            term = self._br1 if self._method.diffusion == "br1" else self._sipg
            change = faces.trace_change(cells, inside, mean, outside)
            viscous_flux, own_share = term(cells, u, self._calculus.at_nodes(viscosity), change)
            face_flux = face_flux - faces.shared_flux(cells, own_share)
        face_flux = faces.boundary_flux(cells, inside, mean, face_flux)
        if self._friction:
            physical, outflow = self._friction.fluxes(cells, u, mean)
            viscous_flux = physical if viscous_flux is None else viscous_flux + physical
            face_flux = face_flux - outflow
        rate = -self.divergence(cells, self._local_flux(cells, flux, viscous_flux), face_flux)
        return rate + self.source(cells, u) if self.source else rate

    def outflow(self, cells: Cells, u: Tensor) -> Tensor:
        """The flux out of the faces per unit of their measure, with no artificial viscosity."""
        faces, (inside, mean) = self._faces, self.inner_states(u)
        flux = self._face_flux(cells, inside, faces.outside(cells, inside, mean))
        flux = faces.boundary_flux(cells, inside, mean, flux)
        return flux - self._friction.fluxes(cells, u, mean)[1] if self._friction else flux

    def inviscid_fluxes(self, cells: Cells, u: Tensor) -> tuple[Tensor, Tensor]:
        """The flux within the cells and out of their faces, as `divergence` takes them."""
        faces, (inside, mean) = self._faces, self.inner_states(u)
        face_flux = self._face_flux(cells, inside, faces.outside(cells, inside, mean))
        flux = self._local_flux(cells, faces.law.flux(self.points(cells).spread(u)), None)
        return flux, faces.boundary_flux(cells, inside, mean, face_flux)

    def inner_states(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """What `Faces` needs of a state: its trace, and its mean [m, 1, 1, K]."""
        inside = self._calculus.trace(u)
        return inside, self._calculus.mean(u)[:, None, None] if self._faces.kinds else inside

    def divergence(self, cells: Cells, flux: Tensor, face_flux: Tensor) -> Tensor:
        """The weak divergence of a flux as `Cells.to_barycentric` gives it, with its outflow."""
        weighted = self._calculus.divergence(flux, cells.face_shares(face_flux))
        if not cells.mapped:
            return weighted
        return self._mass_points.project(
            cells.inverse_jacobian * self._mass_points.spread(weighted)
        )

    def _local_flux(self, cells: Cells, flux: Tensor, viscous_flux: Tensor | None) -> Tensor:
        """Join the inviscid flux at the points and the viscous one at the nodes."""
        points = self.points(cells)
        if cells.mapped:
            metric = cells.point_metric
            if points is self._nodes:  # only its projection leaves a uniform flux no divergence
                metric = self._quadrature.project(metric)
            flux = points.project(transform(metric, flux))
            return flux if viscous_flux is None else flux - cells.to_barycentric(viscous_flux)
        flux = points.project(flux)
        return cells.to_barycentric(flux if viscous_flux is None else flux - viscous_flux)

    def _face_flux(self, cells: Cells, inside: Tensor, outside: Tensor) -> Tensor:
        """The inviscid outflow at the nodes of the faces, per unit of their measure."""
        law, points = self._faces.law, self.points(cells)
        if points is self._nodes:
            return self.numerical_flux(law, inside, outside, cells.normals)
        straight_simplices = self._calculus.element.shape.is_simplex and not cells.mapped
        if straight_simplices or not self._faces.kinds:
            return self._projected_flux(cells, inside, outside)
        # A boundary's rule holds at the nodes only. Between them a mirror image would let mass
        # through a curved wall, and data with a jump could have a negative pressure.
        boundary = cells.boundary_kind > 0
        projected = self._projected_flux(cells, inside, torch.where(boundary, inside, outside))
        collocated = self.numerical_flux(law, inside, outside, cells.normals)
        return torch.where(boundary, collocated, projected)

    def _projected_flux(self, cells: Cells, inside: Tensor, outside: Tensor) -> Tensor:
        law, points = self._faces.law, self._quadrature
        states = points.spread_trace(inside), points.spread_trace(outside)
        if not cells.mapped:
            return points.project_trace(self.numerical_flux(law, *states, cells.normals))
        # The product is a polynomial, and its factors are not.
        normals = points.spread_trace(cells.stretch * cells.normals)
        stretch = normals.square().sum(0).sqrt()
        flux = stretch * self.numerical_flux(law, *states, normals / stretch)
        return points.project_trace(flux) / cells.stretch

    def _br1(self, cells: Cells, u: Tensor, mu: Tensor, change: Tensor) -> tuple[Tensor, Tensor]:
        flux = mu * cells.to_physical(self._calculus.gradient(u, change))
        return flux, self._outward(cells, flux)

    def _sipg(self, cells: Cells, u: Tensor, mu: Tensor, change: Tensor) -> tuple[Tensor, Tensor]:
        calculus = self._calculus
        flux = mu * cells.to_physical(calculus.gradient(u))
        weighted = calculus.trace(mu) * change
        scale = cells.face_scale
        if cells.mapped:
            scale = scale * cells.stretch / calculus.trace(cells.jacobian)
        penalty = 2 * self._method.penalty * calculus.degree**2 * scale * weighted
        symmetry = cells.to_physical(calculus.lift_normal(weighted))
        return flux + symmetry, self._outward(cells, flux) + penalty

    def _outward(self, cells: Cells, flux: Tensor) -> Tensor:
        return (self._calculus.trace(flux) * cells.normals[:, None]).sum(0)
