"""March to a steady state, each cell with the longest step that it can take.

The clock counts steps. The residual is the root mean square, over all nodes, of what a full step
changes, with each variable over its size in the initial data. It is given as a share of its largest
value so far. The smallest cells would rule a norm of du/dt, and they settle first.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import NoReturn

import torch
from torch import Tensor

from dgav.dg.grid import Grid
from dgav.dg.mean_correction import MeanCorrection
from dgav.dg.scheme import Snapshot
from dgav.dg.solver import Convergence, Solver, State
from dgav.dg.time_loop import Moment, TimeLoop
from dgav.errors import NotConvergedError

# A switch that chatters would keep the residual up. So the controls are a running mean of the
# model's: at step n they move by RISE / n of the way up to it, or by FALL / n of the way down.
_RISE, _FALL = 100, 10
_RAREST = 10  # a slow mean needs the model only every so many steps
_CYCLE = (
    2  # times (k + 1)^2 steps, in which a cell settles, lie between two corrections of the means
)
_RENEWAL = 16  # corrections share one matrix
_SHORTEST, _FIRST_REACH, _LONGEST = 0.01, 8.0, 32.0  # in cycles
_LONGEST_VISCOUS = 1024.0  # friction is slower than waves, and damps what a long reach stirs up
_SETBACK = 1.2
_MOST_MEANS = 500_000  # the factors of a larger matrix would take gigabytes
_PROGRESS = 0.9  # a fall of the residual to this share counts as progress
_CROSSINGS = 30  # steps for each node across the mesh, in which a front may travel with no progress
_LEAST_PATIENCE = 1000
_SLOWEST = 0.01  # no cell's waves count as slower than this share of the fastest
_ROUND_OFF = 20  # a step that moves the state by fewer units in the last place changes nothing


class Relaxation(TimeLoop):
    """Takes the problem of a `Solver` to the state that it would settle in."""

    attempts = Solver.attempts
    _now: Moment  # at the start of the step in hand
    _steps: Tensor  # [K]: its lengths
    _sweep: Tensor  # [K]: the Courant number of a unit step

    def __init__(self, solver: Solver) -> None:
        self.scheme, self.part, self._solver = solver.scheme, solver.part, solver
        law, self._count = self.scheme.law, len(solver.space.whole.mesh.cells)
        sizes = self.part.largest(law.sizes(solver.first_unknowns.detach())).amax(1)
        self._sizes = torch.where(sizes > 0, sizes, 1.0)[:, None, None]
        across = (self.scheme.method.degree + 1) ** 2 * self._count ** (1 / law.dimension)
        self._patience = _LEAST_PATIENCE + _CROSSINGS * across
        # Unequal steps conserve nothing, and a closed domain would keep that error for ever.
        self._is_local = not all(kind.closed for kind in self.scheme.faces.kinds)
        self._cycle = round(_CYCLE * (self.scheme.method.degree + 1) ** 2)
        self._correction = MeanCorrection(solver, self._sizes[:, 0], not self._is_local)

    def states(self, state: State) -> Iterator[State]:
        """Yield the state after each step until it is steady, or raise `NotConvergedError`."""
        solver, method = self._solver, self.scheme.method
        assert method.steady is not None
        solver.warm_up()
        course = state.convergence or Convergence()
        while course.residual > method.steady:
            self._require_hope(state.steps, course)
            clock = perf_counter()
            moment, anchor, course = self._corrected(solver.moment_of(state), state.anchor, course)
            moment = next(self.march(moment, math.inf, self._choose))
            course = self._after(course, moment)
            seconds = state.seconds + perf_counter() - clock
            moment = moment._replace(time=float(moment.steps))
            state = replace(
                solver.state_of(moment, self._courant(state), seconds),
                convergence=course,
                anchor=anchor,
            )
            yield state

    def _corrected(
        self, moment: Moment, anchor: Tensor | None, course: Convergence
    ) -> tuple[Moment, Tensor | None, Convergence]:
        """Correct the means once a cycle, unless a gradient needs the plain steps."""
        cycle, rest = divmod(moment.steps, self._cycle)
        u, viscosity = moment[:2]
        if rest or not cycle or u.requires_grad or len(u) * self._count > _MOST_MEANS:
            return moment, anchor, course
        if anchor is None or cycle % _RENEWAL == 0 or cycle.bit_count() == 1:
            # Too long a reach makes the residual grow. Short of it, the plain steps remain.
            longest = _LONGEST_VISCOUS if self.scheme.law.is_viscous else _LONGEST
            has_grown = course.residual > _SETBACK * course.mark
            reach = course.reach * (0.5 if has_grown else 1.5) if course.reach else _FIRST_REACH
            course = course._replace(
                reach=min(max(reach, _SHORTEST), longest), mark=course.residual
            )
            self._choose(moment)
            anchor = self._correction.anchor(u, viscosity, course.reach * self._cycle * self._steps)
        return moment._replace(unknowns=self._correction(u, viscosity, anchor)), anchor, course

    def _choose(self, now: Moment) -> float:
        rate, sweep = self._solver.checked_rates(now)
        cells = self._solver.grid.cells
        speed = rate * cells.height
        # A neighbour's viscous flux enters this cell too, and can be far stiffer than its own.
        fastest = self.part.largest(speed)
        speed = torch.maximum(speed, cells.neighbours(speed).amax(0))
        rate = (
            torch.maximum(speed, torch.where(fastest > 0, _SLOWEST * fastest, 1.0)) / cells.height
        )
        rate = rate if self._is_local else self.part.largest(rate).expand_as(rate)
        self._now, self._steps, self._sweep = now, self._solver.gentleness(now.steps) / rate, sweep
        return 1.0

    def _courant(self, before: State) -> float:
        return max(before.courant, float(self.part.largest(self._sweep * self._steps)))

    @torch.no_grad()
    def _after(self, course: Convergence, moment: Moment) -> Convergence:
        change = ((moment.unknowns - self._now.unknowns) / self._sizes).square().mean((0, 1))
        if float(self.part.largest(change)) <= (_ROUND_OFF * torch.finfo(change.dtype).eps) ** 2:
            return course._replace(residual=0.0)
        share = (moment.time - self._now.time) * self._solver.gentleness(self._now.steps)
        norm = math.sqrt(self.part.total(change) / self._count) / share
        if norm > course.peak:
            return course._replace(residual=1.0, peak=norm, best=1.0)
        course = course._replace(residual=norm / course.peak)
        if course.residual < _PROGRESS * course.best:
            return course._replace(best=course.residual, best_step=moment.steps)
        return course

    def _require_hope(self, steps: int, course: Convergence) -> None:
        method = self.scheme.method
        short = f"The run did not converge: the residual is {course.residual:.2g} after {steps} "
        short += f"steps, and time.steady asks for {method.steady:g}."
        if method.max_steps is not None and steps >= method.max_steps:
            raise NotConvergedError(f"{short} Raise time.max_steps to go on.")
        if steps - course.best_step > max(self._patience, course.best_step):
            raise NotConvergedError(
                f"{short} It has not fallen since step {course.best_step}, so the flow may have "
                "no steady state. Solve it in time, or ask for less."
            )

    def _grid_at(self, time: float) -> Grid:
        return self._solver.grid

    def _duration(self, length: float) -> Tensor:
        return length * self._steps

    def _tick(self, time: float, steps: int) -> int:
        return steps

    def _sense(self, snapshot: Snapshot, time: float) -> Tensor:
        old, ticks = self._now.controls, (self._now.steps + 1) // self.scheme.method.viscosity_every
        interval = min(_RAREST, 1 + ticks // _RISE)
        if ticks % interval:
            return old
        updates = ticks / interval
        change = self._solver.sensor(snapshot) - old
        rise, fall = (min(1, share / updates) for share in (_RISE, _FALL))
        return old + fall * change + (rise - fall) * change.relu()

    def _shorter(self, length: float) -> float:
        return length / 2

    def _give_up(self, before: Moment, unknowns: Tensor, lost: Tensor) -> NoReturn:
        self._solver.fail_for_lost(before, lost)
