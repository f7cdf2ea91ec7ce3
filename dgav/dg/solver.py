"""Run one problem: choose each step, and report a blow-up."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple, NoReturn

import torch
from torch import Tensor

from dgav.dg.boundary import BoundaryData
from dgav.dg.changing import ChangingValues
from dgav.dg.cruise import Course, Cruise
from dgav.dg.grid import Cells, Grid
from dgav.dg.pace import Pace
from dgav.dg.scheme import Scheme, Sensor, Snapshot
from dgav.dg.source_term import source_points
from dgav.dg.space import Space
from dgav.dg.subcells.profile import Subcells
from dgav.dg.time_loop import Moment, TimeLoop
from dgav.errors import BlowUpError
from dgav.mesh import format_point
from dgav.physics import Forcing

_VALUES_IN_A_STRETCH = 10**6  # of native steps: some tenths of a second, so that Ctrl-C is heard
_VALUES_ON_A_GPU = 2 * 10**7
_MOST_STEPS = 1e9  # a step below final_time over this is hopeless
_COLLAPSE = 1e-5  # and so is one this far below the step that the initial data allows


class Convergence(NamedTuple):
    """How far a run has come toward a steady state."""

    residual: float = 1.0  # as a share of `peak`
    peak: float = 0.0
    best: float = 1.0  # the residual when it last made progress
    best_step: int = 0
    reach: float = 0.0  # how many cycles of steps a correction of the means stands for
    mark: float = 1.0  # the residual when that was chosen


@dataclass(frozen=True)
class State:
    """A moment of a run, with all that is needed to go on from it."""

    u: Tensor  # [m, Np, K]
    viscosity: Tensor  # [d+1, K]: at the corners, for the next step
    time: float = 0.0
    steps: int = 0
    stages: int = 0  # right-hand sides evaluated, retried ones too
    courant: float = 0.0  # the largest so far
    seconds: float = 0.0  # spent on time stepping alone
    subcells: Subcells | None = None  # if the scheme has them, `u` is only a view of these
    controls: Tensor | None = None  # and `viscosity` of these
    convergence: Convergence | None = None  # in a steady run, whose `time` counts steps
    anchor: Tensor | None = None  # and of its `MeanCorrection`

    @property
    def solution(self) -> Tensor | Subcells:
        """The fullest form of the solution, as `Space.sampler` takes it."""
        return self.subcells or self.u


class Solver(TimeLoop):
    """Advances one problem. The step size is kept out of any gradient.

    If the sensor `is_pure`, it may be recorded once in place of being called at each step.
    """

    attempts = 16

    def __init__(
        self,
        scheme: Scheme,
        sensor: Sensor,
        space: Space,
        boundary: BoundaryData,
        initial: Tensor | Subcells,
        final_time: float,
        forcing: Forcing | None = None,
        is_pure: bool = False,
    ) -> None:
        self.scheme, self.sensor, self.space, self.part = scheme, sensor, space, space.part
        self.grid = Grid.build(space, boundary.kind, boundary.at(0.0))
        self._forcing = forcing
        if forcing:
            points = space.tensor(source_points(space))
            self._source = ChangingValues(forcing.data, points, space.device)
            self.grid = self.grid.with_source(forcing.data(points, 0.0))
        self._boundary, self._initial, self._final_time = boundary, initial, final_time
        self._own_boundary, self._start = boundary, initial
        self._bound = self._plausible_size(_unknowns(initial))
        self._smallest_step: float | None = None
        method = scheme.method
        # Quiet data says nothing of what comes later.
        longest = final_time / 100 if boundary.unsteady or forcing else math.inf
        self.pace = Pace(method.dt, bool(scheme.law.positive) and not method.cfl, longest)
        has_source_news = bool(forcing and forcing.unsteady)
        has_news = boundary.unsteady or has_source_news
        needs_host = boundary.needs_host or (has_source_news and self._source.needs_host)
        is_regular = is_pure and self.part.is_whole and method.viscosity_every == 1
        # Only a CUDA graph can hold the torch operations that work the data out.
        is_regular &= not has_news or (scheme.compiler.is_for_gpu and not needs_host)
        grid_at = self._grid_at if has_news else None
        self._cruise = Cruise(scheme, sensor, self.pace, grid_at) if is_regular else None

    @property
    def first_unknowns(self) -> Tensor:
        """The scheme's unknowns at time zero."""
        return _unknowns(self._start)

    def initial_state(self, u: Tensor | None = None) -> State:
        """The state at time zero, from the problem's initial data or from nodal values `u`.

        Sides that hold the initial value hold this state's from now on.
        """
        self._start, self._boundary = self._initial, self._own_boundary
        if u is not None:
            u = self.space.tensor(u)
            self._start = self.scheme.start(self.space, u) or u
            self._boundary = self._boundary.holding(u)
        self.grid = self.grid.with_data(self._boundary.at(0.0))
        start = self._start
        self._bound = torch.maximum(self._bound, self._plausible_size(_unknowns(start)))
        state = self.state_of(self.first_moment(_unknowns(start)), 0.0, 0.0)
        if isinstance(start, Subcells):  # the data as it was given, before any model has its say
            return State(start.nodal, state.viscosity, subcells=start, controls=state.controls)
        return state

    def advance(
        self,
        state: State,
        until: float,
        on_step: Callable[[State], None] | None = None,
        every: int | None = 1,
    ) -> State:
        """Step to exactly the time `until`.

        `on_step` sees each step whose number is a multiple of `every`, the last one, and enough
        of the others to show progress.
        """
        smallest = self._smallest_step or self.warm_up()
        moment, seconds = self.moment_of(state), state.seconds
        course = Course(moment, *self._limits(moment), state.courant)
        values = _VALUES_ON_A_GPU if self.scheme.compiler.is_for_gpu else _VALUES_IN_A_STRETCH
        stretch = max(1, values // moment.unknowns.numel())
        cruise = (
            self._cruise
            if self._cruise and self._cruise.prepare(self.grid, self._bound, course)
            else None
        )
        while (before := course.moment).time < until:
            clock = perf_counter()
            if cruise:
                due = every - before.steps % every if on_step and every else stretch
                course = cruise(course, until, smallest, min(stretch, due))
            if course.moment.steps == before.steps:
                course = self._step(course, until, smallest)
            seconds += perf_counter() - clock
            if on_step or course.moment.time >= until:
                state = self.state_of(course.moment, course.courant, seconds)
            if on_step:
                on_step(state)
        return state

    def _step(self, course: Course, until: float, smallest: float) -> Course:
        now = course.moment
        rate, steps, remaining = _numbers(course.rate, now.steps, until - now.time)
        if (allowed := self.pace.allowed(rate, steps)) < smallest:
            self._fail(now, f"the time step collapsed to {allowed:.3g}", self._rates(now)[0])
        reached = self.step(now, float(self.pace.length(allowed, remaining)), until)
        courant = max(course.courant, course.sweep * (reached.time - now.time))
        return Course(reached, *self._limits(reached), courant)

    def state_of(self, moment: Moment, courant: float, seconds: float) -> State:
        """Present a moment."""
        unknowns, controls, time, steps, stages = moment
        u, viscosity, subcells = self.scheme.view(self._grid_at(time).cells, unknowns, controls)
        counters = time, steps, stages, courant, seconds
        return State(u, viscosity, *counters, subcells, controls if subcells else None)

    def moment_of(self, state: State) -> Moment:
        """The moment from which to go on after a state."""
        solution, controls = state.solution, state.controls
        if state.subcells and state.u is not state.subcells.nodal:  # someone has replaced it
            solution = self.scheme.start(self.space, state.u) or state.u
        controls = state.viscosity if controls is None else controls
        return Moment(_unknowns(solution), controls, state.time, state.steps, state.stages)

    def gentleness(self, steps: int) -> float:
        """The share of the stable step to take after so many."""
        return float(self.pace.gentleness(*_numbers(steps)))

    def cells_at(self, time: float) -> Cells:
        """The cells with the boundary data and the source of a time."""
        return self._grid_at(time).cells

    def _grid_at(self, time: float | Tensor) -> Grid:
        grid, forcing = self.grid, self._forcing
        if self.scheme.method.steady:
            return grid
        if forcing and forcing.unsteady:
            grid = grid.with_source(self._source.at(time))
        return grid.with_data(self._boundary.at(time)) if self._boundary.unsteady else grid

    def _duration(self, length: float) -> Tensor:
        return self._bound.new_full((), length)

    def _tick(self, time: float, steps: int) -> int:
        return steps

    def _sense(self, snapshot: Snapshot, time: float) -> Tensor:
        return self.sensor(snapshot)

    def _shorter(self, length: float) -> float:
        return length if self.scheme.method.dt else length / 2

    def _give_up(self, before: Moment, unknowns: Tensor, lost: Tensor) -> NoReturn:
        self.fail_for_lost(before, lost)

    def fail_for_lost(self, before: Moment, lost: Tensor) -> NoReturn:
        """Report that no step from `before` keeps the cells `lost` admissible."""
        self._fail(before, f"the mean {' or '.join(self.scheme.law.positive)} fell to zero", lost)

    @torch.no_grad()
    def _rates(self, moment: Moment) -> Tensor:
        cells = self._grid_at(moment.time).cells
        return self.scheme.limits(cells, moment.unknowns, moment.controls, self._bound)

    def _limits(self, moment: Moment) -> tuple[float, float]:
        """One over the stable step, and the Courant number of a unit step."""
        return self._largest(moment, self._rates(moment))

    def checked_rates(self, moment: Moment) -> Tensor:
        """As `Scheme.limits`, but a blow-up is an error."""
        rates = self._rates(moment)
        self._largest(moment, rates)
        return rates

    def _largest(self, moment: Moment, rates: Tensor) -> tuple[float, float]:
        rate, sweep = self.part.largest(rates).tolist()
        if not math.isfinite(rate):
            self._fail(moment, self._symptom(moment), rates[0])
        return rate, sweep

    @torch.no_grad()
    def warm_up(self) -> float:
        """Compile before the clock starts, and settle what counts as a collapsed step."""
        moment = self.first_moment(self.first_unknowns)
        if self.scheme.compiler.backend != "eager":
            self.scheme.step(self.grid.cells, moment.unknowns, moment.controls, self._duration(0))
        rate = max(self._limits(moment)[0], 100 / self._final_time)
        collapsed = 0.0 if self.scheme.method.dt else _COLLAPSE / rate
        self._smallest_step = max(collapsed, self._final_time / _MOST_STEPS)
        return self._smallest_step

    def _plausible_size(self, u: Tensor) -> Tensor:
        """A bound on a cell's sum of magnitudes, which catches a blow-up long before overflow."""
        if self._forcing or not self._boundary.bounded:
            return u.new_full((), math.sqrt(torch.finfo(u.dtype).max))
        data = self.grid.cells.boundary_data
        largest = torch.maximum(*(self.part.largest(x.detach().abs()).max() for x in (u, data)))
        return largest * u[..., 0].numel() * (50 if len(u) == 1 else 1e6)

    def _symptom(self, moment: Moment) -> str:
        law, anywhere = self.scheme.law, self.part.any
        if anywhere(~moment.unknowns.isfinite()):
            return "the solution is no longer finite"
        for name in law.positive:
            if anywhere(~(law.positive_part(moment.unknowns, name) > 0)):
                return f"{name} is no longer positive"
        if anywhere(~(moment.controls.isfinite() & (moment.controls >= 0))):
            return "the viscosity is negative or not finite"
        return "the solution is growing without bound"

    def _fail(self, moment: Moment, symptom: str, badness: Tensor) -> NoReturn:
        method, mesh = self.scheme.method, self.space.whole.mesh
        whole = self.part.gather(badness)
        cell = self.part.announce(None if whole is None else _worst(whole))
        remedies = ["a smaller time.dt, or none" if method.dt else "a smaller time.cfl"]
        if self.scheme.law.positive and not self.scheme.limited:
            remedies.append("limiter=positivity")
        when = f"step {moment.steps}"
        when = when if method.steady else f"t = {moment.time:.6g} ({when})"
        raise BlowUpError(
            f"The run blew up at {when} near "
            f"{format_point(mesh.vertices[mesh.cells[cell]].mean(0))}: {symptom}. "
            f"Try {', '.join(remedies)}, or a stronger viscosity."
        )


def _worst(badness: Tensor) -> int:
    badness = badness.nan_to_num(math.inf, math.inf)
    suspects = (badness == badness.max()).nonzero()[:, 0]
    return int(suspects[len(suspects) // 2])


def _unknowns(solution: Tensor | Subcells) -> Tensor:
    return solution.means if isinstance(solution, Subcells) else solution


def _numbers(*values: float) -> tuple[Tensor, ...]:
    return torch.tensor(values, dtype=torch.float64, device="cpu").unbind()
