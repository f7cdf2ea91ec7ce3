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
_TAME = 1.0  # van Leer's limiter; more sharpness would hold up a shock that must split
_STRONG = 2.0, 4.0  # ratios of pressure between two subcells, from which a shock can break up
_INFLOW = 0.05  # of the fastest speed


def positive_rows(law: Law, primitive: Tensor) -> Tensor:
    """The primitives that must stay above zero."""
    return torch.stack([primitive[law.primitives.index(name)] for name in law.positive])


def cliff(low: Tensor, high: Tensor) -> Tensor:
    """From 0 to 1, by the worst ratio of the lowest to the highest of positive variables."""
    return ((_STEEP - (low / high).amin(0)) / (_STEEP - _CLIFF)).clamp(0, 1)


def guarded(stencil: Stencil, shaping: Shaping) -> tuple[Shaping, Tensor | None]:
    """Return the shaping that is allowed, and the share [F, N] of Rusanov's flux if it has one."""
    law, (linearity, steepening, sharpness) = stencil.law, shaping
    if len(law.variables) == 1:
        bent = (stencil.bend() / _BENT).clamp_max(1)
        linearity, sharpness = linearity * (1 - bent), sharpness - bent * (sharpness - _TAME).relu()
    if not law.positive:
        return Shaping(linearity, steepening, sharpness), None
    around = torch.stack([positive_rows(law, stencil.shifted(s)) for s in range(-2, 3)])
    linearity = linearity * (1 - cliff(around.amin(0), around.amax(0)))
    strength = _strength(stencil)
    # With a sharp flux, a slow shock sheds a wave at each subcell that it crosses.
    slow = torch.where(strength == 0, 0.0, strength * _inflow(stencil))
    if law.dimension == 1:
        return Shaping(linearity, steepening, sharpness), _on_both_sides(stencil, slow)
    # In 2D it also takes on the steps of the mesh, each of which sheds a shear layer.
    near = _on_both_sides(stencil, slow.amax(0).expand_as(slow)).amax(0)
    steepening = steepening + near * (1 - steepening)
    sharpness = sharpness + near * (_TAME - sharpness)
    # A flux that keeps contacts sharp lets any strong shock break up into a carbuncle.
    beside = torch.maximum(strength.roll(1, 0), strength.roll(-1, 0))
    share = _on_both_sides(stencil, torch.maximum(beside, near))
    return Shaping(linearity, steepening, sharpness), share


def _inflow(stencil: Stencil) -> Tensor:
    """1 on an axis along which a sound wave runs into the subcell from both sides: [A, N]."""
    law, axes = stencil.law, stencil.subgrid.axes
    back, front = (
        law.wave_speeds(keep_positive(law, stencil.shifted(shift), stencil.own), axes)
        for shift in (-1, 1)
    )
    inflow = torch.minimum(back, -front)[:: len(back) - 1].amax(0) / law.wave_speed(stencil.means)
    return (inflow / _INFLOW).clamp(0, 1)


def _strength(stencil: Stencil) -> Tensor:
    """From 0 to 1, by the larger jump of pressure on each axis."""
    law, name = stencil.law, stencil.law.positive[-1]
    own, other = (law.positive_part(u, name) for u in (stencil.means, stencil.neighbours))
    ratio = torch.maximum(*by_axis(torch.maximum(own, other) / torch.minimum(own, other)))
    return ((ratio - _STRONG[0]) / (_STRONG[1] - _STRONG[0])).clamp(0, 1)


def _on_both_sides(stencil: Stencil, levels: Tensor) -> Tensor:
    levels = by_subface(levels, levels)
    return torch.maximum(levels, stencil.subgrid.across(levels))
