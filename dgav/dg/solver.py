"""The time loop: choose a step, take it, retry it if it loses positivity, and report a blow-up."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import NoReturn

import torch
from torch import Tensor

from dgav.dg.boundary import BoundaryData
from dgav.dg.grid import Grid
from dgav.dg.scheme import Scheme, Sensor, Snapshot
from dgav.dg.space import Space
from dgav.errors import BlowUpError
from dgav.mesh import format_point

_RETRIES = 16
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


class Solver:
    """Advances one problem. The step size is kept out of any gradient."""

    def __init__(
        self,
        scheme: Scheme,
        sensor: Sensor,
        space: Space,
        boundary: BoundaryData,
        initial: Tensor,
        final_time: float,
    ) -> None:
        self.scheme, self.sensor, self.space = scheme, sensor, space
        self.grid = Grid.build(space, boundary.kind, boundary.at(0.0))
        self._boundary, self._initial, self._final_time = boundary, initial, final_time
        self._own_boundary, self._start = boundary, initial
        self._bound = self._plausible_size(initial)
        self._smallest_step: float | None = None

    def initial_state(self, u: Tensor | None = None) -> State:
        """The state at time zero, from the problem's initial data or from nodal values `u`.

        Sides that hold the initial value hold this state's from now on.
        """
        self._start = self._initial if u is None else self.space.tensor(u)
        own = self._own_boundary
        self._boundary = own if u is None else own.holding(self._start)
        self.grid = self.grid.with_data(self._boundary.at(0.0))
        self._bound = torch.maximum(self._bound, self._plausible_size(self._start))
        return self._first_state()

    def _first_state(self) -> State:
        u = self._start
        return State(u, self.sensor(Snapshot(self.grid, u, u, u.new_zeros(()))))

    def advance(
        self, state: State, until: float, on_step: Callable[[State], None] | None = None
    ) -> State:
        """Step to exactly the time `until`, calling `on_step` after each step."""
        smallest = self._smallest_step or self._warm_up()
        clock = perf_counter()
        rate, sweep = self._limits(state)
        while state.time < until:
            dt = self.scheme.method.dt or self._adaptive_step(rate, state.steps)
            if dt < smallest:
                self._fail(state, f"the time step collapsed to {dt:.3g}", self._rates(state)[0])
            new = self._step(state, dt, until)
            courant = max(state.courant, sweep * (new.time - state.time))
            rate, sweep = self._limits(new)
            state = replace(new, courant=courant, seconds=state.seconds + perf_counter() - clock)
            if on_step:
                on_step(state)
            clock = perf_counter()
        return state

    def _adaptive_step(self, rate: float, steps: int) -> float:
        dt = 1 / rate if rate else math.inf
        if self.scheme.law.positive and not self.scheme.method.cfl:
            dt *= min(1, (steps + 1) / _RAMP)
        if self._boundary.unsteady:  # quiet data now says nothing of what flows in later
            dt = min(dt, self._final_time / 100)
        return dt

    def _step(self, state: State, dt: float, until: float) -> State:
        scheme, remaining = self.scheme, until - state.time
        count = max(1, math.ceil(remaining / dt - 1e-6))
        # Adaptive steps share the way out evenly, so that none is a sliver.
        dt = dt if scheme.method.dt and count > 1 else remaining / count
        viscosity, stages = state.viscosity, state.stages
        for _ in range(_RETRIES):
            cells = [self._grid_at(state.time + c * dt).cells for c in scheme.integrator.times]
            u, lost = scheme.step(cells, state.u, viscosity, state.u.new_full((), dt))
            stages += len(scheme.integrator.stages)
            if not (scheme.limited and lost.any()):
                break
            # Viscous fluxes can drain a thin cell however short the step, so they stop there.
            viscosity = self.grid.without(viscosity, lost)
            dt = dt if scheme.method.dt else dt / 2
        else:
            self._fail(state, f"the mean {' or '.join(scheme.law.positive)} fell to zero", lost)
        time, steps = until if dt == remaining else state.time + dt, state.steps + 1
        viscosity = state.viscosity
        if steps % scheme.method.viscosity_every == 0:
            viscosity = self.sensor(Snapshot(self._grid_at(time), u, state.u, u.new_full((), dt)))
        return replace(state, u=u, viscosity=viscosity, time=time, steps=steps, stages=stages)

    def _grid_at(self, time: float) -> Grid:
        return (
            self.grid.with_data(self._boundary.at(time)) if self._boundary.unsteady else self.grid
        )

    @torch.no_grad()
    def _rates(self, state: State) -> Tensor:
        cells = self._grid_at(state.time).cells
        return self.scheme.limits(cells, state.u, state.viscosity, self._bound)

    def _limits(self, state: State) -> tuple[float, float]:
        """One over the stable step, and the Courant number of a unit step."""
        rates = self._rates(state)
        rate, sweep = rates.amax(-1).tolist()
        if not math.isfinite(rate):
            self._fail(state, self._symptom(state), rates[0])
        return rate, sweep

    @torch.no_grad()
    def _warm_up(self) -> float:
        """Compile before the clock starts, and settle what counts as a collapsed step."""
        state = self._first_state()
        if self.scheme.compiler.backend != "eager":
            self.scheme.step(self.grid.cells, state.u, state.viscosity, state.u.new_zeros(()))
        rate = max(self._limits(state)[0], 100 / self._final_time)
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

    def _symptom(self, state: State) -> str:
        law = self.scheme.law
        if not state.u.isfinite().all():
            return "the solution is no longer finite"
        for name in law.positive:
            if not (law.positive_part(state.u, name) > 0).all():
                return f"{name} is no longer positive"
        if not (state.viscosity.isfinite() & (state.viscosity >= 0)).all():
            return "the viscosity is negative or not finite"
        return "the solution is growing without bound"

    def _fail(self, state: State, symptom: str, badness: Tensor) -> NoReturn:
        method, mesh = self.scheme.method, self.space.mesh
        badness = badness.nan_to_num(math.inf, math.inf)
        suspects = (badness == badness.max()).nonzero()[:, 0]
        cell = int(suspects[len(suspects) // 2])
        remedies = ["a smaller time.dt, or none" if method.dt else "a smaller time.cfl"]
        if self.scheme.law.positive and not self.scheme.limited:
            remedies.append("limiter=positivity")
        raise BlowUpError(
            f"The run blew up at t = {state.time:.6g} (step {state.steps}) near "
            f"{format_point(mesh.vertices[mesh.cells[cell]].mean(0))}: {symptom}. "
            f"Try {', '.join(remedies)}, or a stronger viscosity."
        )
