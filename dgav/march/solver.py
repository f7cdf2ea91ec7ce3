"""Run one problem in time, and report a blow-up."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import NoReturn

import torch
from torch import Tensor

from dgav.errors import BlowUpError
from dgav.fusion import Replay, Round
from dgav.march.adaptive import AdaptiveClock, Dial
from dgav.march.loop import Carry, March
from dgav.march.state import State
from dgav.mesh import format_point
from dgav.physics import Forcing
from dgav.scheme import BoundaryData, Scheme, Sensor
from dgav.scheme.changing import ChangingValues
from dgav.scheme.source import source_points
from dgav.scheme.unknowns import starting_solution, unknowns_of
from dgav.space import Grid, Space, Subcells

_VALUES_IN_A_STRETCH = 10**7  # of replayed steps: about a second, so that a signal is heard
_VALUES_ON_A_GPU = 2 * 10**7
_MOST_STEPS = 1e9  # a step below final_time over this is hopeless
_COLLAPSE = 1e-5  # and so is one this far below the step that the initial data allows


class Solver:
    """Advances one problem. The step size is kept out of any gradient.

    If the sensor `is_pure`, it may be recorded once in place of being called at each step.
    """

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
        self.grid = Grid.build(space, boundary.kind, boundary.at(0.0), scheme.control == "subcells")
        self._forcing, self._source = forcing, None
        if forcing:
            points = space.tensor(source_points(space))
            self.grid = self.grid.with_source(forcing.data(points, 0.0))
            if forcing.unsteady:
                self._source = ChangingValues(forcing.data, points, space.device)
        self._boundary, self._initial, self._final_time = boundary, initial, final_time
        self._own_boundary, self._start = boundary, initial
        self._bound = self._plausible_size(unknowns_of(initial))
        self._smallest_step: float | None = None
        # Quiet data says nothing of what comes later.
        longest = final_time / 100 if boundary.unsteady or forcing else math.inf
        self._clock = AdaptiveClock(scheme, self._grids, self.limits, self.part, longest)
        self.march = March(scheme, sensor, self._clock, self.part)
        needs_host = boundary.needs_host or bool(self._source and self._source.needs_host)
        self._can_replay = is_pure and not needs_host and scheme.method.viscosity_every == 1
        # A capture that failed on one GPU would leave the others waiting in NCCL.
        self._can_replay &= self.part.is_whole or not scheme.compiler.is_for_gpu
        self._replays: dict[tuple[bool, bool], Replay | None] = {}

    @property
    def first_unknowns(self) -> Tensor:
        """The scheme's unknowns at time zero."""
        return unknowns_of(self._start)

    def initial_state(self, u: Tensor | None = None) -> State:
        """The state at time zero, from the problem's initial data or from nodal values `u`.

        Sides that hold the initial value hold this state's from now on.
        """
        start, boundary = self._initial, self._own_boundary
        if u is not None:
            u = self.space.tensor(u)
            start, boundary = self._from_nodes(u), boundary.holding(u)
        if start is not self._start:
            self._start, self._boundary, self._replays = start, boundary, {}
            self.grid = self.grid.with_data(boundary.at(0.0))
            self._bound = torch.maximum(self._bound, self._plausible_size(self.first_unknowns))
        controls = self.march.first_controls(self.grid, self.first_unknowns)
        state = self.presented(self.first_unknowns, controls)
        if isinstance(start, Subcells):  # the data as it was given, before any model has its say
            return State(start.nodal, state.viscosity, subcells=start, controls=controls)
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
        for reached in self.states(state, until, every if on_step else None, bool(on_step)):
            state = reached
            if on_step:
                on_step(state)
        return state

    def states(
        self, state: State, until: float, every: int | None, is_watched: bool = True
    ) -> Iterator[State]:
        """Yield the states that `advance` shows; unless it `is_watched`, only the last."""
        counts = state.time, state.steps, state.stages, state.courant
        dial = Dial(*counts, until, self._smallest_step or self.warm_up())
        now = self._clock.start(self.grid_at(state.time), *self.unknowns_and_controls(state), dial)
        seconds = state.seconds
        stretch, clock = partial(self._stretch, self._replay(now), every), perf_counter()
        for reached in self.march.run(now, self._goes_on, stretch):
            seconds += perf_counter() - clock
            time, steps, stages, courant, *_ = Dial.of(reached.reading)
            if is_watched or time >= until:
                yield self.presented(*reached[:2], time, int(steps), int(stages), courant, seconds)
            clock = perf_counter()

    def presented(
        self, unknowns: Tensor, controls: Tensor, time: float = 0.0, *counts: float
    ) -> State:
        """The state of these unknowns. `counts` are its fields after `time`."""
        u, viscosity, subcells = self.scheme.view(self.grid_at(time).cells, unknowns, controls)
        controls_kept = controls if subcells else None
        return State(u, viscosity, time, *counts, subcells=subcells, controls=controls_kept)  # type: ignore[arg-type, misc]

    def unknowns_and_controls(self, state: State) -> tuple[Tensor, Tensor]:
        """The inverse of `presented`."""
        solution = state.solution
        if state.subcells and state.u is not state.subcells.nodal:  # someone has replaced it
            solution = self._from_nodes(state.u)
        return unknowns_of(solution), state.viscosity if state.controls is None else state.controls

    def _from_nodes(self, u: Tensor) -> Tensor | Subcells:
        return starting_solution(self.scheme.law, self.scheme.control, self.space, u)

    def grid_at(self, time: float | Tensor) -> Grid:
        """The grid with the boundary data and the source of a time."""
        if self.scheme.method.steady:
            return self.grid
        grid = self._with_source_at(time)
        return grid.with_data(self._boundary.at(time)) if self._boundary.unsteady else grid

    def _grids(self, times: Tensor) -> Callable[[int], Grid]:
        """As `grid_at` for each time of a step. A grid holds until the next is asked for."""
        if not self._boundary.unsteady:
            return lambda index: self._with_source_at(times[index])
        data = self._boundary.during(times, self.scheme.compiler)
        return lambda index: self._with_source_at(times[index]).with_data(data(index))

    def _with_source_at(self, time: float | Tensor) -> Grid:
        return self.grid.with_source(self._source.at(time)) if self._source else self.grid

    @torch.no_grad()
    def limits(self, grid: Grid, unknowns: Tensor, controls: Tensor) -> Tensor:
        """As `Scheme.limits`."""
        return self.scheme.limits(grid.cells, unknowns, controls, self._bound)

    @torch.no_grad()
    def warm_up(self) -> float:
        """Compile before the clock starts, and settle what counts as a collapsed step."""
        unknowns, dial = self.first_unknowns, Dial(0, 0, 0, 0, self._final_time, 0)
        controls = self.march.first_controls(self.grid, unknowns)
        now = self._clock.start(self.grid, unknowns, controls, dial)
        self._goes_on(now)
        if self.scheme.compiler.backend != "eager":
            self.march.step(now, retries=False)
        rate = max(Dial.of(now.reading).rate, 100 / self._final_time)
        collapsed = 0.0 if self.scheme.method.dt else _COLLAPSE / rate
        self._smallest_step = max(collapsed, self._final_time / _MOST_STEPS)
        return self._smallest_step

    def _replay(self, now: Carry[Tensor]) -> Replay | None:
        mode = torch.is_grad_enabled(), torch.is_inference_mode_enabled()
        needs_gradient = mode[0] and (now.unknowns.requires_grad or now.controls.requires_grad)
        if needs_gradient or not self._can_replay or self.scheme.compiler.backend == "eager":
            return None
        if mode not in self._replays:
            replay = self.scheme.compiler.replay(self._round, now)
            self._replays[mode] = None if self.part.agree(replay is None)[0] else replay
        return self._replays[mode]

    def _round(self, *carried: Tensor) -> Round:
        reached = self.march.step(Carry._make(carried), retries=False)
        return Round(reached, *reached.reading[-2:, 0])

    def _stretch(
        self, replay: Replay | None, every: int | None, now: Carry[Tensor]
    ) -> Carry[Tensor]:
        """Replay some steps. One that is not kept ends that, and is taken with retries."""
        dial, done = Dial.of(now.reading), 0
        if replay:
            values = now.unknowns[..., 0].numel() * len(self.space.whole.mesh.cells)
            most = (
                _VALUES_ON_A_GPU if self.scheme.compiler.is_for_gpu else _VALUES_IN_A_STRETCH
            ) // values
            # A GPU spends time on steps that are launched past the end, so count in full ones.
            full = self._allowed(dial._replace(steps=math.inf))
            most = min(most, math.ceil((dial.until - dial.time) / full - 1e-6))
            most = min(most, every - int(dial.steps) % every) if every else most
            carried, done = replay(now, max(1, most))
        if done:
            return Carry._make(carried)
        if (allowed := self._allowed(dial)) < dial.smallest:
            self._fail_at(now, f"the time step collapsed to {allowed:.3g}")
        reached = self.march.step(now)
        if self._clock.lost is not None:
            self.fail_for_lost(dial.time, int(dial.steps), self._clock.lost)
        self._goes_on(reached)
        return reached

    def _allowed(self, dial: Dial) -> float:
        rate, steps = torch.tensor([dial.rate, dial.steps], dtype=torch.float64, device="cpu")
        return float(self._clock.allowed(rate, steps))

    def _goes_on(self, now: Carry[Tensor]) -> bool:
        """Whether the end is still to come. A blow-up is an error."""
        dial = Dial.of(now.reading)
        if not math.isfinite(dial.rate):
            self._fail_at(now, self.symptom(now.unknowns, now.controls))
        return dial.time < dial.until

    def _plausible_size(self, u: Tensor) -> Tensor:
        """A bound on a cell's sum of magnitudes, which catches a blow-up long before overflow."""
        if self._forcing or not self._boundary.bounded:
            return u.new_full((), math.sqrt(torch.finfo(u.dtype).max))
        data = self.grid.cells.boundary_data
        largest = torch.maximum(*(self.part.largest(x.detach().abs()).max() for x in (u, data)))
        return largest * u[..., 0].numel() * (50 if len(u) == 1 else 1e6)

    def symptom(self, unknowns: Tensor, controls: Tensor) -> str:
        """What is wrong with a state that has no stable step."""
        law, anywhere = self.scheme.law, self.part.any
        if anywhere(~unknowns.isfinite()):
            return "the solution is no longer finite"
        for name in law.positive:
            if anywhere(~(law.positive_part(unknowns, name) > 0)):
                return f"{name} is no longer positive"
        if anywhere(~(controls.isfinite() & (controls >= 0))):
            return "the viscosity is negative or not finite"
        return "the solution is growing without bound"

    def fail_for_lost(self, time: float, steps: int, lost: Tensor) -> NoReturn:
        """Report that no step keeps the cells `lost` admissible."""
        self.fail(
            time, steps, f"the mean {' or '.join(self.scheme.law.positive)} fell to zero", lost
        )

    def _fail_at(self, now: Carry[Tensor], symptom: str) -> NoReturn:
        time, steps, *_ = Dial.of(now.reading)
        self.fail(time, int(steps), symptom, self.limits(self.grid_at(time), *now[:2])[0])

    def fail(self, time: float, steps: int, symptom: str, badness: Tensor) -> NoReturn:
        """Report a blow-up, in the cell where `badness` [K] is largest."""
        method, mesh = self.scheme.method, self.space.whole.mesh
        whole = self.part.gather(badness)
        cell = self.part.announce(None if whole is None else _worst(whole))
        remedies = ["a smaller time.dt, or none" if method.dt else "a smaller time.cfl"]
        if self.scheme.law.positive and not self.scheme.limited:
            remedies.append("limiter=positivity")
        when = f"step {steps}" if method.steady else f"t = {time:.6g} (step {steps})"
        raise BlowUpError(
            f"The run blew up at {when} near "
            f"{format_point(mesh.vertices[mesh.cells[cell]].mean(0))}: {symptom}. "
            f"Try {', '.join(remedies)}, or a stronger viscosity."
        )


def _worst(badness: Tensor) -> int:
    badness = badness.nan_to_num(math.inf, math.inf)
    suspects = (badness == badness.max()).nonzero()[:, 0]
    return int(suspects[len(suspects) // 2])
