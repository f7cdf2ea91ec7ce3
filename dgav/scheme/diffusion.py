"""The terms of -div(g), where g is an artificial viscous flux mu grad u, or a law's own.

Within a cell, g takes the weak gradient with central traces. On a face, br1 (Bassi and Rebay's
first) takes the mean of that flux. sipg, the symmetric interior penalty, takes the mean of the flux
of the plain gradient, and a penalty on the jump.
"""

import math
from abc import abstractmethod
from functools import partial

import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import Euler, NavierStokes
from dgav.scheme.boundary.faces import Variables
from dgav.scheme.hoop import over_radius, radial_push
from dgav.scheme.method import Method
from dgav.scheme.stability import physical_constant, physical_penalty, step_constants
from dgav.scheme.subcells.friction import SubcellFriction
from dgav.scheme.term import Term
from dgav.scheme.unknowns import Means, Unknowns
from dgav.space import Cells
from dgav.space.geometry import transform


def weak_gradient(
    unknowns: Unknowns, cells: Cells, nodal: Tensor, variables: Variables
) -> tuple[Tensor, Tensor, Tensor]:
    """`variables` at the nodes, their change to the values on the faces, and their gradient."""
    calculus, values = unknowns.calculus, each(variables, nodal)
    seen = *unknowns.inner_states(nodal), calculus.trace(values)
    change = unknowns.faces.physical_change(cells, *seen, variables)
    return values, change, cells.to_physical(calculus.gradient(values, change))


def widening(unknowns: Unknowns, cells: Cells, nodal: Tensor) -> Tensor:
    """What a round geometry adds to the divergence of the velocity, at the nodes."""
    radial = each(unknowns.law.transport, nodal)[-1]
    return unknowns.turns * over_radius(unknowns, cells, radial)


