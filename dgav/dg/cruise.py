"""A stretch of ordinary steps with no Python between them.

A step that is lost, collapses or blows up ends the stretch and does not count. `TimeLoop` then
takes it again, and retries or reports it.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from dgav.dg.grid import Grid
from dgav.dg.pace import Pace
from dgav.dg.scheme import Scheme, Sensor, Snapshot
from dgav.dg.time_loop import Moment
from dgav.fusion import WIDEST_BLOCK, Loop, Round


class Course(NamedTuple):
    """Where a run stands."""

    moment: Moment
    rate: float  # one over the stable step
    sweep: float  # the Courant number of a unit step
    courant: float  # the largest so far


class _Lanes(NamedTuple):
    """A kernel needs a block of cells, so the clock has one, and all its cells are alike."""

    cells: Tensor


class Cruise:
    """For a sensor that is a pure function. `grid_at` is for a grid whose data changes."""

    def __init__(
        self, scheme: Scheme, sensor: Sensor, pace: Pace, grid_at: Callable[[Tensor], Grid] | None
    ) -> None:
        self._scheme, self._sensor, self._pace, self._grid_at = scheme, sensor, pace, grid_at
        device = scheme.method.torch_device
        self._lanes = _Lanes(torch.zeros(WIDEST_BLOCK, dtype=torch.float64, device=device))
        self._choose = scheme.compiler(self._cellwise_choose, optional=True)
        self._tick = scheme.compiler(self._cellwise_tick, optional=True)
        self._loop: Loop | None = None
        self._made_for: tuple[Grid, Tensor, bool, bool] | None = None

    def prepare(self, grid: Grid, bound: Tensor, course: Course) -> bool:
        """Make the loop for these constants if it is not made, and say whether there is one."""
        moment, with_gradient = course.moment, torch.is_grad_enabled()
        needs_gradient = moment.unknowns.requires_grad or moment.controls.requires_grad
        if self._scheme.compiler.backend == "eager" or (with_gradient and needs_gradient):
            return False
        made_for = grid, bound, with_gradient, torch.is_inference_mode_enabled()
        if not (self._made_for and all(map(operator.is_, made_for, self._made_for))):
            examples = self._carried(course, moment.time + 1, 0.0)
            self._loop = self._scheme.compiler.loop(partial(self._round, grid, bound), examples)
            self._made_for = made_for
        return self._loop is not None

    def __call__(self, course: Course, until: float, smallest: float, most: int) -> Course:
        """Take up to `most` steps toward `until`, none of them allowed less than `smallest`."""
        assert self._loop
        if self._scheme.compiler.is_for_gpu:  # where the steps launched past `until` cost time
            fixed, longest = self._pace.fixed, self._pace.longest
            rate = 1 / fixed if fixed else max(course.rate, 1 / longest)
            most = min(most, max(1, math.ceil((until - course.moment.time) * rate - 1e-6)))
        (unknowns, controls, clock), done = self._loop(self._carried(course, until, smallest), most)
        time, steps, rate, sweep, courant, _, _ = clock[:, 0].tolist()
        stages = course.moment.stages + done * len(self._scheme.integrator.stages)
        return Course(Moment(unknowns, controls, time, int(steps), stages), rate, sweep, courant)

    def _carried(self, course: Course, until: float, smallest: float) -> list[Tensor]:
        moment, lanes = course.moment, self._lanes.cells
        clock = lanes.new_tensor([moment.time, moment.steps, *course[1:], until, smallest])
        return [moment.unknowns, moment.controls, clock[:, None] + lanes]

    def _round(
        self, grid: Grid, bound: Tensor, unknowns: Tensor, controls: Tensor, clock: Tensor
    ) -> Round:
        length, times = self._choose(self._lanes, clock)
        dt = length[0].to(unknowns.dtype)
        *stages, grid = [self._grid_at(time) if self._grid_at else grid for time in times[:, 0]]
        new, lost = self._scheme.step([g.cells for g in stages], unknowns, controls, dt)
        controls = self._sensor(Snapshot(grid, new, unknowns, dt))
        rates = self._scheme.limits(grid.cells, new.detach(), controls.detach(), bound).detach()
        found = *rates.amax(-1).double(), lost.amax(-1).double()
        clock, flags = self._tick(self._lanes, clock, times[-1], *found)
        return Round([new, controls, clock], *flags[:, 0])

    def _cellwise_choose(self, _: _Lanes, clock: Tensor) -> tuple[Tensor, Tensor]:
        """The step's length, and the times of its stages and of its end."""
        time, steps, rate, *_others, until, _smallest = clock
        length = self._pace.length(self._pace.allowed(rate, steps), until - time)
        reached = torch.where(length == until - time, until, time + length)
        stages = [time + share * length for share in self._scheme.integrator.times]
        return length, torch.stack([*stages, reached])

    def _cellwise_tick(
        self, _: _Lanes, clock: Tensor, reached: Tensor, *found: Tensor
    ) -> tuple[Tensor, Tensor]:
        time, steps, rate, sweep, courant, until, smallest = clock
        new_rate, new_sweep, lost = (value.expand_as(time) for value in found)
        is_kept = (
            (self._pace.allowed(rate, steps) >= smallest) & (lost == 0) & (new_rate < math.inf)
        )
        courant = torch.maximum(courant, sweep * (reached - time))
        clock = torch.stack([reached, steps + 1, new_rate, new_sweep, courant, until, smallest])
        return clock, torch.stack([is_kept, reached < until]).double()
