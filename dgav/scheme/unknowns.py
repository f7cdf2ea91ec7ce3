"""What a run's unknowns [m, Np, K] stand for: a polynomial's nodal values, or its subcell means."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from dgav.fusion import Compiler, each
from dgav.physics import Field, Law
from dgav.scheme.boundary import Faces
from dgav.scheme.limiter import toward_mean
from dgav.scheme.method import Control, Method
from dgav.scheme.subcells.presentation import Presentation
from dgav.scheme.subcells.stencil import Lattice
from dgav.scheme.subcells.volumes import Controls
from dgav.space import Cells, Space, Subcells
from dgav.space.calculus import Calculus
from dgav.space.constants import Constants
from dgav.space.divergence import Divergence
from dgav.space.points import NODES, Nodes, Quadrature
from dgav.space.start import starting_subcells
from dgav.space.subdivision import subdivision
from dgav.space.transfer import Transfer


class View(NamedTuple):
    """Unknowns and controls as users see them."""

    u: Tensor  # [m, Np, K]: at the nodes
    viscosity: Tensor  # [corners, K]
    subcells: Subcells | None = None


def starting_solution(
    law: Law, control: Control, space: Space, nodal: Tensor, field: Field | None = None
) -> Tensor | Subcells:
    """The fullest form of initial nodal values, which approximate `field` if that is given."""
    if control != "subcells":
        return nodal
    start = starting_subcells(space, nodal, field)
    if not law.positive:
        return start
    # Between its nodes a polynomial can lose all the pressure of a cold, fast gas.
    mean = space.transfer.cell_mean(start.means, space.mapped_weights)
    return start._replace(means=toward_mean(law, start.means, mean, guide=nodal)[0])


def unknowns_of(solution: Tensor | Subcells) -> Tensor:
    """The part of a solution that a step advances."""
    return solution.means if isinstance(solution, Subcells) else solution


class Unknowns:
    """Nodal values.

    A mapped cell divides by its Jacobian J at quadrature points, and projects. That is the
    weight-adjusted mass matrix of Chan, Hewett and Warburton: symmetric, positive, and exact on
    straight quadrilaterals.
    """

    def __init__(
        self, faces: Faces, calculus: Calculus, method: Method, control: Control, turns: int = 0
    ) -> None:
        self.faces, self.calculus, self.law = faces, calculus, faces.law
        self.make, element = Constants(method.torch_dtype, method.torch_device), calculus.element
        self.mass_points = Quadrature(element, element.mass_exactness, self.make)
        self.quadrature = Quadrature(element, element.flux_exactness, self.make)
        self._points = {p.exactness: p for p in (NODES, self.mass_points, self.quadrature)}
        self.divergences = {
            exactness: Divergence(element, self.make, control == "subcells", exactness)
            for exactness in self._points
        }
        """Of a flux at the points of each exactness."""
        self.divergence = self.divergences[None]
        self._method, self._control = method, control
        self.turns = turns
        """The power of the radius in a round geometry's measures; 0 in a planar one."""

    def points(self, cells: Cells) -> Nodes:
        """Where the inviscid flux is evaluated."""
        element = self.calculus.element
        return self._points[self._method.flux_exactness(element, self._control, cells.mapped)]

    def polynomial(self, cells: Cells, u: Tensor) -> Tensor:
        """The nodal values of which fluxes are taken."""
        return u

    def rate(self, cells: Cells, outflow: Tensor) -> Tensor:
        """du/dt."""
        if not cells.mapped:
            return -outflow
        return -self.mass_points.project(cells.inverse_jacobian * self.mass_points.spread(outflow))

    def traces(self, cells: Cells, u: Tensor) -> tuple[Tensor, Tensor]:
        """The states inside and outside each face, [m, Nfp, faces, K]."""
        inside, mean = self.inner_states(u)
        return inside, self.faces.outside(cells, inside, mean)

    def limited(self, cells: Cells, new: Tensor, old: Tensor) -> tuple[Tensor, Tensor]:
        """Keep a stage's result positive, and say where [K] that can be done."""
        mean = cells.mean(self.calculus, new)[:, None]
        return toward_mean(self.law, new, mean, self.points(cells))

    def viewer(self, compiler: Compiler) -> Callable[[Cells, Tensor, Tensor], View]:
        """Return the function that presents unknowns and their controls."""
        return lambda cells, u, controls: View(u, controls)

    def inner_states(self, nodal: Tensor) -> tuple[Tensor, Tensor]:
        """What `Faces` needs of a polynomial: its trace, and its mean [m, 1, 1, K]."""
        inside = self.calculus.trace(nodal)
        return inside, self.calculus.mean(nodal)[:, None, None] if self.faces.kinds else inside

    def cell_speed(self, u: Tensor) -> Tensor:
        """The fastest wave among the states of each cell, [K]."""
        return each(self.law.speed_between, u, u[:, :1].expand_as(u)).amax(0)

    def patch_speed(self, u: Tensor, inside: Tensor, outside: Tensor) -> Tensor:
        """The fastest wave in each cell or on its faces, [K]."""
        on_faces = each(self.law.speed_between, inside, outside, axes=2).amax((0, 1))
        return torch.maximum(self.cell_speed(u), on_faces)


