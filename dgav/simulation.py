"""A problem, a mesh, a method and a viscosity, put together and ready to run."""

import math

from torch import Tensor

from dgav.dg import BoundaryData, Method, Scheme, Solver, Space, State
from dgav.dg.calculus import Calculus
from dgav.dg.element import Array
from dgav.dg.limiter import limit
from dgav.mesh import Mesh, check_memory
from dgav.problems.fields import require_state
from dgav.problems.problem import Problem
from dgav.viscosity import NeuralViscosity, NoViscosity, Viscosity

# The rough cost of an eager step: dispatch, and then arithmetic on each value.
_SECONDS_PER_STEP, _SECONDS_PER_VALUE = 1e-2, 1e-6


def discretise(problem: Problem, mesh: Mesh, method: Method) -> tuple[Space, BoundaryData, Tensor]:
    """Return the space, the boundary data and the initial nodal values."""
    law, conditions = problem.law, problem.conditions(mesh)
    nodes_per_cell = math.comb(method.degree + law.dimension, law.dimension)
    check_memory(len(mesh.cells), nodes_per_cell, len(law.variables))
    periodic = [side for side, condition in conditions.items() if condition.kind == "periodic"]
    space = Space(mesh, method.degree, periodic, method.torch_dtype, method.torch_device)
    values = space.interpolate(problem.initial)
    require_state(law, values.flatten(1).cpu(), space.inner_nodes.flatten(1), "The initial data")
    boundary = BoundaryData(space, conditions, values)
    if method.initial == "project":
        values = space.project(problem.initial)
    if law.positive and method.limiter == "positivity" and method.initial == "project":
        values = limit(law, Calculus(space.element, space.dtype, space.device), values)[0]
    return space, boundary, values


class Simulation(Solver):
    """Refuses settings that do not fit together as it is made; `advance` then runs it."""

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh | None = None,
        method: Method | None = None,
        viscosity: Viscosity | None = None,
    ) -> None:
        method = problem.stepping(method or Method())
        self.problem, self.method = problem, method
        self.viscosity = viscosity or NeuralViscosity()
        space, boundary, initial = discretise(problem, mesh or problem.build_mesh(), method)
        compiler = method.compiler(self._eager_seconds(space, initial))
        viscous = not isinstance(self.viscosity, NoViscosity)
        scheme = Scheme(problem.law, method, boundary.kinds, compiler, viscous)
        sensor = self.viscosity.sensor(scheme)
        super().__init__(scheme, sensor, space, boundary, initial, problem.final_time)

    @property
    def compiled(self) -> bool:
        """Whether compiled code has run."""
        return self.scheme.compiler.used

    def sample(self, state: State, points: Tensor | Array) -> Tensor:
        """Return the solution [m, ...] at points [d, ...], as users get it and as it is scored."""
        return self.space.sampler(points)(state.u)

    def _eager_seconds(self, space: Space, initial: Tensor) -> float:
        method, problem = self.method, self.problem
        spacing = float(space.measures.min()) ** (1 / problem.law.dimension)
        speed = float(problem.law.wave_speed(initial).max())
        cfl = min(method.cfl or math.inf, 0.25 * method.degree)
        rate = 1 / method.dt if method.dt else speed * method.degree**2 / (cfl * spacing)
        return (
            problem.final_time * rate * (_SECONDS_PER_STEP + _SECONDS_PER_VALUE * initial.numel())
        )
