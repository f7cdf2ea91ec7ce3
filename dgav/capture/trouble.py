"""The troubled-cell indicator, which decides whether a model is asked about a cell at all."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import Euler, Law, NavierStokes
from dgav.physics.law import divergence_of
from dgav.scheme import Scheme
from dgav.scheme.subcells.guards import compound, extremes, near_vacuum
from dgav.scheme.subcells.stencil import positive_rows
from dgav.space import Cells
from dgav.space.element import Element
from dgav.space.subdivision import subdivision

SMOOTH = 4e-3  # a cell whose jumps are below this fraction of its variation is left to DG
QUIET = 1e-5  # a change of a gas by less than this fraction is no feature
_ROUND_OFF = 100  # nor is one of this many units in the last place
_FAINT = 0.1  # of the noise: a jump below this is no trouble, even in a uniform flow
_JITTER = 5  # units in the last place, by which the means of a uniform flow come to differ
_RESOLVED = 2.0  # a subcell's Reynolds number up to which central differences do not ring
_SWIRLING = 0.2  # from this share of compression and entropy down, a gas counts as less rough
_LEAST = 0.03  # the most that this discounts, which still leaves a slip line rough
_EDDYING = 0.05  # up to this share a viscous gas is not rough at all: friction spreads its shear


class Trouble(NamedTuple):
    """All are [K]."""

    level: Tensor  # 0 in a smooth cell, 1 in a rough one, and up to 2 where DG must give way
    roughness: Tensor  # the polynomial's largest jump over `variation`
    variation: Tensor  # in and around the cell


def noise(law: Law, primitive: Tensor) -> Tensor | float:
    """The strength of a wave that is too weak to see."""
    if law.positive:
        return QUIET
    precision = torch.finfo(primitive.dtype)
    return primitive.abs().sum(0).mul(_ROUND_OFF * precision.eps).add(precision.tiny**0.25)


def trouble(scheme: Scheme, cells: Cells, means: Tensor, smooth: float) -> Trouble:
    """The level leaves 0 at the roughness `smooth`, and is 1 from twice that on."""
    law, primitive = scheme.law, each(scheme.law.to_primitive, means)
    level = primitive.mean(1, keepdim=True)
    units, floor = torch.ones_like(level) * law.units(level), noise(law, level[:, 0])
    within, around = (
        each(_distance, part, level, units).mean(0)
        for part in (primitive, cells.neighbours(level[:, 0]))
    )
    polynomial = scheme.unknowns.polynomial(cells, means)
    inside, mean = scheme.unknowns.inner_states(polynomial)
    change = scheme.faces.trace_change(cells, inside, mean, cells.across(inside))
    jumps = each(partial(_jump, law), inside, change, units[:, None], axes=2).mean(0)
    variation = (0.5 * (within + around) + floor**2).sqrt()
    jump = (jumps.amax(0) + (1e-4 * floor) ** 2).sqrt()
    size = 1.0 if law.positive else level[:, 0].abs().sum(0)
    round_off = _JITTER * torch.finfo(means.dtype).eps * _gain(scheme.calculus.element) * size
    faint = torch.maximum(*(torch.zeros_like(jump) + x for x in (_FAINT * floor, round_off)))
    roughness = jump / (variation + faint / SMOOTH)
    if isinstance(law, Euler) and law.dimension > 1:
        share = _compression(scheme, cells, polynomial) + _entropy(law, primitive, level)
        low, least = (_EDDYING, 0) if law.is_viscous else (0, _LEAST)
        roughness = roughness * ((share - low) / (_SWIRLING - low)).clamp(least, 1)
    found = (roughness / smooth - 1).clamp(0, 1)
    if isinstance(law, NavierStokes):
        found = found * _unresolved(scheme, law, cells, means)
    if law.positive:
        found = torch.maximum(found, 2 * _vacuum(scheme, cells, means, primitive))
    elif len(law.variables) == 1:
        found = found * (1 + compound(law, cells, means))
    return Trouble(found, roughness, variation)


@cache
def _gain(element: Element) -> float:
    """How much a polynomial's trace magnifies noise in the means."""
    integrals = subdivision(element).to_integrals
    to_trace = (np.linalg.inv(integrals) * integrals.sum(1))[element.face_nodes]
    return float(np.sqrt(np.square(to_trace).sum(-1).mean()))


def _distance(primitive: Tensor, other: Tensor, units: Tensor) -> Tensor:
    return ((primitive - other) / units).square().sum(0)


def _jump(law: Law, inside: Tensor, change: Tensor, units: Tensor) -> Tensor:
    return _distance(law.to_primitive(inside + change), law.to_primitive(inside), units)


def _compression(scheme: Scheme, cells: Cells, polynomial: Tensor) -> Tensor:
    """The divergence's share of the velocity's gradient, squared: 1 in a shock, 0 in a vortex."""
    slopes = cells.to_physical(scheme.calculus.gradient(each(scheme.law.transport, polynomial)))
    floor = (QUIET * scheme.law.wave_speed(polynomial[:, 0]) / cells.height).square()
    divergence, whole = each(
        lambda s: torch.stack([divergence_of(s).square(), s.square().sum((0, 1))]), slopes
    ).mean(1)
    return torch.div(divergence + floor, whole + floor)


def _entropy(law: Euler, primitive: Tensor, level: Tensor) -> Tensor:
    """The variation of the entropy in a cell over that of the Mach number, squared."""

    def squares(primitive: Tensor, level: Tensor) -> Tensor:
        change = primitive - level
        entropy = change[0] / level[0] - change[-1] / (law.gamma * level[-1])
        return torch.stack([entropy.square(), change[1:-1].square().sum(0)])

    entropy, velocity = each(squares, primitive, level).mean(1)
    return torch.div(entropy, velocity * level[0, 0] / (law.gamma * level[-1, 0]) + QUIET**2)


def _unresolved(scheme: Scheme, law: NavierStokes, cells: Cells, means: Tensor) -> Tensor:
    """0 where friction alone spreads any shock over the subcells, and 1 well before it cannot."""

    def reach(u: Tensor) -> Tensor:
        return law.dynamic_viscosity(u) / (u[0] * law.wave_speed(u))

    width = cells.diameter / (scheme.method.degree + 1) / _RESOLVED
    return (2 - 2 * each(reach, means).amin(0) / width).clamp(0, 1)


def _vacuum(scheme: Scheme, cells: Cells, means: Tensor, primitive: Tensor) -> Tensor:
    """1 where a positive variable falls so far in or beside a cell that DG is useless."""
    law = scheme.law
    low, high = extremes(law, cells, primitive)
    if scheme.faces.kinds:
        given = scheme.faces.given_state(cells, scheme.traces(cells, means)[0])
        given = positive_rows(law, each(law.to_primitive, given, axes=2))
        low, high = torch.minimum(low, given.amin((1, 2))), torch.maximum(high, given.amax((1, 2)))
    return near_vacuum(low, high)
