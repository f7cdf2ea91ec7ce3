"""Pseudo-transient continuation: implicit steps that grow until they are Newton's own.

Only then does a step tell how far the steady state is, however slow the last mode. The residual is
that distance, from the size of the step and its contraction, over how much the state varies.
The processes of a split mesh evaluate the rate together, and the first does the linear algebra.
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from dgav.errors import NotConvergedError
from dgav.march.solver import Solver
from dgav.march.state import Convergence, State
from dgav.march.steady.controls import follow, lasting
from dgav.march.steady.linear import Conserving, Map, Pattern, Preconditioner
from dgav.march.steady.newton import Outcome, conserved, newton_step
from dgav.scheme import Snapshot
from dgav.scheme.unknowns import Means
from dgav.space import Cells

Result = TypeVar("Result")
log = logging.getLogger("dgav")

# A step is `stretch` times the explicit one. The errors of finite differences bound it.
NEWTON = 1e7
_FIRST, _SHORTEST, _LONGEST = 20.0, 1e-3, 1e13
_CAUTION = 10.0  # over the root of the stretch: how much a cell's own rate shortens its step
_GOOD, _SLOW = 0.3, 0.5  # contractions
_ROUGH, _FINE = 0.1, 0.03  # accuracies of the linear systems: on the way, and in Newton's steps
_MOST_ITERATIONS, _MOST_IF_STALE = 100, 20
_PROBES_AN_ITERATION = 5  # what a preconditioner costs to use, as against making it
_FOLLOWING, _SLOWEST_CONTRACTION = 0.8, 0.99  # the least while controls move, and the most
_PROGRESS = 0.9  # a fall of the residual to this share counts as progress
_MOST_IDLE = 15  # of Newton's steps without progress, before the controls are held for good
_LEAST_PATIENCE = 80  # steps, and eight more for each cell across the mesh that a shock may travel
_SLOWEST = 0.01  # no cell's waves count as slower than this share of the fastest
_FADED = 1e-6  # a variable's size does not fall below this share of its first
_ROUND_OFF = 1e-14  # of the state, in an explicit step
_UNIFORM = 1e-9  # a state that varies by less than this share of its size is measured by that size


class _Anchor(NamedTuple):
    """All that a preconditioner depends on, with which a resumed run repeats it."""

    unknowns: Tensor
    controls: Tensor
    shift: Tensor  # [K]
    sizes: Tensor  # [m, 1, K]

    def stacked(self) -> Tensor:
        return torch.cat([field.reshape(-1, len(self.shift)) for field in self])

    @staticmethod
    def of(stacked: Tensor, u: Tensor, controls: Tensor) -> "_Anchor":
        likes = u, controls, u[0, 0], u[:, :1]
        fields = stacked.split([like[..., 0].numel() for like in likes])
        return _Anchor(*(field.view_as(like) for field, like in zip(fields, likes, strict=True)))


class Continuation:
    """Takes the problem of a `Solver` to a steady state."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self._scheme, self._part = solver, solver.scheme, solver.part
        scheme, space, whole = solver.scheme, solver.space, solver.space.whole
        self._pattern = Pattern(whole, len(scheme.law.variables))
        across = len(whole.mesh.cells) ** (1 / whole.mesh.dimension)
        self._patience = _LEAST_PATIENCE + 8 * across * scheme.method.viscosity_every
        weights = space.weights
        if isinstance(scheme.unknowns, Means):
            cells = solver.grid.cells
            weights = scheme.unknowns.transfer.areas(cells.mapped_weights) * cells.measure
        self._weights = self._gathered(weights)
        self._sensor, self._rate = lasting(scheme, solver.sensor), scheme.compiler(scheme.rate)
        compact = scheme.compact_rate()
        self._compact = scheme.compiler(compact) if compact else self._rate
        self._limited = scheme.compiler(self._cellwise_limited)
        self._least_sizes = _FADED * self._largest(solver.first_unknowns.detach())
        self._inverse: Preconditioner | None = None
        self._anchor: Tensor | None = None  # of that
        self._stages = 0

    def states(self, state: State) -> Iterator[State]:
        """Yield the state after each step until it is steady, or raise `NotConvergedError`."""
        tolerance = self._scheme.method.steady
        assert tolerance is not None
        with torch.no_grad():  # this compiles, before the clock starts
            u, controls = self.solver.unknowns_and_controls(state)
            self._stable_rates(self.limited(u, u), controls, state.steps)
            self.rate(controls, u)
            self._compact_rate(controls, u)
        while not (course := state.convergence or Convergence()).is_within(tolerance):
            self._require_hope(state.steps, course, tolerance)
            yield (state := self._step(state, course, tolerance))

    def rate(self, controls: Tensor, u: Tensor) -> Tensor:
        """du/dt."""
        self._stages += 1
        return self._rate(self.solver.grid.cells, u, controls)

    def limited(self, old: Tensor, new: Tensor) -> Tensor:
        """As the scheme keeps a stage positive; NaN in the cells where it cannot."""
        return self._limited(self.solver.grid.cells, new, old) if self._scheme.law.positive else new

    def wanted(self, u: Tensor) -> Tensor:
        """The controls that the model sets for a state that lasts."""
        snapshot = Snapshot(self.solver.grid, u, u, u.new_ones(()))
        return self.solver.part.refresh(self._sensor(snapshot))

    def sizes(self, u: Tensor) -> Tensor:
        """Typical of each variable, [m, 1, 1]."""
        sizes = torch.maximum(self._largest(u), self._least_sizes)
        return torch.where(sizes > 0, sizes, 1.0)

    def inverse_at(self, u: Tensor, controls: Tensor) -> Conserving:
        """That of Newton's own step, on a mesh that is not split."""
        rate, sizes = partial(self.rate, controls), self.sizes(u).cpu()
        shift, start = self._stable_rates(u, controls, 0)[0].cpu() / NEWTON, u.cpu()
        kept = self._conserved(u, controls)

        def work(rate: Map, compact: Map) -> Conserving:
            inner = Preconditioner(self._pattern, compact, start, shift, sizes, self._weights)
            return Conserving(inner, kept, self._weights, len(u))

        return self._part.announce(self._led(work, rate, partial(self._compact_rate, controls)))

    @torch.no_grad()
    def _step(self, state: State, course: Convergence, tolerance: float) -> State:
        clock, self._stages, solver, part = perf_counter(), 0, self.solver, self._part
        u, before = (x.detach() for x in solver.unknowns_and_controls(state))
        controls, gains, sizes = before, state.gains, self.sizes(u)
        if senses := gains is None or state.steps % self._scheme.method.viscosity_every == 0:
            controls, gains = follow(before, self.wanted(u), gains, course.idle >= _MOST_IDLE)
        rate, stretch = partial(self.rate, controls), course.stretch or _FIRST
        start, level, scale = self._gathered(u), rate(u), sizes.cpu()
        kept = self._conserved(u, controls)
        stable, sweep = self._stable_rates(u, controls, state.steps)
        shift = self._shift(stable, level / sizes, stretch, bool(kept))

        anchor, is_fresh = state.anchor, state.anchor is None or course.waste >= 1
        if anchor is None or is_fresh:
            anchor = _Anchor(u, controls, shift, sizes.expand_as(u[:, :1])).stacked()
            course = course._replace(waste=0.0, anchored=stretch)
        stages = self._stages
        self._factorise(anchor, u, controls)
        self._stages = self._stages if is_fresh else stages  # a resumed run counts as any other
        given = start, self._gathered(level), self._gathered(shift), scale
        may_end = senses and course.anchored >= stretch >= NEWTON
        effort = (
            _FINE if stretch >= NEWTON else _ROUGH,
            _MOST_ITERATIONS if is_fresh else _MOST_IF_STALE,
            0.1 * _ROUND_OFF * stretch if may_end else math.inf,
        )

        def work(rate: Map, limited: Map) -> tuple[Tensor, Outcome]:
            assert self._inverse
            inverse = Conserving(self._inverse, kept, self._weights, len(u))
            return newton_step(rate, limited, inverse, *given, *effort)

        found, went = self._led(work, rate, partial(self.limited, u)) or (None, None)
        u, outcome = part.scatter(found).to(u), part.announce(went)
        is_noise = not part.any((level / sizes).abs().amax((0, 1)) > _ROUND_OFF * stable)
        if is_noise and (outcome.share < 1 or outcome.contraction >= _GOOD):  # none could be better
            outcome = outcome._replace(share=1.0, contraction=0.0, steady_contraction=0.0)
        has_moved = part.any(controls != before)
        course = self._measured(course, outcome, self._variation(u / sizes), has_moved, state.steps)
        course = course._replace(
            is_bound=may_end and outcome.is_solved and not outcome.drift,
            stretch=_next_stretch(stretch, outcome, is_fresh),
            waste=self._waste(course, outcome, stretch, is_fresh, tolerance),
            fresh=outcome.iterations if is_fresh else course.fresh,
        )
        log.debug("Step %d, %.2g explicit ones long: %s", state.steps + 1, stretch, outcome)
        courant = max(state.courant, float(part.largest(sweep / shift)))
        seconds = state.seconds + perf_counter() - clock
        counts = state.steps + 1, state.stages + self._stages, courant, seconds
        reached = solver.presented(u, controls, 0.0, *counts)
        return replace(reached, convergence=course, anchor=anchor, gains=gains)

    def _conserved(self, u: Tensor, controls: Tensor) -> list[int]:
        """Both now and at the start: a total that runs away soon dwarfs the source behind it."""
        return sorted(self._first_totals and self._first_totals & self._totals(u, controls))

    @cached_property
    def _first_totals(self) -> set[int]:
        u, stages = self.solver.first_unknowns.detach(), self._stages
        found = self._totals(u, self.wanted(u))
        self._stages = stages  # a resumed run counts as any other
        return found

    def _totals(self, u: Tensor, controls: Tensor) -> set[int]:
        given = self._gathered(u), self.sizes(u).cpu(), self._weights
        found = self._led(lambda rate: conserved(rate, *given), partial(self.rate, controls))
        return set(self._part.announce(found))

    def _compact_rate(self, controls: Tensor, u: Tensor) -> Tensor:
        self._stages += 1
        return self._compact(self.solver.grid.cells, u, controls)

    def _shift(self, stable: Tensor, level: Tensor, stretch: float, is_closed: bool) -> Tensor:
        """1 / tau, [K]. A cell far from rest, as at a moving shock, takes a shorter step."""
        caution = _CAUTION * max(0, stretch**-0.5 - NEWTON**-0.5)
        shift = stable / stretch + caution * self._around(level.abs().amax((0, 1)))
        # Unequal steps conserve nothing, and a closed domain would keep that error for ever.
        is_closed |= all(kind.closed for kind in self._scheme.faces.kinds)
        return self._part.largest(shift).expand_as(shift) if is_closed else shift

    def _factorise(self, anchor: Tensor, u: Tensor, controls: Tensor) -> None:
        if anchor is not self._anchor:
            self._anchor, self._inverse, at = anchor, None, _Anchor.of(anchor, u, controls)
            given = self._gathered(at.unknowns), self._gathered(at.shift), at.sizes[..., :1].cpu()
            self._inverse = self._led(
                lambda rate: Preconditioner(self._pattern, rate, *given, self._weights),
                partial(self._compact_rate, at.controls),
            )

    def _waste(
        self,
        course: Convergence,
        outcome: Outcome,
        stretch: float,
        is_fresh: bool,
        tolerance: float,
    ) -> float:
        """A preconditioner is renewed once it has cost as much as a new one, or has failed."""
        is_too_short = course.residual <= tolerance and course.anchored < stretch >= NEWTON
        if is_too_short or not (outcome.share and outcome.is_solved):
            return 1.0
        excess = 0 if is_fresh else max(0, outcome.iterations - course.fresh)
        return course.waste + excess * _PROBES_AN_ITERATION / self._pattern.probes

    def _measured(
        self, course: Convergence, outcome: Outcome, variation: float, has_moved: bool, steps: int
    ) -> Convergence:
        """Steps that shrink geometrically add up to the distance. Twice that is a bound."""
        contraction = outcome.steady_contraction
        if has_moved and course.change:  # the controls approach the model's at their own pace
            contraction = max(contraction, outcome.size / course.change, _FOLLOWING)
        distance = 2 * outcome.size / (1 - min(contraction, _SLOWEST_CONTRACTION))
        course = course._replace(residual=min(1.0, distance / variation), change=outcome.size)
        idle = course.idle + (has_moved and course.stretch >= NEWTON)
        nears = outcome.steady_contraction < _SLOWEST_CONTRACTION  # or the state merely grows
        if nears and course.residual < _PROGRESS * course.best:
            course, idle = course._replace(best=course.residual, best_step=steps + 1), 0
        return course._replace(idle=idle) if course.idle < _MOST_IDLE else course

    def _require_hope(self, steps: int, course: Convergence, tolerance: float) -> None:
        short = f"The run did not converge: the residual is {course.residual:.2g} after {steps} "
        short += f"steps, and time.steady asks for {tolerance:g}."
        if course.residual <= tolerance:
            short += " But its steps are still too short for that to bound the error."
        if steps >= (self._scheme.method.max_steps or math.inf):
            raise NotConvergedError(f"{short} Raise time.max_steps to go on.")
        if 0 < course.stretch < _SHORTEST:
            raise NotConvergedError(
                f"{short} No step, however short, helps. Solve it in time, or try a stronger "
                "viscosity."
            )
        if steps - course.best_step > self._patience:
            raise NotConvergedError(
                f"{short} It has not fallen since step {course.best_step}, so the flow may have "
                "no steady state. Solve it in time, or ask for less."
            )

    def _led(self, work: Callable[..., Result], *functions: Map) -> Result | None:
        """Do `work` on the first process, with `functions` as ones of the whole mesh on its CPU."""
        part, device = self._part, self.solver.space.device

        def call(index: int, whole: Tensor | None) -> Tensor:
            return self._gathered(functions[index](part.scatter(whole).to(device)))

        if not self._weights.numel():
            index: int
            while (index := part.announce(None)) >= 0:
                call(index, None)
            return None
        result = work(*(lambda x, i=i: call(part.announce(i), x) for i in range(len(functions))))
        part.announce(-1)
        return result

    def _gathered(self, values: Tensor) -> Tensor:
        """Empty on all processes but the first."""
        whole = self._part.gather(values)
        return torch.empty(0) if whole is None else whole.cpu()

    def _stable_rates(self, u: Tensor, controls: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        """One over each cell's explicit step, and the Courant number of a unit step: both [K]."""
        solver, height = self.solver, self.solver.grid.cells.height
        rate, sweep = solver.limits(solver.grid, u, controls)
        if not math.isfinite(fastest := self._part.largest(rate * height)):
            solver.fail(0.0, steps, solver.symptom(u, controls), rate)
        floor = torch.where(fastest > 0, _SLOWEST * fastest, 1.0)
        return self._around(rate * height).maximum(floor) / height, sweep

    def _around(self, values: Tensor) -> Tensor:
        values = self._part.refresh(values)
        return torch.maximum(values, self.solver.grid.cells.neighbours(values).amax(0))

    def _largest(self, u: Tensor) -> Tensor:
        return self._part.largest(self._scheme.law.sizes(u).amax(1))[:, None, None]

    def _variation(self, u: Tensor) -> float:
        ranges = self._part.largest(torch.stack([u.amax(1), -u.amin(1)])).sum(0)
        return variation if (variation := float(ranges.max())) > _UNIFORM else 1.0

    def _cellwise_limited(self, cells: Cells, new: Tensor, old: Tensor) -> Tensor:
        limited, admissible = self._scheme.unknowns.limited(cells, new, old)
        return torch.where(admissible, limited if self._scheme.limited else new, math.nan)


def _next_stretch(stretch: float, outcome: Outcome, is_fresh: bool) -> float:
    if not outcome.share:
        return 0.1 * stretch
    if outcome.share < 1 or (is_fresh and not outcome.is_solved):
        return 0.5 * stretch
    is_good = outcome.contraction < _GOOD
    longest = _LONGEST if is_good and outcome.steady_contraction > _SLOW else max(NEWTON, stretch)
    return min(longest, stretch * (10 if is_good else 2))
