"""Where the scheme overrules any model, because no training can promise enough there."""

import torch
from torch import Tensor

from dgav.dg.subcells.reconstruction import Shaping
from dgav.dg.subcells.stencil import Stencil, by_axis, by_subface, keep_positive
from dgav.physics import Law

# Where a positive variable falls to these fractions, high-order polynomials are of no use: they
# begin to give way at the first, and are gone at the second.
_STEEP, _CLIFF = 0.1, 0.03
_BENT = 0.01  # a front whose speed turns back by this much may be a compound wave
_TAME = 1.0  # the most sharpness that it then gets; more would hold up a shock that must split
_STRONG = 2.0, 4.0  # ratios of pressure between two subcells, from which a shock can break up
_INFLOW = 0.05  # of the fastest speed


def positive_rows(law: Law, primitive: Tensor) -> Tensor:
    """The primitives that must stay above zero."""
    return torch.stack([primitive[law.primitives.index(name)] for name in law.positive])


def cliff(low: Tensor, high: Tensor) -> Tensor:
    """From 0 to 1, by the worst ratio of the lowest to the highest of positive variables."""
    return ((_STEEP - (low / high).amin(0)) / (_STEEP - _CLIFF)).clamp(0, 1)


def guarded(stencil: Stencil, shaping: Shaping) -> Shaping:
    """Allow no unlimited reconstruction at a cliff, and no steepening of a compound wave."""
    law, (linearity, steepening, sharpness) = stencil.law, shaping
    if law.positive:
        around = torch.stack([positive_rows(law, stencil.shifted(s)) for s in range(-2, 3)])
        linearity = linearity * (1 - cliff(around.amin(0), around.amax(0)))
    if len(law.variables) == 1:
        bent = (stencil.bend() / _BENT).clamp_max(1)
        linearity, sharpness = linearity * (1 - bent), sharpness - bent * (sharpness - _TAME).relu()
    return Shaping(linearity, steepening, sharpness)


def beside_a_shock(stencil: Stencil) -> Tensor:
    """1 on a subface across which a strong shock runs, and 0 away from one: [F, N].

    A flux that keeps contacts sharp lets such a shock break up into a carbuncle.
    """
    strength = _strength(stencil)
    return _on_both_sides(stencil, torch.maximum(strength.roll(1, 0), strength.roll(-1, 0)))


def at_a_slow_shock(stencil: Stencil) -> Tensor:
    """1 on the subfaces of a strong shock into which a wave runs from both sides: [F, N].

    With a sharp flux, such a shock sheds a wave at each subcell that it crosses.
    """
    law, axes = stencil.law, stencil.subgrid.axes
    back, front = (
        law.wave_speeds(keep_positive(law, stencil.shifted(shift), stencil.own), axes)
        for shift in (-1, 1)
    )
    inflow = torch.minimum(back, -front)[:: len(back) - 1].amax(0) / law.wave_speed(stencil.means)
    return _on_both_sides(stencil, _strength(stencil) * (inflow / _INFLOW).clamp(0, 1))


def _strength(stencil: Stencil) -> Tensor:
    """From 0 to 1, by the larger jump of pressure on each axis."""
    law, name = stencil.law, stencil.law.positive[-1]
    own, other = (law.positive_part(u, name) for u in (stencil.means, stencil.neighbours))
    ratio = torch.maximum(*by_axis(torch.maximum(own, other) / torch.minimum(own, other)))
    return ((ratio - _STRONG[0]) / (_STRONG[1] - _STRONG[0])).clamp(0, 1)


def _on_both_sides(stencil: Stencil, levels: Tensor) -> Tensor:
    levels = by_subface(levels, levels)
    return torch.maximum(levels, stencil.subgrid.across(levels))
