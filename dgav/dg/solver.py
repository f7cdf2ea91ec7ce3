"""Run one problem: choose each step, and report a blow-up."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import NoReturn

import torch
from torch import Tensor

from dgav.dg.boundary import BoundaryData
from dgav.dg.grid import Grid
from dgav.dg.scheme import Scheme, Sensor, Snapshot
from dgav.dg.space import Space
from dgav.dg.subcells.profile import Subcells
from dgav.dg.time_loop import Moment, TimeLoop
from dgav.errors import BlowUpError
from dgav.mesh import format_point

_RAMP = 5  # a gas starts gently: an initial jump makes waves faster than any in the data
_MOST_STEPS = 1e9  # a step below final_time over this is hopeless
_COLLAPSE = 1e-5  # and so is one this far below the step that the initial data allows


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

    @property
    def solution(self) -> Tensor | Subcells:
        """The fullest form of the solution, as `Space.sampler` takes it."""
        return self.subcells or self.u


class Solver(TimeLoop):
    """Advances one problem. The step size is kept out of any gradient."""

    attempts = 16

    def __init__(
        self,
        scheme: Scheme,
        sensor: Sensor,
        space: Space,
        boundary: BoundaryData,
        initial: Tensor | Subcells,
        final_time: float,
    ) -> None:
        self.scheme, self.sensor, self.space = scheme, sensor, space
        self.grid = Grid.build(space, boundary.kind, boundary.at(0.0))
        self._boundary, self._initial, self._final_time = boundary, initial, final_time
        self._own_boundary, self._start = boundary, initial
        self._bound = self._plausible_size(_unknowns(initial))
        self._smallest_step: float | None = None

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
        state = self._state(self.first_moment(_unknowns(start)), 0.0, 0.0)
        if isinstance(start, Subcells):  # the data as it was given, before any model has its say
            return State(start.nodal, state.viscosity, subcells=start, controls=state.controls)
        return state

    def advance(
        self, state: State, until: float, on_step: Callable[[State], None] | None = None
    ) -> State:
        """Step to exactly the time `until`, calling `on_step` after each step."""
        smallest = self._smallest_step or self._warm_up()
        moment, courant, seconds = self._moment(state), state.courant, state.seconds
        clock = perf_counter()
        rate, sweep = self._limits(moment)

        def choose(now: Moment) -> float:
            fixed, remaining = self.scheme.method.dt, until - now.time
            dt = fixed or self._adaptive_step(rate, now.steps)
            if dt < smallest:
                self._fail(now, f"the time step collapsed to {dt:.3g}", self._rates(now)[0])
            count = max(1, math.ceil(remaining / dt - 1e-6))
            # Adaptive steps share the way out evenly, so that none is a sliver.
            return dt if fixed and count > 1 else remaining / count

        for reached in self.march(moment, until, choose):
            courant = max(courant, sweep * (reached.time - moment.time))
            (rate, sweep), moment = self._limits(reached), reached
            seconds += perf_counter() - clock
            if on_step or moment.time >= until:
                state = self._state(moment, courant, seconds)
            if on_step:
                on_step(state)
            clock = perf_counter()
        return state

    def _state(self, moment: Moment, courant: float, seconds: float) -> State:
        unknowns, controls, time, steps, stages = moment
        u, viscosity, subcells = self.scheme.view(self._grid_at(time).cells, unknowns, controls)
        counters = time, steps, stages, courant, seconds
        return State(u, viscosity, *counters, subcells, controls if subcells else None)

    def _moment(self, state: State) -> Moment:
        solution, controls = state.solution, state.controls
        if state.subcells and state.u is not state.subcells.nodal:  # someone has replaced it
            solution = self.scheme.start(self.space, state.u) or state.u
        controls = state.viscosity if controls is None else controls
        return Moment(_unknowns(solution), controls, state.time, state.steps, state.stages)

    def _adaptive_step(self, rate: float, steps: int) -> float:
        dt = 1 / rate if rate else math.inf
        if self.scheme.law.positive and not self.scheme.method.cfl:
            dt *= min(1, (steps + 1) / _RAMP)
        if self._boundary.unsteady:  # quiet data now says nothing of what flows in later
            dt = min(dt, self._final_time / 100)
        return dt

    def _grid_at(self, time: float) -> Grid:
        return (
            self.grid.with_data(self._boundary.at(time)) if self._boundary.unsteady else self.grid
        )

    def _duration(self, length: float) -> Tensor:
        return self._bound.new_full((), length)

    def _tick(self, time: float, steps: int) -> int:
        return steps

    def _sense(self, snapshot: Snapshot, time: float) -> Tensor:
        return self.sensor(snapshot)

    def _shorter(self, length: float) -> float:
        return length if self.scheme.method.dt else length / 2

    def _give_up(self, before: Moment, unknowns: Tensor, lost: Tensor) -> NoReturn:
        self._fail(before, f"the mean {' or '.join(self.scheme.law.positive)} fell to zero", lost)

    @torch.no_grad()
    def _rates(self, moment: Moment) -> Tensor:
        cells = self._grid_at(moment.time).cells
        return self.scheme.limits(cells, moment.unknowns, moment.controls, self._bound)

    def _limits(self, moment: Moment) -> tuple[float, float]:
        """One over the stable step, and the Courant number of a unit step."""
        rates = self._rates(moment)
        rate, sweep = rates.amax(-1).tolist()
        if not math.isfinite(rate):
            self._fail(moment, self._symptom(moment), rates[0])
        return rate, sweep

    @torch.no_grad()
    def _warm_up(self) -> float:
        """Compile before the clock starts, and settle what counts as a collapsed step."""
        moment = self.first_moment(_unknowns(self._start))
        if self.scheme.compiler.backend != "eager":
            self.scheme.step(self.grid.cells, moment.unknowns, moment.controls, self._duration(0))
        rate = max(self._limits(moment)[0], 100 / self._final_time)
        collapsed = 0.0 if self.scheme.method.dt else _COLLAPSE / rate
        self._smallest_step = max(collapsed, self._final_time / _MOST_STEPS)
        return self._smallest_step

    def _plausible_size(self, u: Tensor) -> Tensor:
        """A bound on a cell's sum of magnitudes, which catches a blow-up long before overflow."""
        if not self._boundary.bounded:
            return u.new_full((), math.sqrt(torch.finfo(u.dtype).max))
        data = self.grid.cells.boundary_data
        largest = torch.maximum(u.detach().abs().max(), data.detach().abs().max())
        return largest * u[..., 0].numel() * (50 if len(u) == 1 else 1e6)

    def _symptom(self, moment: Moment) -> str:
        law = self.scheme.law
        if not moment.unknowns.isfinite().all():
            return "the solution is no longer finite"
        for name in law.positive:
            if not (law.positive_part(moment.unknowns, name) > 0).all():
                return f"{name} is no longer positive"
        if not (moment.controls.isfinite() & (moment.controls >= 0)).all():
            return "the viscosity is negative or not finite"
        return "the solution is growing without bound"

    def _fail(self, moment: Moment, symptom: str, badness: Tensor) -> NoReturn:
        method, mesh = self.scheme.method, self.space.mesh
        badness = badness.nan_to_num(math.inf, math.inf)
        suspects = (badness == badness.max()).nonzero()[:, 0]
        cell = int(suspects[len(suspects) // 2])
        remedies = ["a smaller time.dt, or none" if method.dt else "a smaller time.cfl"]
        if self.scheme.law.positive and not self.scheme.limited:
            remedies.append("limiter=positivity")
        raise BlowUpError(
            f"The run blew up at t = {moment.time:.6g} (step {moment.steps}) near "
            f"{format_point(mesh.vertices[mesh.cells[cell]].mean(0))}: {symptom}. "
            f"Try {', '.join(remedies)}, or a stronger viscosity."
        )


def _unknowns(solution: Tensor | Subcells) -> Tensor:
    return solution.means if isinstance(solution, Subcells) else solution
