"""Advance a batch with fixed steps, and judge it at each sample."""

from collections.abc import Callable, Iterable
from functools import partial

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from dgav.dg import FaceKind, Method, Scheme, Sensor, Snapshot
from dgav.fusion import Compiler
from dgav.learning.episode import Batch
from dgav.learning.loss import Judge, Loss, Terms
from dgav.learning.settings import LossSettings
from dgav.physics import Law

_MARGIN = 1.15  # how far past the default step the scheme is still stable
_RETRIES = 3


class Rollout:
    """The compiled pieces for one law and method."""

    def __init__(
        self,
        law: Law,
        method: Method,
        kinds: Iterable[FaceKind],
        compiler: Compiler,
        make_sensor: Callable[[Scheme], Sensor],
        loss: LossSettings,
    ) -> None:
        self._scheme = Scheme(law, method, kinds, compiler)
        self._sensor = make_sensor(self._scheme)
        self._loss = Loss(self._scheme, loss)

    def __call__(self, batch: Batch, steps: int | None = None, chunk: int | None = None) -> Terms:
        """Return terms [samples, problems], not finite for a problem that blew up.

        Only the samples within `steps` are run. With `chunk`, the backward pass computes that
        many steps at a time again instead of keeping them all.
        """
        samples = min(batch.samples, max(1, steps // batch.stride)) if steps else batch.samples
        run = partial(self._run, batch, self._loss.judge(batch), self._cap(batch))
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

    def _cap(self, batch: Batch) -> Tensor:
        """The largest viscosity that the fixed step can bear."""
        scheme, height = self._scheme, batch.grid.cells.height
        spare = _MARGIN / batch.dt - batch.speed * scheme.advective_rate(height)
        return spare.relu() / scheme.viscous_rate(height)

    def _run(
        self, batch: Batch, judge: Judge, cap: Tensor, samples: range, *state: Tensor
    ) -> tuple[Tensor, ...]:
        u, previous, viscosity = state
        terms = []
        for sample in samples:
            for step in range(sample * batch.stride, (sample + 1) * batch.stride):
                if step % self._scheme.method.viscosity_every == 0:
                    elapsed = batch.dt if step else torch.zeros_like(batch.dt)
                    snapshot = Snapshot(batch.grid_at(step), u, previous, elapsed)
                    viscosity = self._sensor(snapshot).clamp_max(cap)
                u, previous = self._step(batch, step, u, viscosity), u
            terms.append(
                judge(sample, Snapshot(batch.grid_at(step + 1), u, previous, batch.dt), viscosity)
            )
        return torch.stack(terms), u, previous, viscosity

    def _step(self, batch: Batch, step: int, u: Tensor, viscosity: Tensor) -> Tensor:
        """Retry as the solver does, except that the step cannot shrink."""
        scheme = self._scheme
        cells = batch.cells_during(step, scheme.integrator.times)
        for _ in range(_RETRIES):
            new, lost = scheme.step(cells, u, viscosity, batch.dt)
            if not (scheme.limited and lost.any()):
                return new
            viscosity = batch.grid.without(viscosity, lost)
        return torch.where(lost > 0, torch.nan, new)
