"""A `Simulation` of which each rank holds a part."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from time import perf_counter

import torch

from dgav.capture import Capturing
from dgav.errors import InputError
from dgav.march import Solver, State
from dgav.mesh import Mesh
from dgav.mesh.shapes import Indices
from dgav.problems import Problem
from dgav.scheme import Method, Snapshot
from dgav.scheme.unknowns import starting_solution
from dgav.simulation import Simulation, discretise
from dgav.space import Space
from dgav.split.balance import Balance
from dgav.split.layout import REACH
from dgav.split.part import RankPart
from dgav.split.space import RankSpace

log = logging.getLogger("dgav")


class SplitSimulation(Simulation):
    """Runs a problem from its own initial data. Every rank makes the same calls.

    A state is the rank's own, and `part.gather` joins them. Only the latest is of any use, since
    cells may change ranks between two steps.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh | None = None,
        method: Method | None = None,
        viscosity: Capturing | None = None,
    ) -> None:
        self._share = RankPart()
        super().__init__(problem, mesh, method, viscosity, self._cut)
        self._balance = Balance(self._share)
        self._require_short_sight()

    def states(
        self, state: State, until: float, every: int | None, is_watched: bool = True
    ) -> Iterator[State]:
        balance = self._balance
        is_uneven = balance.is_due(self, state)
        while state.time < until:
            state = self._cut_anew(state) if is_uneven else state
            balance.resume()
            for state in super().states(state, until, every):  # noqa: B020
                balance.pause()
                yield state
                if is_uneven := state.time < until and balance.is_due(self, state):
                    break
                balance.resume()

    def _cut(self, whole: Space, costs: Indices | None = None) -> Space:
        self._share.divide(whole, costs)
        return RankSpace(whole, self._share)

    def _cut_anew(self, state: State) -> State:
        """Take other cells, with the same kernels. At the first step that is part of start-up."""
        clock, problem, scheme = perf_counter(), self.problem, self.scheme
        whole, costs = self.part.gather(state), self.part.gather(self._balance.costs(self, state))
        cut = partial(self._cut, costs=None if costs is None else costs.numpy())
        space, boundary, initial = discretise(
            problem, self.space.whole.mesh, self.method, scheme.control, cut
        )
        start = starting_solution(problem.law, scheme.control, space, initial, problem.initial)
        course = problem.final_time, self._forcing, self.capturing.is_pure
        Solver.__init__(self, scheme, self.sensor, space, boundary, start, *course)
        self.warm_up()
        state, seconds = self.part.scatter(whole), perf_counter() - clock
        log.debug("The cells are shared out anew at step %d, in %.2g s", state.steps, seconds)
        self._balance.restart(seconds)
        return replace(state, seconds=state.seconds + seconds) if state.steps else state

    @torch.no_grad()
    def _require_short_sight(self) -> None:
        """Refuse a model that a NaN in the farthest ghosts reaches: it would be silently wrong."""
        sound, rim = self.first_unknowns, self.space.tensor(self._share.layout.rim) > 0
        plain, spoilt = (
            self.sensor(Snapshot(self.grid, u, u, u.new_zeros(())))
            for u in (sound, torch.where(rim, math.nan, sound))
        )
        if self.part.any(~torch.isclose(plain, spoilt, equal_nan=True)):
            raise InputError(
                f"The viscosity '{self.capturing.name}' reads cells more than {REACH} faces away, "
                "which a rank does not hold. Take what it needs of the whole mesh from the grid's "
                "largest, mean or total, or solve without torchrun."
            )
