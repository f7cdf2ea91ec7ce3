"""The inputs of the subcell network, defined one by one in docs/features.md.

Each describes one wave in one subcell, [waves, n, K], from three subcells on each side. All are
ratios. One that a mirror or a change of sign would flip is multiplied by another that flips too.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from dgav.dg import Cells
from dgav.dg.subcells.scheme import BlendedScheme
from dgav.dg.subcells.stencil import ends, rightward, wave_steps, with_halo
from dgav.dg.subcells.subdivision import Subdivision

REACH = 3
QUIET = 1e-5  # a change of a gas by less than this fraction is no feature
ROUND_OFF = 100  # nor is one of this many units in the last place
CROSSTALK = 1e-3  # nor is a wave that is this much weaker than all waves together
SMOOTH = 2e-3  # a cell whose jumps are below this fraction of its variation is left to DG

_QUARTIC_EDGE = np.array([2, -13, 47, 27, -3]) / 60  # the middle mean's right edge


def misfit_matrix(parts: Subdivision) -> np.ndarray:
    """From the steps of a row with its halo to polynomial minus quartic at each edge, [2 n, n + 5].

    The right edges come first.
    """
    n = parts.count
    at_edges = parts.polynomial(np.linspace(0, 1, n + 1))
    matrix = np.zeros((2, n, n + 2 * REACH))
    matrix[:, :, REACH:-REACH] = at_edges[1:], at_edges[:-1]
    for index in range(n):
        matrix[:, index, index + 1 : index + 6] -= _QUARTIC_EDGE, _QUARTIC_EDGE[::-1]
    return np.asarray(-matrix.cumsum(-1)[..., :-1].round(13).reshape(2 * n, -1))


class Waves:
    """The quantities that the features share, each worked out when first needed."""

    def __init__(self, scheme: BlendedScheme, cells: Cells, means: Tensor, misfit: Tensor) -> None:
        self.scheme, self.law, self._cells, self._misfit = scheme, scheme.law, cells, misfit
        self._normal, self._tiny = rightward(cells), torch.finfo(means.dtype).tiny ** 0.25
        self._row = with_halo(scheme.faces, cells, means, REACH)
        self._means, self._primitive = means, self.law.to_primitive(self._row)
        self._own = _shifted(self._primitive, 0)

        steps = wave_steps(self.law, self._primitive, REACH, self._normal)
        noise = ROUND_OFF * torch.finfo(means.dtype).eps * self._own.abs().sum(0) + self._tiny
        floor = QUIET if self.law.positive else noise
        self.variation = steps.abs().sum(0)
        self.total = self.variation.sum(0) + floor
        self.scale = self.variation + CROSSTALK * self.total + floor
        self.steps = steps / self.scale  # [6, waves, n, K], from left to right

    def gate(self, smooth: float = SMOOTH) -> Tensor:
        """0 in a cell where the solution is smooth, and 1 from twice that roughness on, [K]."""
        return (self.roughness / smooth - 1).clamp(0, 1)

    @cached_property
    def roughness(self) -> Tensor:
        """The larger of the polynomial's two jumps, over the variation in and around the cell."""
        return self.jumps.sum(0).amax(0) / self.total.amax(0)

    @cached_property
    def jumps(self) -> Tensor:
        """How far each end of the polynomial is from the value on its face, [waves, 2, K]."""
        scheme, cells, law = self.scheme, self._cells, self.law
        inside, mean = scheme.operator.inner_states(scheme.polynomial(cells, self._means))
        outside = cells.across(inside)
        on_face = inside + scheme.faces.trace_change(cells, inside, mean, outside)
        change = (law.to_primitive(on_face) - law.to_primitive(inside))[:, 0]
        return law.to_waves(ends(self._own), change, self._normal).abs()

    @cached_property
    def misfits(self) -> Tensor:
        """Between the cell's polynomial and the local quartic at each edge, [2, waves, n, K]."""
        steps = self._primitive[:, 1:] - self._primitive[:, :-1]
        change = (self._misfit @ steps).unflatten(1, (2, -1))
        waves = self.law.to_waves(self._own[:, None], change, self._normal[:, None])
        return waves.movedim(1, 0).abs()

    @cached_property
    def fastest(self) -> Tensor:
        """The speed of the fastest wave between a subcell and its neighbours, [n, K]."""
        between = self.law.speed_between(self._row[:, 1:], self._row[:, :-1])
        return torch.maximum(between[2:-3], between[3:-2]).add(self._tiny)

    def speed(self, shift: int = 0) -> Tensor:
        """The wave's velocity some subcells to the right, over the fastest speed."""
        return _shifted(self._speeds, shift) / self.fastest

    def compression(self, reach: int) -> Tensor:
        """How fast the wave's characteristics on both sides run together."""
        return self.speed(-reach) - self.speed(reach)

    @cached_property
    def heading(self) -> Tensor:
        """1 for a wave that runs to the right, and -1 to the left."""
        return _sign(self.speed(), 0.03)

    @cached_property
    def trend(self) -> Tensor:
        """1 where the wave rises to the right, and -1 where it falls."""
        steps = self.steps
        return _sign(steps[2] + steps[3] + 0.3 * (steps[1] + steps[4]), 0.05)

    @cached_property
    def place(self) -> Tensor:
        """From -1 at the cell's left end to 1 at its right."""
        n = self.scheme.parts.count
        return torch.stack([self.constant((2 * i + 1) / n - 1)[:, 0] for i in range(n)], 1)

    def pair(self, distance: int) -> tuple[Tensor, Tensor]:
        """The steps at a distance of 0, 1 or 2 subcells, on the left and on the right."""
        return self.steps[2 - distance], self.steps[3 + distance]

    def constant(self, value: float) -> Tensor:
        """A feature that is the same everywhere."""
        return torch.full_like(self.scale, value)

    def inflection(self) -> Tensor:
        """How far a speed between the neighbours passes theirs, as with a non-convex flux."""
        left, right = _shifted(self._row, -1), _shifted(self._row, 1)
        at_ends = torch.maximum(self.law.wave_speed(left), self.law.wave_speed(right))
        return (self.law.speed_between(left, right) - at_ends) / self.fastest

    @cached_property
    def _speeds(self) -> Tensor:
        return self.law.wave_speeds(self._primitive, self._normal)


