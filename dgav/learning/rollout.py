"""Advance a batch with fixed steps, and judge it at each sample."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from dgav.learning.episode import Batch
from dgav.learning.loss import Judge, Loss, Terms
from dgav.learning.settings import LossSettings
from dgav.march import Carry, March, Plan
from dgav.march.steady.controls import lasting
from dgav.scheme import Scheme, Sensor
from dgav.space import Grid

_MARGIN = 1.15  # how far past the default step the scheme is still stable
_FIRST_STEPS = {0: 0.25, 1: 0.5}  # they are cut into parts, as initial jumps need much viscosity
# A steepened front can be chaotic, and so can the positivity limiter where it acts at every stage.
# The gradient, in units of the data, stops short of overflow.
_STEEPEST = 1e6


class Rollout:
    """The compiled pieces for one law, method and shape."""

    def __init__(self, scheme: Scheme, sensor: Sensor, loss: LossSettings) -> None:
        self._scheme, self._loss = scheme, Loss(scheme, loss)
        self._starts_gently = not loss.excess  # or the model is to serve a fixed step throughout
        self._sensor = lasting(scheme, sensor) if scheme.method.steady else sensor

    def __call__(
        self,
        batch: Batch,
        steps: int | None = None,
        chunk: int | None = None,
        sensitivity: float | None = None,
    ) -> Terms:
        """Return terms [samples, problems], not finite for a problem that blew up.

        Only the samples within `steps` are run. With `chunk`, the backward pass computes that
        many steps at a time again instead of keeping them all. See `_tame` for `sensitivity`.
        """
        samples = min(batch.samples, max(1, steps // batch.stride)) if steps else batch.samples
        run, state = self._start(batch, sensitivity)
        size = max(1, chunk // batch.stride) if chunk and torch.is_grad_enabled() else samples
        parts = []
        for start in range(0, samples, size):
            span = range(start, min(start + size, samples))
            if size < samples:
                terms, state = checkpoint(run, span, *state, use_reentrant=False)
            else:
                terms, state = run(span, *state)
            parts.append(terms)
        return Terms(*torch.cat(parts).unbind(1))

    def states(self, batch: Batch) -> Iterator[Tensor]:
        """Yield the unknowns at each sample."""
        run, state = self._start(batch, None)
        for sample in range(batch.samples):
            _, state = run(range(sample, sample + 1), *state)
            yield state[0]

    def _start(
        self, batch: Batch, sensitivity: float | None
    ) -> tuple[Callable[..., tuple[Tensor, tuple[Tensor, Tensor]]], tuple[Tensor, Tensor]]:
        is_gentle = self._starts_gently and any(e.start == 0 for e in batch.episodes)
        clock = _FixedClock(self._scheme, batch, sensitivity, _FIRST_STEPS if is_gentle else {})
        march = March(self._scheme, self._sensor, clock)
        controls = march.first_controls(batch.grid_at(0), batch.initial)
        run = partial(clock.run, march, self._loss.judge(batch))
        return run, clock.start(batch.initial, controls)


class _FixedClock:
    """Each problem of a batch has a step of its own, so this reads how many full ones are done."""

    attempts = 3

    def __init__(
        self, scheme: Scheme, batch: Batch, sensitivity: float | None, lengths: dict[int, float]
    ) -> None:
        self._scheme, self._batch, self._sensitivity = scheme, batch, sensitivity
        self._lengths = lengths
        self._caps = {length: self._cap(length) for length in (1.0, *self._lengths.values())}
        self._asked: list[Tensor] = []  # the viscosities of a sample's steps, before their cap
        self._asked_first: list[Tensor] = []
        self._steepest = _STEEPEST / batch.grid.largest(batch.initial.abs().amax(1))[:, None]

    def start(self, unknowns: Tensor, controls: Tensor) -> tuple[Tensor, Tensor]:
        """The unknowns and controls from which the first sample is run, perhaps more than once."""
        first = self._bounded(Carry(unknowns, controls, 0.0))
        self._asked_first = self._asked
        return first[:2]

    def run(
        self, march: March[float], judge: Judge, samples: range, unknowns: Tensor, controls: Tensor
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """Return the terms of some samples, and the unknowns and controls at the last."""
        first = Carry(unknowns, controls, float(samples.start * self._batch.stride))
        if _is_queued(unknowns):  # so as not to wait at each step, hope that none is lost
            terms, last = self._run(march, judge, samples, first, False)
            if not last[0].isnan().any():
                return terms, last
            del terms, last
        return self._run(march, judge, samples, first, True)

    def _run(
        self, march: March[float], judge: Judge, samples: range, now: Carry[float], retries: bool
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        terms, before, step = [], now, partial(march.step, retries=retries)
        self._asked = [] if samples.start else [*self._asked_first]
        for sample in samples:
            goes_on = partial(_is_before, (sample + 1) * self._batch.stride)
            for reached in march.run(now, goes_on, step):
                before, now = now, reached
            elapsed = self._duration(now.reading - before.reading)
            grid = self._batch.grid_at(now.reading)
            terms.append(judge(sample, grid, before, now, elapsed, self._excess()))
        return torch.stack(terms), now[:2]

    def plan(self, now: Carry[float], attempt: int) -> Plan[float]:
        """A lost step is tried again at the same length."""
        length, shares = self._length(now.reading), (*self._scheme.integrator.times, 1)
        senses = int(now.reading + length) % self._scheme.method.viscosity_every == 0

        def grid(stage: int) -> Grid:
            return self._batch.grid_at(now.reading + shares[stage] * length)

        return Plan(self._duration(length), grid, senses, now.reading + length)

    def after(
        self, before: Carry[float], now: Carry[float], grid: Grid, lost: Tensor | None
    ) -> Carry[float]:
        """A cell that is lost for good spoils its problem."""
        if lost is not None:
            now = now._replace(unknowns=torch.where(lost > 0, torch.nan, now.unknowns))
        return now if now.controls is before.controls else self._bounded(now)

    def _bounded(self, now: Carry[float]) -> Carry[float]:
        """Keep new controls within what the next step can bear, and the gradients in bounds."""
        unknowns, controls, done = now
        if (cap := self._caps[self._length(done)]) is not None:
            self._asked.append(controls)
            controls = controls.clamp_max(cap)
        if self._sensitivity and controls.requires_grad:
            tame = partial(_tame, self._batch.grid, controls.detach(), self._sensitivity)
            controls.register_hook(tame)
        if self._sensitivity and unknowns.requires_grad:
            unknowns.register_hook(partial(torch.clamp, min=-self._steepest, max=self._steepest))
        return Carry(unknowns, controls, done)

    def _excess(self) -> Tensor:
        """A solve has no cap, so there a model gets all that it asks for."""
        asked, self._asked = self._asked, []
        if not asked or (cap := self._caps[1.0]) is None:
            return torch.zeros_like(self._batch.dt)
        ratios = torch.stack(asked) / (cap + math.sqrt(torch.finfo(cap.dtype).tiny))
        return ratios.clamp_min(1).log().mean(1).sum(0)

    def _cap(self, length: float) -> Tensor | None:
        """The largest viscosity that a step can bear; None if the controls cost no stability."""
        scheme, batch, height = self._scheme, self._batch, self._batch.grid.cells.height
        if not scheme.viscosity:
            return None
        spare = _MARGIN / self._duration(length) - batch.speed * scheme.advection.stiffness / height
        spare = spare - batch.by_cell([episode.stiffness for episode in batch.episodes])
        return spare.relu() * height.square() / scheme.viscosity.stiffness

    def _length(self, done: float) -> float:
        return self._lengths.get(int(done), 1.0)

    def _duration(self, length: float) -> Tensor:
        return self._batch.dt if length == 1 else length * self._batch.dt


def _is_before(end: float, now: Carry[float]) -> bool:
    return now.reading < end


def _is_queued(tensor: Tensor) -> bool:
    """Whether the host runs ahead of the work on a tensor, and would have to wait to read it."""
    return not tensor.is_cpu


def _tame(grid: Grid, controls: Tensor, limit: float, gradient: Tensor) -> Tensor:
    """Bound each problem's sum of |control dloss/dcontrol| over one step.

    Controls and solution feed back on each other, and where that turns chaotic the gradient of
    one problem would drown those of all the others.
    """
    sensitivity = grid.total((controls * gradient).abs().flatten(0, -2).sum(0))
    return gradient * grid.to_cells(limit / sensitivity.clamp_min(limit))
