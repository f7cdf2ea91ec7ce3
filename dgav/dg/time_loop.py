"""The one time loop, for solving and for training: step, retry if need be, and sense again."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

from torch import Tensor

from dgav.dg.grid import Grid
from dgav.dg.part import WHOLE
from dgav.dg.scheme import Scheme, Snapshot


class Moment(NamedTuple):
    """What one step hands to the next."""

    unknowns: Tensor  # [m, Np, K]
    controls: Tensor  # what the model has set for the next step
    time: float = 0.0
    steps: int = 0
    stages: int = 0  # right-hand sides evaluated, retried ones too


class TimeLoop(ABC):
    """A subclass says what its clock means, and what becomes of a step that cannot be taken."""

    attempts: ClassVar[int]
    scheme: Scheme
    part = WHOLE

    def first_moment(self, unknowns: Tensor) -> Moment:
        """The moment at time zero."""
        snapshot = Snapshot(self._grid_at(0.0), unknowns, unknowns, unknowns.new_zeros(()))
        return Moment(unknowns, self.part.refresh(self._sense(snapshot, 0.0)))

    def march(
        self, moment: Moment, until: float, choose: Callable[[Moment], float]
    ) -> Iterator[Moment]:
        """Yield the moment after each step. `choose` gives its length."""
        while moment.time < until:
            yield (moment := self.step(moment, choose(moment), until))

    def step(self, moment: Moment, length: float, until: float) -> Moment:
        """The moment after a step of this length, which ends by `until`, or after a shorter one."""
        scheme, part = self.scheme, self.part
        controls, stages = moment.controls, moment.stages
        for _ in range(self.attempts):
            grids = [self._grid_at(moment.time + c * length) for c in scheme.integrator.times]
            dt = self._duration(length)
            unknowns, lost = scheme.step(
                [g.cells for g in grids], moment.unknowns, controls, dt, part
            )
            stages += len(grids)
            if not (scheme.limited and part.any(lost)):
                break
            controls = part.refresh(scheme.retreat(grids[0], controls, lost))
            length = self._shorter(length)
        else:
            unknowns = self._give_up(moment, unknowns, lost)
        time = until if length == until - moment.time else moment.time + length
        controls, steps = moment.controls, moment.steps + 1
        if self._tick(time, steps) % scheme.method.viscosity_every == 0:
            snapshot = Snapshot(self._grid_at(time), unknowns, moment.unknowns, dt)
            controls = part.refresh(self._sense(snapshot, time))
        return Moment(unknowns, controls, time, steps, stages)

    @abstractmethod
    def _grid_at(self, time: float) -> Grid:
        """The grid with the boundary data of a time."""

    @abstractmethod
    def _duration(self, length: float) -> Tensor:
        """The physical time, 0-d or [K], of a step of this length on the loop's clock."""

    @abstractmethod
    def _tick(self, time: float, steps: int) -> int:
        """What `viscosity.every` counts."""

    @abstractmethod
    def _sense(self, snapshot: Snapshot, time: float) -> Tensor:
        """The controls for the step that starts at `time`."""

    @abstractmethod
    def _shorter(self, length: float) -> float:
        """The length with which to try again."""

    @abstractmethod
    def _give_up(self, before: Moment, unknowns: Tensor, lost: Tensor) -> Tensor:
        """Raise, or return the unknowns to go on with."""
