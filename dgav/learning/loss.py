"""The loss terms at one sample, free of units: each variable is divided by its range."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from dgav.capture import LearnedCapturing, viscosity_from_entry
from dgav.capture.base import jump_viscosity
from dgav.capture.model_file import viscous_stand_in
from dgav.errors import InputError
from dgav.evaluation.bounds import watched
from dgav.evaluation.measures import CellMeasures
from dgav.learning.episode import Batch, Readings
from dgav.learning.settings import LossSettings
from dgav.march import Carry
from dgav.scheme import Scheme, Sensor, Snapshot
from dgav.scheme.subcells.volumes import Controls
from dgav.scheme.unknowns import Means, View
from dgav.space import Cells, Grid

# Errors below this fraction of the range are lost in float32, and not worth pursuing.
_NEGLIGIBLE = 1e-5
_FLAT = 1e-3  # a change within a cell by this fraction of the range counts as none
_FITTING = 0.09  # of a cell's variation: a cubic's largest misfit to a wave of eight unknowns
_OBJECTIVE_OVERSHOOT = 100.0
_OF_THE_LAST_STEP = ("mass_variation", "viscosity_penalty", "supervised", "entropy_production")


class Terms(NamedTuple):
    """Means over nodes, [..., problems]."""

    error: Tensor
    total: Tensor  # the weighted sum of all terms
    plain_error: Tensor  # this and the next: of the first variable with q = 1, whatever the weights
    plain_overshoot: Tensor
    penalty: Tensor  # the weighted sum of the terms outside the logarithms

    def loss(self, settings: LossSettings) -> Tensor:
        """The logarithm gives every problem the same say, whatever its size and difficulty."""
        error, total = ((x + _NEGLIGIBLE**settings.q).log() for x in (self.error, self.total))
        return torch.lerp(error, total, settings.share) + self.penalty

    def objective(self) -> Tensor:
        """A score that can be compared between runs with different loss settings."""
        return (self.plain_error + _OBJECTIVE_OVERSHOOT * self.plain_overshoot + _NEGLIGIBLE).log()


Judge = Callable[[int, Grid, Carry[float], Carry[float], Tensor, Tensor], Tensor]
"""From a sample's index, its grid, the start, end and length of its last step, and the logarithms
[K] of the factors by which its viscosities were too large for a full step, summed, to `Terms`."""


class Loss:
    """The terms for one scheme; those of zero weight cost nothing."""

    def __init__(self, scheme: Scheme, settings: LossSettings) -> None:
        self._scheme, self._settings = scheme, settings
        self._kernel = scheme.compiler(self._cellwise)
        self._resolved = scheme.compiler(self._cellwise_resolved)
        self._teacher = None
        if settings.supervised:
            self._teacher = _teacher(settings.teacher, scheme)
        self._looks_back = any(getattr(settings, name) for name in _OF_THE_LAST_STEP)

    def judge(self, batch: Batch) -> Judge:
        """Make ready for one batch."""
        grid, target, settings = batch.grid, batch.target, self._settings
        if isinstance(target, Readings):
            return lambda sample, grid, _, now, *__: self._misfit(
                target, batch.samples, sample, self._scheme.view(grid.cells, *now[:2])
            )
        low, high = batch.bounds
        size = torch.maximum(high.abs(), low.abs()).amax(0)
        # A pressure that hardly varies must not have its noise magnified.
        slack = size.new_tensor([1e-6, 0.05][: len(size)])[:, None] * size
        scale = 1 / (high.amax(0) - low.amin(0) + slack + torch.finfo(size.dtype).tiny ** 0.25)
        nodes = grid.total(batch.counted * batch.initial.shape[-2])
        volume = grid.total(batch.counted * grid.cells.measure)

        def judge(
            sample: int,
            at: Grid,
            before: Carry[float],
            now: Carry[float],
            elapsed: Tensor,
            excess: Tensor,
        ) -> Tensor:
            view = self._scheme.view(at.cells, now.unknowns, now.controls)
            back = self._scheme.view(at.cells, *before[:2]) if self._looks_back else view
            taught = back.viscosity.detach()
            if self._teacher:
                with torch.no_grad():
                    taught = self._teacher(Snapshot(at, back.u, back.u, elapsed))
            values = torch.cat([view.u, view.subcells.means], 1) if view.subcells else view.u
            state = values, back.u, back.viscosity, taught, batch.dt, batch.speed
            reference = target[sample], low[sample], high[sample], scale
            sums = grid.total(batch.counted * self._kernel(at.cells, *state, *reference))
            penalty = settings.excess * excess
            if settings.blend and view.subcells:
                resolved = self._resolved(at.cells, target[sample], scale).maximum(batch.is_smooth)
                blend = Controls.of(now.controls).blend.amax(0).sum(0) / grid.to_cells(nodes)
                penalty = penalty + settings.blend * resolved * blend
            elif settings.blend and batch.is_smooth.any():
                unit = grid.total(jump_viscosity(self._scheme, at.cells, view.u.detach()))
                unit = grid.to_cells(unit + torch.finfo(unit.dtype).tiny ** 0.25)
                penalty = penalty + settings.blend * batch.is_smooth * view.viscosity.mean(0) / unit
            terms = torch.cat([sums[:4] / nodes, grid.total(batch.counted * penalty)[None]])
            if not settings.mass_variation:
                return terms
            mass = settings.mass_variation * (sums[4] / volume).abs() ** settings.q
            return torch.stack([terms[0], terms[1] + mass, *terms[2:]])

        return judge

    def _cellwise(self, cells: Cells, u: Tensor, previous: Tensor, *rest: Tensor) -> Tensor:
        viscosity, taught, dt, speed, target, low, high, scale = rest
        settings, law, calculus = self._settings, self._scheme.law, self._scheme.calculus
        values, reference = (scale[:, None] * x for x in (watched(law, u), target))
        low, high, nodes = scale * low, scale * high, previous.shape[-2]
        # Subcell means follow the nodes. They count as much in the terms that need no derivative.
        both = CellMeasures(calculus, cells, values, reference, settings.q)
        share = nodes / u.shape[-2]
        u, values, reference = u[:, :nodes], values[:, :nodes], reference[:, :nodes]
        cell = CellMeasures(calculus, cells, values, reference, settings.q)
        first = CellMeasures(calculus, cells, values[0], reference[0], settings.q)
        plain = CellMeasures(calculus, cells, values[0], reference[0], 1)
        unit = speed * cells.height / calculus.degree + torch.finfo(u.dtype).tiny ** 0.5

        def mixed(term: Tensor) -> Tensor:
            if len(term) == 1:
                return term[0]
            return (term[0] + settings.pressure * term[1]) / (1 + settings.pressure)

        def power(term: Tensor) -> Tensor:
            return nodes * term.abs() ** settings.q

        terms: dict[str, Callable[[], Tensor]] = {
            "grad_error": lambda: mixed(cell.grad_error()),
            "jump_error": lambda: mixed(cell.jump_error()),
            "over_undershoot": lambda: share * mixed(both.over_undershoot(low, high)),
            "oscillation": lambda: share * mixed(both.oscillation()),
            "viscosity_penalty": lambda: first.viscosity_penalty(viscosity / unit, _FLAT),
            "supervised": lambda: power((viscosity - taught) / unit).mean(0),
            "entropy_production": lambda: power(
                self._entropy_gain(cells, u, previous, dt, scale[0])
            ),
        }
        error = share * mixed(both.error())
        total = settings.error * error
        for name, term in terms.items():
            if weight := getattr(settings, name):
                total = total + weight * term()
        rows = [error, total, plain.error(), plain.over_undershoot(low[0], high[0])]
        if settings.mass_variation:
            rows.append(first.mass_change(scale[0] * previous[0]))
        return torch.stack(rows)

    def _cellwise_resolved(self, cells: Cells, target: Tensor, scale: Tensor) -> Tensor:
        """1 where the reference varies and polynomials fit it, in and beside a cell; else 0.

        Steepening there can offset DG's damping for a while, but in the end amplifies the wave.
        """
        unknowns = self._scheme.unknowns
        assert isinstance(unknowns, Means)
        nodal, means = (scale[:, None] * target).chunk(2, 1)
        trace = self._scheme.calculus.trace(nodal)
        misfit = (unknowns.transfer.polynomial(means, cells.mapped_weights) - nodal).abs().amax(1)
        misfit = torch.maximum(misfit, (cells.across(trace) - trace).abs().amax((1, 2)))
        variation = nodal.amax(1) - nodal.amin(1)
        worst = (misfit / (variation + _FLAT)).amax(0)
        worst = torch.maximum(worst, cells.neighbours(worst).amax(0))
        return (2 - worst / _FITTING).clamp(0, 1) * (variation.amax(0) / _FLAT - 1).clamp(0, 1)

    def _entropy_gain(
        self, cells: Cells, u: Tensor, previous: Tensor, dt: Tensor, scale: Tensor
    ) -> Tensor:
        """How far a cell breaks the entropy inequality over the last step."""
        law, calculus = self._scheme.law, self._scheme.calculus
        middle = 0.5 * (u + previous)
        inside, outside = (law.entropy(state)[1] for state in self._scheme.traces(cells, middle))
        outflow = (0.5 * (inside + outside) * cells.normals).sum(0)
        divergence = calculus.divergence(
            torch.zeros_like(law.entropy(u)[1]), cells.face_shares(outflow)
        )
        gain = cells.mean(calculus, law.entropy(u)[0] - law.entropy(previous)[0])
        gain = gain + dt * calculus.mean(divergence)
        # A scalar's entropy is quadratic in it, and a gas's is proportional to its density.
        return gain.relu() * (scale if law.positive else scale.square())

    def _misfit(self, readings: Readings, samples: int, sample: int, view: View) -> Tensor:
        """Measurements know nothing of gradients or bounds, so the error is the only term."""
        now = readings.sample == sample
        if view.subcells:
            cells, places = readings.cell[now].cpu().numpy(), readings.places[now.cpu().numpy()]
            state = view.subcells.at(self._scheme.calculus.element, cells, places)
        else:
            state = (view.u[..., readings.cell[now]] * readings.basis[:, now]).sum(1)
        misfit = self._scheme.law.to_primitive(state) - readings.values[:, now]
        misfit = (misfit * readings.weights[:, now]).abs()
        share = samples / readings.weights.count_nonzero()
        error = share * (misfit**self._settings.q).sum()
        return torch.stack([error, error, share * misfit.sum(), 0 * error, 0 * error])[:, None]


def _teacher(entry: str, pupil: Scheme) -> Sensor:
    """A teacher gives a viscosity from nodal values, whatever scheme its pupil controls."""
    viscosity, law, method = viscosity_from_entry(entry), pupil.law, pupil.method
    if isinstance(viscosity, LearnedCapturing):
        viscosity = LearnedCapturing(viscous_stand_in(str(viscosity.model)))
    if viscosity.control(law, method) == "subcells":
        raise InputError(f"loss.teacher={entry} has subcells, and no viscosity to teach.")
    plain = Scheme(law, method, pupil.faces.kinds, pupil.compiler, shape=pupil.shape)
    return viscosity.sensor(plain)
