"""One time step as a pure function of tensors, for any grid with the same law, shape and degree."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from dgav.dg.boundary import FaceKind, Faces
from dgav.dg.element import reference_element
from dgav.dg.grid import Cells, Grid
from dgav.dg.limiter import limit
from dgav.dg.method import Method
from dgav.dg.operator import Operator
from dgav.dg.part import WHOLE, Part
from dgav.dg.runge_kutta import INTEGRATORS
from dgav.dg.space import Space
from dgav.dg.stability import physical_constant, step_constants
from dgav.dg.subcells.profile import Subcells
from dgav.dg.tensor_calculus import calculus_for
from dgav.fusion import Compiler
from dgav.mesh import Shape
from dgav.physics import Field, Forcing, Law


class Snapshot(NamedTuple):
    """What a viscosity model is shown."""

    grid: Grid
    u: Tensor  # [m, Np, K]: the scheme's unknowns, which are nodal values unless it has subcells
    previous: Tensor  # the state one step ago
    elapsed: Tensor  # 0-d or [K]: the length of that step, zero at the start


Sensor = Callable[[Snapshot], Tensor]
"""A viscosity model made ready for one scheme. It returns the controls of the next step: the
viscosity at the corners, [corners, K], unless the scheme has subcells."""
Driver = Callable[[Cells, Tensor], tuple[Tensor, ...]]
"""From a stage's cells and state to what else its slope needs."""


class View(NamedTuple):
    """Unknowns and controls as users see them."""

    u: Tensor  # [m, Np, K]: at the nodes
    viscosity: Tensor  # [corners, K]
    subcells: Subcells | None = None