class _Diffusion(Term):
    def __init__(self, unknowns: Unknowns, method: Method, constant: float) -> None:
        self._unknowns, self._faces, self._calculus = unknowns, unknowns.faces, unknowns.calculus
        self._method, self._is_lifted = method, method.diffusion == "br1"
        self.stiffness = method.degree**4 / constant
        """What a unit of diffusivity over the squared height adds to one over the stable step."""

    @abstractmethod
    def fluxes(self, cells: Cells, nodal: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
        """g at the nodes, and along the faces' normals per unit of their measure."""

    @abstractmethod
    def _hoop_stress(self, cells: Cells, nodal: Tensor, controls: Tensor) -> Tensor:
        """That of g on the momentum of a round geometry, at the nodes."""

    def outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        flux, face_flux = self.fluxes(cells, nodal, controls)
        return self._outflow(cells, nodal, controls, flux, self._on_faces(cells, face_flux))

    def _outflow(
        self, cells: Cells, nodal: Tensor, controls: Tensor, flux: Tensor, face_flux: Tensor
    ) -> Tensor:
        """Given g at the nodes, and on the faces as a `Divergence` takes it."""
        unknowns = self._unknowns
        if not unknowns.turns:
            return -unknowns.divergence(cells.to_barycentric(flux), face_flux)
        # Near the axis, the product with the girth is far from its interpolant.
        flux = each(transform, cells.point_metric, unknowns.quadrature.spread(flux))
        gain = unknowns.divergences[unknowns.quadrature.exactness](flux, face_flux)
        if len(nodal) == 1:
            return -gain
        push = radial_push(unknowns, cells, self._hoop_stress(cells, nodal, controls))
        return unknowns.law.in_momentum(push) - gain

    def face_outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        return -self._shares(cells, self.fluxes(cells, nodal, controls)[1])

    def _on_faces(self, cells: Cells, face_flux: Tensor) -> Tensor:
        return self._unknowns.divergence.on_faces(self._shares(cells, face_flux))

    def _shares(self, cells: Cells, face_flux: Tensor) -> Tensor:
        return cells.face_shares(self._faces.weighed(cells, face_flux))

    def _face_scale(self, cells: Cells) -> Tensor:
        if not cells.mapped:
            return cells.face_scale
        return cells.face_scale * cells.stretch / self._calculus.trace(cells.jacobian)


class ArtificialViscosity(_Diffusion):
    """Its controls are the viscosity at the corners, [corners, K]."""

    def __init__(self, unknowns: Unknowns, method: Method) -> None:
        shape = unknowns.calculus.element.shape
        super().__init__(unknowns, method, step_constants(shape, method)[1])

    def step_rate(self, cells: Cells, u: Tensor, controls: Tensor) -> Tensor:
        return controls.amax(0) * self.stiffness / cells.height.square()

    def fluxes(self, cells: Cells, nodal: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
        faces, calculus, mu = self._faces, self._calculus, self._calculus.at_nodes(controls)
        inside, mean = self._unknowns.inner_states(nodal)
        change = faces.trace_change(cells, inside, mean, cells.across(inside))
        flux = mu * cells.to_physical(calculus.gradient(nodal, change if self._is_lifted else None))
        own = (calculus.trace(flux) * cells.normals[:, None]).sum(0)
        if not self._is_lifted:
            weighted = calculus.trace(mu) * change
            own = (
                own
                + 2 * self._method.penalty * calculus.degree**2 * self._face_scale(cells) * weighted
            )
            flux = flux + cells.to_physical(calculus.lift_normal(weighted))
        return flux, faces.shared_flux(cells, own)

    def _hoop_stress(self, cells: Cells, nodal: Tensor, controls: Tensor) -> Tensor:
        radial = over_radius(self._unknowns, cells, nodal[self._faces.law.dimension])
        return self._calculus.at_nodes(controls) * radial


class Friction(_Diffusion):
    """g(u, grad w), in which w are the law's `viscous_variables`.

    br1 has a small penalty here too, without which it would lose an order at odd degrees.

    An open side passes the flux of the gradient inside, so that a shear layer leaves with its
    stress. But the part along the normal feeds on itself, and is kept only as far as the gas
    carries off what that would grow. The rest is zero, as the equations need it to be.
    """

    def __init__(self, unknowns: Unknowns, method: Method) -> None:
        shape = unknowns.calculus.element.shape
        super().__init__(unknowns, method, physical_constant(shape, method))
        self._steep = None
        if isinstance(unknowns, Means) and unknowns.law.positive:
            self._steep = SubcellFriction(unknowns)

    def outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        if not (steep := self._steep):
            return super().outflow(cells, u, nodal, controls)
        (flux, face_flux), found = self.fluxes(cells, nodal, controls), steep.differences(cells, u)
        segments = steep.segments(cells, found, self._on_faces(cells, face_flux))
        of_dg = self._outflow(cells, nodal, controls, flux, segments)
        return steep.outflow(cells, found, of_dg, segments)

    def face_outflow(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        if not (steep := self._steep):
            return super().face_outflow(cells, u, nodal, controls)
        of_dg = self._on_faces(cells, self.fluxes(cells, nodal, controls)[1])
        segments = steep.segments(cells, steep.differences(cells, u), of_dg)
        return -self._unknowns.divergence.from_faces(segments)

    def face_flux(self, cells: Cells, u: Tensor, nodal: Tensor, controls: Tensor) -> Tensor:
        """g along the faces' normals, per unit of their measure."""
        of_dg, steep = self.fluxes(cells, nodal, controls)[1], self._steep
        return steep.face_flux(steep.differences(cells, u), of_dg) if steep else of_dg

    def step_rate(self, cells: Cells, u: Tensor, controls: Tensor) -> Tensor:
        diffusivity = each(self._faces.law.diffusivity, u).amax(0)
        return diffusivity * self.stiffness / cells.height.square()

    def fluxes(self, cells: Cells, nodal: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
        faces, calculus, law = self._faces, self._calculus, self._faces.law
        inside, mean = self._unknowns.inner_states(nodal)
        values, change, gradient = weak_gradient(
            self._unknowns, cells, nodal, law.viscous_variables
        )
        on_faces = gradient if self._is_lifted else cells.to_physical(calculus.gradient(values))
        is_round = self._unknowns.turns and isinstance(law, NavierStokes)
        wider = (widening(self._unknowns, cells, nodal),) if is_round else ()
        seen = inside, calculus.trace(on_faces), cells.normals, change, self._face_scale(cells)
        seen_too = faces.open(cells), *map(calculus.trace, wider)
        own = each(self._outward, *seen, *seen_too, axes=2)
        flux = each(law.viscous_flux, nodal, gradient, *wider)
        return flux, faces.physical_flux(cells, inside, mean, own)

    def _hoop_stress(self, cells: Cells, nodal: Tensor, controls: Tensor) -> Tensor:
        unknowns, law = self._unknowns, self._faces.law
        assert isinstance(law, NavierStokes)
        gradient = weak_gradient(unknowns, cells, nodal, law.viscous_variables)[2]
        seen = nodal, gradient, widening(unknowns, cells, nodal)
        return each(partial(law.hoop_stress, turns=unknowns.turns), *seen)

    def _outward(
        self,
        u: Tensor,
        gradient: Tensor,
        normal: Tensor,
        change: Tensor,
        scale: Tensor,
        is_open: Tensor,
        *wider: Tensor,
    ) -> Tensor:
        """The flux along the normal, from the inner side of a face."""
        law, rise = self._faces.law, physical_penalty(self._method) * scale * change
        if any(kind.open for kind in self._faces.kinds):
            dropped = is_open * (1 - self._carried_off(u, normal, scale))
            rise = rise - dropped * (gradient * normal[:, None]).sum(0)
        normal = normal[:, None]
        return (law.viscous_flux(u, gradient + normal * rise, *wider) * normal).sum(0)

    def _carried_off(self, u: Tensor, normal: Tensor, scale: Tensor) -> Tensor | float:
        """The Peclet number of the outflow over the spacing of the outermost nodes, up to 1."""
        if not isinstance(law := self._faces.law, Euler):
            return 0.0
        needed = law.diffusivity(u) * scale * (self._method.degree + 1) ** 2
        speed = (law.transport(u) * normal).sum(0)
        return speed.relu() / (torch.maximum(speed, needed) + math.sqrt(torch.finfo(u.dtype).tiny))
