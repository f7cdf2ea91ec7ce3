"""The right-hand side of du/dt = -div(f(u) - mu grad u).

The viscous term is the first of Bassi and Rebay (br1: the weak gradient with central traces, and
the central trace of mu times it) or the symmetric interior penalty (sipg).
"""

from torch import Tensor

from dgav.dg.boundary import Faces
from dgav.dg.calculus import Calculus
from dgav.dg.flux_points import Nodes, Quadrature
from dgav.dg.grid import Cells
from dgav.dg.method import Method
from dgav.physics import numerical_flux_for


class Operator:
    """The spatial discretisation, for states [m, Np, K] and viscosities [d+1, K] at the corners."""

    def __init__(self, faces: Faces, calculus: Calculus, method: Method, viscous: bool) -> None:
        self._faces, self._calculus, self._method = faces, calculus, method
        self._numerical_flux = numerical_flux_for(method.numerical_flux, faces.law)
        self._viscous = viscous
        self.points = Nodes()
        if method.flux_points == "quadrature":
            self.points = Quadrature(calculus.element, method.torch_dtype, method.torch_device)

    def __call__(self, cells: Cells, u: Tensor, viscosity: Tensor) -> Tensor:
        faces, law, points = self._faces, self._faces.law, self.points
        inside, mean = self.inner_states(u)
        outside = faces.outside(cells, inside, mean)
        flux = points.project(law.flux(points.spread(u)))
        states = points.spread_trace(inside), points.spread_trace(outside)
        face_flux = points.project_trace(self._numerical_flux(law, *states, cells.normals))
        if self._viscous:
            term = self._br1 if self._method.diffusion == "br1" else self._sipg
            change = faces.trace_change(cells, inside, mean, outside)
            viscous_flux, own_share = term(cells, u, self._calculus.at_nodes(viscosity), change)
            flux, face_flux = flux - viscous_flux, face_flux - faces.shared_flux(cells, own_share)
        face_flux = faces.boundary_flux(cells, inside, mean, face_flux)
        return -self._calculus.divergence(cells.to_barycentric(flux), cells.face_scale * face_flux)

    def inner_states(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """What `Faces` needs of a state: its trace, and its mean [m, 1, 1, K]."""
        inside = self._calculus.trace(u)
        return inside, self._calculus.mean(u)[:, None, None] if self._faces.kinds else inside

    def _br1(self, cells: Cells, u: Tensor, mu: Tensor, change: Tensor) -> tuple[Tensor, Tensor]:
        flux = mu * cells.to_physical(self._calculus.gradient(u, change))
        return flux, self._outward(cells, flux)

    def _sipg(self, cells: Cells, u: Tensor, mu: Tensor, change: Tensor) -> tuple[Tensor, Tensor]:
        calculus = self._calculus
        flux = mu * cells.to_physical(calculus.gradient(u))
        weighted = calculus.trace(mu) * change
        penalty = 2 * self._method.penalty * calculus.degree**2 * cells.face_scale * weighted
        symmetry = cells.to_physical(calculus.lift_normal(weighted))
        return flux + symmetry, self._outward(cells, flux) + penalty

    def _outward(self, cells: Cells, flux: Tensor) -> Tensor:
        return (self._calculus.trace(flux) * cells.normals[:, None]).sum(0)
