"""A problem, a mesh, a method and its shock capturing, put together and ready to run."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from torch import Tensor

from dgav.capture import Capturing, LearnedCapturing
from dgav.errors import InputError
from dgav.march import Solver, State
from dgav.mesh import Mesh, check_memory
from dgav.physics import Forcing, Law
from dgav.problems.fields import require_state, require_values
from dgav.problems.problem import Problem
from dgav.scheme import BoundaryData, Control, Method, Scheme
from dgav.scheme.limiter import toward_mean
from dgav.scheme.source import source_points
from dgav.scheme.unknowns import starting_solution
from dgav.space import Space
from dgav.space.constants import Constants
from dgav.space.element import Array
from dgav.space.points import NODES, Quadrature

# The rough cost of an eager step: dispatch, and then arithmetic on each value.
_SECONDS_PER_STEP, _SECONDS_PER_VALUE = 1e-2, 1e-6
# A run's own pace overrules the first estimate after its gentle start, and by a clear margin.
_STEPS_TO_JUDGE, _MARGIN = 20, 2
_STEPS_AN_IMPLICIT_ONE = 5  # what a step toward a steady state costs

Cut = Callable[[Space], Space]
"""From the space on the whole mesh to the part that this process works on."""


def discretise(
    problem: Problem,
    mesh: Mesh,
    method: Method,
    control: Control = "viscosity",
    cut: Cut | None = None,
) -> tuple[Space, BoundaryData, Tensor]:
    """Return the space, the boundary data and the initial nodal values."""
    law, conditions = problem.law, problem.conditions(mesh)
    periodic = [side for side, condition in conditions.items() if condition.kind == "periodic"]
    space = Space(
        mesh, method.degree, periodic, method.torch_dtype, method.torch_device, problem.turns
    )
    space = cut(space) if cut else space
    size = len(space.mesh.cells), mesh.shape.node_count(method.degree), len(law.variables)
    check_memory(*size, law.dimension, subcells=control == "subcells")
    values = space.interpolate(problem.initial)
    require_state(law, values.flatten(1).cpu(), space.inner_nodes.flatten(1), "The initial data")
    boundary = BoundaryData(space, conditions, values)
    if method.initial == "project":
        values = space.project(problem.initial)
    return space, boundary, _positive(law, space, method, control, values)


def _positive(law: Law, space: Space, method: Method, control: Control, values: Tensor) -> Tensor:
    """Limit initial values whose polynomial may overshoot where the flux is evaluated."""
    element, make = space.element, Constants(space.dtype, space.device)
    exactness = method.flux_exactness(element, control, space.is_mapped)
    overshoots = exactness or method.initial == "project"
    if not (law.positive and method.limiter == "positivity" and overshoots):
        return values
    points = Quadrature(element, exactness, make) if exactness else NODES
    mean = space.tensor(element.mass.sum(0)[None]) @ values
    return toward_mean(law, values, mean, points)[0]


def _require_source(problem: Problem, forcing: Forcing, space: Space, initial: Tensor) -> None:
    """Try the source on the initial state, where the run will take it."""
    element, points = space.element, source_points(space)
    u = space.in_cells(initial, element.shape.quadrature(element.mass_exactness)[0])
    require_values(forcing(u, points, 0.0), problem.law.variables, points, "The source")


class Simulation(Solver):
    """Refuses settings that do not fit together as it is made; `advance` then runs it."""

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh | None = None,
        method: Method | None = None,
        viscosity: Capturing | None = None,
        cut: Cut | None = None,
    ) -> None:
        mesh = mesh or problem.build_mesh()
        method = problem.stepping(method or Method()).placed(problem.law, mesh)
        if method.steady and method.dtype != "float64":
            logging.getLogger("dgav").warning(
                "time.steady works in float64: in %s, round-off hides slow modes.", method.dtype
            )
            method = replace(method, dtype="float64")
        self.problem, self.method = problem, method
        self.capturing = viscosity or LearnedCapturing()
        control = self.capturing.control(problem.law, method)
        space, boundary, initial = discretise(problem, mesh, method, control, cut)
        forcing = problem.sources()
        if forcing:
            _require_source(problem, forcing, space, initial)
        if method.steady:
            problem.require_steady()
        self._warmed_late = False
        # The whole mesh counts, so that any number of processes makes the same choice.
        values = initial[..., 0].numel() * len(space.whole.mesh.cells)
        self._step_seconds = _SECONDS_PER_STEP + _SECONDS_PER_VALUE * values
        self._eager_seconds = self._step_seconds * self._first_estimate(space, initial)
        compiler = method.compiler(self._eager_seconds)
        scheme = Scheme(
            problem.law,
            method,
            boundary.kinds,
            compiler,
            control,
            space.mesh.shape,
            forcing,
            space.turns,
        )
        sensor = self.capturing.sensor(scheme)
        start = starting_solution(problem.law, control, space, initial, problem.initial)
        super().__init__(
            scheme,
            sensor,
            space,
            boundary,
            start,
            problem.final_time,
            forcing,
            self.capturing.is_pure,
        )

    @property
    def compiled(self) -> bool:
        """Whether compiled code has run."""
        return self.scheme.compiler.used

    def expect_runs(self, count: int) -> None:
        """Let `compile=auto` spread the cost of building kernels over so many runs like this."""
        compiler = self.scheme.compiler
        compiler.waiting &= not compiler.pays_for(count * self._eager_seconds)

    def initial_state(self, u: Tensor | None = None) -> State:
        if u is not None:
            u = _positive(
                self.problem.law, self.space, self.method, self.scheme.control, self.space.tensor(u)
            )
        return super().initial_state(u)

    def sample(self, state: State, points: Tensor | Array) -> Tensor:
        """Return the solution [m, ...] at points [d, ...], as users get it and as it is scored."""
        return self.space.sampler(points)(state.solution)

    def settle(self, state: State, on_step: Callable[[State], None] | None = None) -> State:
        """Go to within `method.steady` of a steady state, or raise `NotConvergedError`."""
        from dgav.march.steady import Continuation, with_adjoint  # scipy.sparse is slow to import

        if not self.method.steady:
            raise InputError("Give the method a factor to reach, as in Method(steady=1e-6).")
        continuation = Continuation(self)
        for reached in continuation.states(state):
            state = reached
            if on_step:
                on_step(state)
        return with_adjoint(continuation, state)

    def reach(self, state: State, time: float) -> State:
        """The state at a time, or with `method.steady` the one that lasts."""
        return self.settle(state) if self.method.steady else self.advance(state, time)

    def states(
        self, state: State, until: float, every: int | None, is_watched: bool = True
    ) -> Iterator[State]:
        """As a `Solver`'s, but it compiles if the run turns out longer than it looked.

        Whether a step is compiled follows from the state alone, so runs repeat and resume exactly.
        """
        if self.method.steady:
            raise InputError("time.steady has no time to advance to. It is for solving alone.")
        if not (compiler := self.scheme.compiler).waiting:
            yield from super().states(state, until, every, is_watched)
            return
        try:
            while state.time < until:
                compiler.waiting = not self._looks_long(state)
                if not (compiler.waiting or self._warmed_late):
                    self.warm_up()
                    self._warmed_late = True
                for state in super().states(state, until, 1):  # noqa: B020
                    yield state
                    if self._looks_long(state) == compiler.waiting:
                        break
        finally:
            compiler.waiting = True

    def _looks_long(self, state: State) -> bool:
        if state.steps < _STEPS_TO_JUDGE or not state.time:
            return False
        steps = state.steps * max(1, self.problem.final_time / state.time)
        return self.scheme.compiler.pays_for(self._step_seconds * steps / _MARGIN)

    def _first_estimate(self, space: Space, initial: Tensor) -> float:
        """The number of steps, if the waves stay as fast as they start."""
        method, problem = self.method, self.problem
        if method.steady:
            return _STEPS_AN_IMPLICIT_ONE * (method.max_steps or math.inf)
        spacing = float(-space.part.largest(-space.measures)) ** (
            1 / (problem.law.dimension + space.turns)
        )
        speed = float(space.part.largest(problem.law.wave_speed(initial).detach()).max())
        cfl = min(method.cfl or math.inf, 0.25 * method.degree)
        rate = 1 / method.dt if method.dt else speed * method.degree**2 / (cfl * spacing)
        return problem.final_time * rate