Feature = Callable[[Waves], Tensor]


def _rise(distance: int) -> Feature:
    return lambda w: 2 * w.trend * (w.pair(distance)[0] + w.pair(distance)[1])


def _skew(distance: int) -> Feature:
    return lambda w: 3 * w.trend * w.heading * (w.pair(distance)[0] - w.pair(distance)[1])


def _size(distance: int) -> Feature:
    return lambda w: _level(w.pair(distance)[0].abs() + w.pair(distance)[1].abs(), 0.2)


def _lean(distance: int) -> Feature:
    return lambda w: w.heading * _balance(w.pair(distance)[0].abs(), w.pair(distance)[1].abs())


def _difference(order: int) -> Feature:
    return lambda w: _level(difference(w, order), 0.1)


def difference(waves: Waves, order: int) -> Tensor:
    """The size of the central difference of an order from 2 to 6, over the variation."""
    values = waves.steps
    for _ in range(order - 1):
        values = values[1:] - values[:-1]
    return 0.5 * (values[len(values) // 2].abs() + values[(len(values) - 1) // 2].abs())


def _of_a_gas(feature: Feature) -> Feature:
    """Only a law with positive variables has waves whose strengths are free of units."""
    return lambda w: feature(w) if w.law.positive else w.constant(0)


def _kind(waves: Waves) -> Tensor:
    law = waves.law
    return waves.constant(0 if len(law.variables) == 1 else 1 if law.has_waves else -1)


def _rank(waves: Waves) -> Tensor:
    return waves.speed() - waves.speed().mean(0)


FEATURES: dict[str, dict[str, Feature]] = {
    "shape": {
        **{f"rise_{distance}": _rise(distance) for distance in range(3)},
        **{f"skew_{distance}": _skew(distance) for distance in range(3)},
        **{f"size_{distance}": _size(distance) for distance in range(2)},
        **{f"lean_{distance}": _lean(distance) for distance in range(2)},
        **{f"difference_{order}": _difference(order) for order in range(2, 7)},
    },
    "neighbours": {
        "degree": lambda w: w.constant(2 / w.scheme.method.degree - 1),
        "place": lambda w: w.heading * w.place,
        "edge": lambda w: w.place.abs(),
        "misfit": lambda w: _level(w.misfits.sum(0) / w.scale, 0.05),
        "misfit_lean": lambda w: w.heading * _balance(*(w.misfits / w.scale)),
        "all_misfits": lambda w: _level(w.misfits.sum((0, 1)) / w.total, 0.05),
        "roughness": lambda w: _level(w.roughness, 0.02),
    },
    "bounds": {
        "monotony": lambda w: 2 * w.steps.sum(0).abs() - 1,
        "prominence": lambda w: 2 * w.scale / w.scale.amax(1, keepdim=True) - 1,
    },
    "flow": {
        "speed": lambda w: 2 * w.speed().abs() - 1,
        "compression": lambda w: _sign(w.compression(1), 0.05),
        "wide_compression": lambda w: _sign(w.compression(2), 0.1),
        "any_compression": lambda w: _sign(w.compression(2).amax(0), 0.1),
        "inflection": lambda w: _sign(w.inflection(), 0.05),
    },
    "gas": {
        "kind": _kind,
        "share": lambda w: 2 * w.variation / w.total - 1,
        "rank": lambda w: w.heading * _rank(w),
        "acoustic": lambda w: _rank(w).abs(),
        "strength": _of_a_gas(lambda w: _level(w.variation, 0.2)),
        "nonlinearity": _of_a_gas(lambda w: _sign(w.compression(1) / w.total, 1)),
    },
}


def _shifted(row: Tensor, shift: int) -> Tensor:
    """From a row with its halo to the subcells `shift` to the right of the cell's own."""
    return row[:, REACH + shift : row.shape[1] - REACH + shift]


def _level(ratio: Tensor, middle: float) -> Tensor:
    """Spread ratios from 0 to infinity over -1 to 1."""
    return (ratio - middle) / (ratio + middle)


def _sign(ratio: Tensor, width: float) -> Tensor:
    """The sign, without its jump."""
    return ratio / (ratio.abs() + width)


def _balance(first: Tensor, second: Tensor) -> Tensor:
    return (first - second) / (first + second + 0.01)
