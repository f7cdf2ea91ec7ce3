"""Advance a batch with fixed steps, and judge it at each sample."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from dgav.dg import FaceKind, Grid, Method, Scheme, Sensor, Snapshot
from dgav.dg.part import WHOLE, Part
from dgav.dg.time_loop import Moment, TimeLoop
from dgav.fusion import Compiler
from dgav.learning.episode import Batch
from dgav.learning.loss import Judge, Loss, Terms
from dgav.learning.settings import LossSettings
from dgav.mesh import Shape
from dgav.physics import Law

_MARGIN = 1.15  # how far past the default step the scheme is still stable
_FIRST_STEPS = {0: 0.25, 1: 0.5}  # they are cut into parts, as initial jumps need much viscosity
# Steepened fronts can be chaotic. Their gradient, in units of the data, stops short of overflow.
_STEEPEST = 1e6


class Rollout:
    """The compiled pieces for one law, method and shape."""

    def __init__(
        self,
        scheme_type: type[Scheme],
        law: Law,
        method: Method,
        shape: Shape,
        kinds: Iterable[FaceKind],
        compiler: Compiler,
        make_sensor: Callable[[Scheme], Sensor],
        loss: LossSettings,
    ) -> None:
        self._scheme = scheme_type(law, method, kinds, compiler, shape=shape)
        self._sensor = make_sensor(self._scheme)
        self._loss = Loss(self._scheme, loss)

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
        loop = _FixedSteps(self._scheme, self._sensor, batch, sensitivity)
        run = partial(loop.run, self._loss.judge(batch))
        state = loop.first_moment(batch.initial)[:2]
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


class _Hopeful(Part):
    """Says that no cell is lost, so as not to wait for a GPU, and keeps what would tell."""

    def __init__(self) -> None:
        self._flags: list[Tensor] = []

    def any(self, flags: Tensor) -> bool:
        self._flags.append(flags)
        return False

    def was_right(self) -> bool:
        return not (self._flags and super().any(torch.stack(self._flags)))


class _FixedSteps(TimeLoop):
    """Each problem of a batch has a step of its own, so the clock counts steps."""

    attempts = 3

    def __init__(
        self, scheme: Scheme, sensor: Sensor, batch: Batch, sensitivity: float | None
    ) -> None:
        self.scheme, self._sensor, self._batch = scheme, sensor, batch
        self._sensitivity = sensitivity
        self._caps = {length: self._cap(length) for length in (1.0, *_FIRST_STEPS.values())}
        self._steepest = _STEEPEST / batch.grid.largest(batch.initial.abs().amax(1))[:, None]

    def run(
        self, judge: Judge, samples: range, unknowns: Tensor, controls: Tensor
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """Return the terms of some samples, and the unknowns and controls at the last."""
        if _is_queued(unknowns):
            self.part = hope = _Hopeful()
            result = self._run(judge, samples, unknowns, controls)
            if hope.was_right():
                return result
            del result
        self.part = WHOLE
        return self._run(judge, samples, unknowns, controls)

    def _run(
        self, judge: Judge, samples: range, unknowns: Tensor, controls: Tensor
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        stride, terms = self._batch.stride, []
        before = moment = Moment(unknowns, controls, samples.start * stride)
        for sample in samples:
            for reached in self.march(moment, (sample + 1) * stride, lambda m: _length(m.time)):
                before, moment = moment, reached
            elapsed = self._duration(moment.time - before.time)
            terms.append(judge(sample, self._grid_at(moment.time), before, moment, elapsed))
        return torch.stack(terms), moment[:2]

    def _cap(self, length: float) -> Tensor | None:
        """The largest viscosity that a step can bear; None if the controls cost no stability."""
        scheme, batch, height = self.scheme, self._batch, self._batch.grid.cells.height
        if math.isinf(scheme.step_constants(scheme.shape, scheme.method)[1]):
            return None
        spare = _MARGIN / self._duration(length) - batch.speed * scheme.advective_rate(height)
        return spare.relu() / scheme.viscous_rate(height)

    def _grid_at(self, time: float) -> Grid:
        return self._batch.grid_at(time)

    def _duration(self, length: float) -> Tensor:
        return self._batch.dt if length == 1 else length * self._batch.dt

    def _tick(self, time: float, steps: int) -> int:
        return int(time)

    def _sense(self, snapshot: Snapshot, time: float) -> Tensor:
        controls = self._sensor(snapshot)
        if (cap := self._caps[_length(time)]) is not None:
            controls = controls.clamp_max(cap)
        if self._sensitivity and controls.requires_grad:
            tame = partial(_tame, self._batch.grid, controls.detach(), self._sensitivity)
            controls.register_hook(tame)
        if self._sensitivity and cap is None and snapshot.u.requires_grad:
            snapshot.u.register_hook(partial(torch.clamp, min=-self._steepest, max=self._steepest))
        return controls

    def _shorter(self, length: float) -> float:
        return length

    def _give_up(self, before: Moment, unknowns: Tensor, lost: Tensor) -> Tensor:
        return torch.where(lost > 0, torch.nan, unknowns)


def _is_queued(tensor: Tensor) -> bool:
    """Whether the host runs ahead of the work on a tensor, and would have to wait to read it."""
    return not tensor.is_cpu


def _length(time: float) -> float:
    return _FIRST_STEPS.get(int(time), 1.0)


def _tame(grid: Grid, controls: Tensor, limit: float, gradient: Tensor) -> Tensor:
    """Bound each problem's sum of |control dloss/dcontrol| over one step.

    Controls and solution feed back on each other, and where that turns chaotic the gradient of
    one problem would drown those of all the others.
    """
    sensitivity = grid.total((controls * gradient).abs().flatten(0, -2).sum(0))
    return gradient * grid.to_cells(limit / sensitivity.clamp_min(limit))
