"""The inputs of the subcell network, defined one by one in docs/subcells.md.

Each describes one wave along one axis of one subcell, and broadcasts to [waves, A, N]. All are
ratios. One that a mirror or a change of sign would flip is multiplied by another that flips too.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from dgav.viscosity.waves import Waves, soft_sign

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
    return lambda w: _level(w.difference(order), 0.1)


def _of_a_gas(feature: Feature) -> Feature:
    """Only a law with positive variables has waves whose strengths are free of units."""
    return lambda w: feature(w) if w.law.positive else w.constant(0)


def _kind(waves: Waves) -> Tensor:
    law = waves.law
    return waves.constant(0 if len(law.variables) == 1 else 1 if law.has_waves else -1)


def _rank(waves: Waves) -> Tensor:
    return waves.velocity - waves.velocity.mean(0)


def _shear(waves: Waves) -> Tensor:
    """1 for the waves between the second and the last, which in a gas are those of shear."""
    count, zero = len(waves.scale), waves.constant(0)[0]
    return torch.stack([zero + (waves.law.has_waves and 1 < i < count - 1) for i in range(count)])


def _bend(waves: Waves) -> Tensor:
    return soft_sign(waves.stencil.bend(), 0.05) if len(waves.scale) == 1 else waves.constant(0)


FEATURES: dict[str, dict[str, Feature]] = {
    "shape": {
        **{f"rise_{distance}": _rise(distance) for distance in range(3)},
        **{f"skew_{distance}": _skew(distance) for distance in range(3)},
        **{f"size_{distance}": _size(distance) for distance in range(2)},
        **{f"lean_{distance}": _lean(distance) for distance in range(2)},
        **{f"difference_{order}": _difference(order) for order in range(2, 7)},
    },
    "neighbours": {
        "degree": lambda w: 2 / w.degree - 1,
        "axes": lambda w: w.constant(len(w.total) - 1),
        "place": lambda w: w.heading * w.stencil.subgrid.places,
        "edge": lambda w: w.stencil.subgrid.places.abs(),
        "misfit": lambda w: _level(w.misfits.sum(0) / w.scale, 0.05),
        "misfit_lean": lambda w: w.heading * _balance(*(w.misfits / w.scale)),
        "all_misfits": lambda w: _level(w.misfits.sum((0, 1)) / w.total, 0.05),
        "roughness": lambda w: _level(w.roughness, 0.04),
    },
    "bounds": {
        "monotony": lambda w: 2 * w.steps.sum(0).abs() - 1,
        "prominence": lambda w: _level(w.scale / w.cell_variation, 1),
        "alignment": lambda w: 2 * w.total / w.total.amax(0) - 2,
    },
    "flow": {
        "speed": lambda w: 2 * w.velocity.abs() - 1,
        "compression": lambda w: soft_sign(w.compression(1), 0.05),
        "wide_compression": lambda w: soft_sign(w.compression(2), 0.1),
        "any_compression": lambda w: soft_sign(w.compression(2).amax((0, 1)), 0.1),
        "bend": _bend,
    },
    "gas": {
        "kind": _kind,
        "share": lambda w: 2 * w.variation / w.total - 1,
        "rank": lambda w: w.heading * _rank(w),
        "acoustic": lambda w: _rank(w).abs(),
        "shear": _shear,
        "strength": _of_a_gas(lambda w: _level(w.variation, 0.2)),
        "nonlinearity": _of_a_gas(lambda w: soft_sign(w.compression(1) / w.total, 1)),
    },
}


def _level(ratio: Tensor, middle: float) -> Tensor:
    """Spread ratios from 0 to infinity over -1 to 1."""
    return (ratio - middle) / (ratio + middle)


def _balance(first: Tensor, second: Tensor) -> Tensor:
    return (first - second) / (first + second + 0.01)