class Scheme:
    """Holds all that is fixed during a run but the grid. `shape` is by default a simplex."""

    def __init__(
        self,
        law: Law,
        method: Method,
        kinds: Iterable[FaceKind],
        compiler: Compiler,
        viscous: bool = True,
        shape: Shape | None = None,
        forcing: Forcing | None = None,
    ) -> None:
        if method.numerical_flux == "auto":
            method = replace(method, numerical_flux=self.default_flux(law))
        self.law, self.method, self.compiler = law, method, compiler
        dtype, device = method.torch_dtype, method.torch_device
        element = reference_element(shape or law.dimension, method.degree)
        self.shape, self.calculus = element.shape, calculus_for(element, dtype, device)
        self.faces = Faces(law, frozenset(kinds))
        self.operator = Operator(self.faces, self.calculus, method, viscous, forcing)
        self.integrator = INTEGRATORS[method.integrator]
        self.limited = method.limiter == "positivity" and bool(law.positive)
        self._advective_cfl, self._viscous_cfl = self.step_constants(self.shape, method)
        self._physical_cfl = physical_constant(self.shape, method)
        self._coefficients = [
            torch.tensor(stage, dtype=dtype, device=device).unbind()
            for stage in self.integrator.stages
        ]
        self._stage = compiler(self._cellwise_stage)
        self._limits = compiler(self._cellwise_limits)

    @staticmethod
    def default_flux(law: Law) -> str:
        """What `numerical_flux=auto` stands for."""
        return "rusanov"

    @staticmethod
    def step_constants(shape: Shape, method: Method) -> tuple[float, float]:
        """The advective and the viscous constant of the adaptive step."""
        return step_constants(shape, method)

    @staticmethod
    def start(space: Space, nodal: Tensor, field: Field | None = None) -> Subcells | None:
        """The subcells, if the scheme has them, of initial values that come from `field`."""
        return None

    def view(self, cells: Cells, unknowns: Tensor, controls: Tensor) -> View:
        """Present a moment of a run."""
        return View(unknowns, controls)

    def retreat(self, grid: Grid, controls: Tensor, lost: Tensor) -> Tensor:
        """Safer controls for a second try. A viscous flux can drain a cell in any short step."""
        return grid.without(controls, lost)

    def step(
        self,
        cells: Cells | list[Cells],
        u: Tensor,
        controls: Tensor,
        dt: Tensor,
        part: Part = WHOLE,
    ) -> tuple[Tensor, Tensor]:
        """Advance by `dt` (0-d or [K]); `cells` is a list, one a stage, if boundary data changes.

        Also returns a flag [K] for the cells whose mean lost positivity, which voids the step.
        """
        register, lost = u, torch.zeros_like(u[0, 0])
        drive = self._driver(cells[0] if isinstance(cells, list) else cells, controls, part)
        for stage, coefficients in enumerate(self._coefficients):
            now = cells[stage] if isinstance(cells, list) else cells
            u, register, lost = self._stage(
                now, u, register, lost, dt, *coefficients, *drive(now, u)
            )
            u, lost = part.refresh(u), lost.detach()
        return u, lost

    def limits(self, cells: Cells, u: Tensor, controls: Tensor, bound: Tensor) -> Tensor:
        """The step rate and the speed over the height, [2, K]; infinite in a cell gone wrong."""
        return self._limits(cells, u, controls, bound)

    def traces(self, cells: Cells, u: Tensor) -> tuple[Tensor, Tensor]:
        """The states inside and outside each face, [m, Nfp, faces, K]."""
        inside, mean = self.operator.inner_states(u)
        return inside, self.faces.outside(cells, inside, mean)

    def cell_speed(self, u: Tensor) -> Tensor:
        """The fastest wave among the states of each cell, [K]."""
        return self.law.speed_between(u, u[:, :1].expand_as(u)).amax(0)

    def patch_speed(self, u: Tensor, inside: Tensor, outside: Tensor) -> Tensor:
        """The fastest wave in each cell or on its faces, [K]."""
        on_faces = self.law.speed_between(inside, outside).amax((0, 1))
        return torch.maximum(self.cell_speed(u), on_faces)

    def advective_rate(self, height: Tensor) -> Tensor:
        """What a unit of wave speed adds to one over the stable step."""
        return self.method.degree**2 / self._advective_cfl / height

    def viscous_rate(self, height: Tensor) -> Tensor:
        """What a unit of viscosity adds to one over the stable step."""
        return self.method.degree**4 / self._viscous_cfl / height.square()

    def _cellwise_limits(self, cells: Cells, u: Tensor, controls: Tensor, bound: Tensor) -> Tensor:
        traces = self.traces(cells, u)
        speed = self.patch_speed(u, *traces)
        rate = speed * self.advective_rate(cells.height) * self._needed_share(cells, *traces)
        rate = rate + controls.amax(0) * self.viscous_rate(cells.height)
        if self.law.is_viscous:
            diffusion = self.law.diffusivity(u).amax(0) * self.method.degree**4
            rate = rate + diffusion / self._physical_cfl / cells.height.square()
        if self.operator.source:
            rate = rate + self.operator.source.stiffness(cells, u)
        sound = (u.abs().sum((0, 1)) <= bound) & (controls.sum(0) < math.inf)
        sound = sound & (controls.amin(0) >= 0)
        for name in self.law.positive:
            sound = sound & (self.law.positive_part(u, name) > 0).all(0)
        return torch.where(sound, torch.stack([rate, speed / cells.height]), math.inf)

    def _needed_share(self, cells: Cells, inside: Tensor, outside: Tensor) -> Tensor | float:
        """Of the step rate that would hold if the fastest wave crossed every face."""
        return 1.0

    def _cellwise_stage(
        self,
        cells: Cells,
        u: Tensor,
        register: Tensor,
        lost: Tensor,
        dt: Tensor,
        *rest: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        keep, gain, own, mix, push, *drivers = rest
        slope = self._slope(cells, u, *drivers)
        register = keep * register + (gain * dt) * slope
        new = own * u + mix * register + (push * dt) * slope
        if not self.limited:
            return new, register, lost
        # A lost cell keeps its old state, so that no NaN hides which cell was the first.
        new, admissible = self._limit(cells, new, u)
        return torch.where(admissible, new, u), register, torch.where(admissible, lost, 1.0)

    def _driver(self, cells: Cells, controls: Tensor, part: Part) -> Driver:
        return lambda cells, u: (controls,)

    def _slope(self, cells: Cells, u: Tensor, *drivers: Tensor) -> Tensor:
        return self.operator(cells, u, *drivers)

    def _limit(self, cells: Cells, new: Tensor, old: Tensor) -> tuple[Tensor, Tensor]:
        return limit(self.law, self.calculus, new, self.operator.points(cells), cells)