class Means(Unknowns):
    """Subcell means. On a mapped cell it is J u that is a polynomial."""

    def __init__(
        self, faces: Faces, calculus: Calculus, method: Method, control: Control, turns: int = 0
    ) -> None:
        super().__init__(faces, calculus, method, control, turns)
        parts = subdivision(calculus.element)
        self.transfer = Transfer(parts, self.make, is_round=turns > 0)
        self.lattice = Lattice(faces, parts, self.make)
        self._presentation = Presentation(self.lattice, self.transfer, self.make)

    def polynomial(self, cells: Cells, u: Tensor) -> Tensor:
        nodal = self.transfer.polynomial(u, cells.mapped_weights)
        if not self.law.positive:
            return nodal
        return toward_mean(self.law, nodal, self._mean(cells, u), self.points(cells))[0]

    def rate(self, cells: Cells, outflow: Tensor) -> Tensor:
        return outflow * (-1 / self.transfer.areas(cells.mapped_weights))

    def traces(self, cells: Cells, u: Tensor) -> tuple[Tensor, Tensor]:
        inside = u[:, self.lattice.on_faces]
        return inside, self.faces.outside(cells, inside, u.mean(1)[:, None, None])

    def limited(self, cells: Cells, new: Tensor, old: Tensor) -> tuple[Tensor, Tensor]:
        return toward_mean(self.law, new, self._mean(cells, new), guide=old)

    def viewer(self, compiler: Compiler) -> Callable[[Cells, Tensor, Tensor], View]:
        show = compiler(self._shown)

        def view(cells: Cells, u: Tensor, controls: Tensor) -> View:
            *parts, nodal, viscosity = show(cells, u, controls)
            return View(nodal, viscosity, Subcells._make([u, *parts, nodal]))

        return view

    def _shown(self, cells: Cells, u: Tensor, controls: Tensor) -> tuple[Tensor, ...]:
        own, weights = Controls.of(controls).blend.amax(0), cells.mapped_weights
        blend = 1 - (1 - own) * (1 - own.amax(0))  # a front makes its whole cell's polynomial ring
        slopes = self._presentation.slopes(cells, u, blend)
        polynomial = self.transfer.polynomial(u, weights)
        nodal = self._presentation.nodal(u, slopes, blend, polynomial, weights)
        # What the first-order scheme would have, times the share of the finite volumes.
        viscosity = 0.5 * own.mean(0) * self.cell_speed(u) * cells.height * self.lattice.parts.pitch
        corners = len(self.calculus.element.shape.corners)
        return slopes, blend, polynomial, nodal, torch.stack([viscosity] * corners)

    def _mean(self, cells: Cells, u: Tensor) -> Tensor:
        return self.transfer.cell_mean(u, cells.mapped_weights)
