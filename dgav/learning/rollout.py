"""Advance a batch with fixed steps, and judge it at each sample."""

from collections.abc import Callable, Iterable
from functools import partial

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from dgav.dg import FaceKind, Grid, Method, Scheme, Sensor, Snapshot
from dgav.fusion import Compiler
from dgav.learning.episode import Batch
from dgav.learning.loss import Judge, Loss, Terms
from dgav.learning.settings import LossSettings
from dgav.mesh import Shape
from dgav.physics import Law

_MARGIN = 1.15  # how far past the default step the scheme is still stable
_RETRIES = 3
_FIRST_STEPS = {0: 4, 1: 2}  # they are cut into parts, as initial jumps need much viscosity


class Rollout:
    """The compiled pieces for one law, method and shape."""

    def __init__(
        self,
        law: Law,
        method: Method,
        shape: Shape,
        kinds: Iterable[FaceKind],
        compiler: Compiler,
        make_sensor: Callable[[Scheme], Sensor],
        loss: LossSettings,
    ) -> None:
        self._scheme = Scheme(law, method, kinds, compiler, shape=shape)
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
        run = partial(self._run, batch, self._loss.judge(batch), sensitivity)
        state = [batch.initial, batch.initial, torch.zeros_like(batch.grid.cells.face_scale)]
        size = max(1, chunk // batch.stride) if chunk and torch.is_grad_enabled() else samples
        parts = []
        for start in range(0, samples, size):
            span = range(start, min(start + size, samples))
            if size < samples:
                terms, *state = checkpoint(run, span, *state, use_reentrant=False)
            else:
                terms, *state = run(span, *state)
            parts.append(terms)
        return Terms(*torch.cat(parts).unbind(1))

    def _run(
        self, batch: Batch, judge: Judge, sensitivity: float | None, samples: range, *state: Tensor
    ) -> tuple[Tensor, ...]:
        u, previous, viscosity = state
        dt, cap = batch.dt, self._cap(batch, batch.dt)
        elapsed = batch.dt / _parts(samples.start * batch.stride - 1) * (samples.start > 0)
        terms = []
        for sample in samples:
            for step in range(sample * batch.stride, (sample + 1) * batch.stride):
                parts = _parts(step)
                if step <= len(_FIRST_STEPS):
                    dt, cap = batch.dt / parts, self._cap(batch, batch.dt / parts)
                for time in (step + part / parts for part in range(parts)):
                    if step % self._scheme.method.viscosity_every == 0:
                        snapshot = Snapshot(batch.grid_at(time), u, previous, elapsed)
                        viscosity = self._sensor(snapshot).clamp_max(cap)
                        if sensitivity and viscosity.requires_grad:
                            tame = partial(_tame, batch.grid, viscosity.detach(), sensitivity)
                            viscosity.register_hook(tame)
                    times = [time + start / parts for start in self._scheme.integrator.times]
                    u, previous, elapsed = self._step(batch, times, u, viscosity, dt), u, dt
            snapshot = Snapshot(batch.grid_at(step + 1), u, previous, elapsed)
            terms.append(judge(sample, snapshot, viscosity))
        return torch.stack(terms), u, previous, viscosity

    def _cap(self, batch: Batch, dt: Tensor) -> Tensor:
        """The largest viscosity that a step can bear."""
        scheme, height = self._scheme, batch.grid.cells.height
        spare = _MARGIN / dt - batch.speed * scheme.advective_rate(height)
        return spare.relu() / scheme.viscous_rate(height)

    def _step(
        self, batch: Batch, times: list[float], u: Tensor, viscosity: Tensor, dt: Tensor
    ) -> Tensor:
        """Retry as the solver does, except that the step cannot shrink."""
        scheme, cells = self._scheme, batch.cells_at(times)
        for _ in range(_RETRIES):
            new, lost = scheme.step(cells, u, viscosity, dt)
            if not (scheme.limited and lost.any()):
                return new
            viscosity = batch.grid.without(viscosity, lost)
        return torch.where(lost > 0, torch.nan, new)


def _parts(step: int) -> int:
    return _FIRST_STEPS.get(step, 1)


def _tame(grid: Grid, viscosity: Tensor, limit: float, gradient: Tensor) -> Tensor:
    """Bound each problem's sum of |mu dloss/dmu| over one step.

    Viscosity and solution feed back on each other, and where that turns chaotic the gradient of
    one problem would drown those of all the others.
    """
    sensitivity = grid.total((viscosity * gradient).abs().sum(0))
    return gradient * grid.to_cells(limit / sensitivity.clamp_min(limit))
