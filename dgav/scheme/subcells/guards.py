"""Where the scheme overrules any model, because no training can promise enough there."""

from functools import partial

import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import Law
from dgav.scheme.subcells.reconstruction import Shaping
from dgav.scheme.subcells.stencil import Stencil, bend, keep_positive, positive_rows, turning
from dgav.space import Cells

# Where a positive variable falls to these fractions, high-order polynomials are of no use: they
# begin to give way at the first, and are gone at the second.
_STEEP, _EMPTY = 0.1, 0.03
_BENT = 0.01  # a front whose speed turns back by this much may be a compound wave
_TAME = 1.0  # van Leer's limiter; more sharpness would hold up a shock that must split
_STRONG = 2.0, 4.0  # ratios of pressure between two subcells, from which a shock can break up
_INFLOW = 0.05  # of the fastest speed


def near_vacuum(low: Tensor, high: Tensor) -> Tensor:
    """From 0 to 1, by the worst ratio of the lowest to the highest of positive variables."""
    return ((_STEEP - (low / high).amin(0)) / (_STEEP - _EMPTY)).clamp(0, 1)


def extremes(law: Law, cells: Cells, primitive: Tensor) -> tuple[Tensor, Tensor]:
    """The lowest and the highest mean of each positive variable in or beside a cell."""
    return _range_around(cells, positive_rows(law, primitive))


def _range_around(cells: Cells, own: Tensor) -> tuple[Tensor, Tensor]:
    both = torch.stack([own.amin(1), own.amax(1)])
    low, high = torch.cat([cells.neighbours(both), both[:, :, None]], 2)
    return low.amin(1), high.amax(1)


def compound(law: Law, cells: Cells, means: Tensor) -> Tensor:
    """From 0 to 1 [K]: whether a scalar's speed turns back among the values in and beside a cell.

    DG alone can hold up a shock there that must split.
    """
    low, high = _range_around(cells, means)
    speeds = law.transport(torch.stack([low + part / 6 * (high - low) for part in range(7)], 1))
    turn = turning((speeds[:, 1:] - speeds[:, :-1]).transpose(0, 1), speeds.abs().amax((0, 1)))
    return (turn.amax(0) / _BENT).clamp_max(1)


def guarded(law: Law, line: Tensor, axis: Tensor, shaping: Shaping, slow: Tensor) -> Shaping:
    """The shaping that is allowed on a line of primitives, near a shock that is so `slow`."""
    linearity, steepening, sharpness = shaping
    if len(law.variables) == 1:
        bent = (bend(law, line, axis) / _BENT).clamp_max(1)
        linearity, sharpness = linearity * (1 - bent), sharpness - bent * (sharpness - _TAME).relu()
    if law.positive:
        around = positive_rows(law, line)
        linearity = linearity * (1 - near_vacuum(around.amin(1), around.amax(1)))
    if law.positive and law.dimension > 1:
        steepening = steepening + slow * (1 - steepening)
        sharpness = sharpness + slow * (_TAME - sharpness)
    return Shaping(linearity, steepening, sharpness)


def shocks(stencil: Stencil, needed: Tensor) -> tuple[Tensor, Tensor]:
    """How near [S, K] a slow shock is, and the share [A, S, K] of Rusanov's flux; both 0 to 1.

    With a sharp flux, a slow shock sheds a wave at each subcell that it crosses. Beyond 1D it also
    takes on the steps of the mesh, each of which sheds a shear layer; and a flux that keeps
    contacts sharp lets any strong shock break up into a carbuncle.
    """
    law, lattice, cells = stencil.law, stencil.lattice, stencil.cells
    seen = stencil.line, stencil.nearest, stencil.means[:, None], cells.axes
    strength, slow = each(partial(_shock, law), *seen, axes=2)
    slowest = torch.where(needed, slow.amax(0), 0.0)
    if law.dimension == 1:
        return slowest, slow
    both = lattice.in_all_directions(slowest)
    around = lattice.across(both, cells.across(lattice.outer(both)))
    near = torch.maximum(slowest, around.amax((0, 1)))
    beside = torch.maximum(strength.roll(1, 0), strength.roll(-1, 0))
    return near, torch.maximum(beside, near)


def _shock(
    law: Law, line: Tensor, nearest: Tensor, mean: Tensor, axis: Tensor
) -> tuple[Tensor, Tensor]:
    """From 0 to 1: the larger jump of pressure along an axis, and the same if sound runs into
    the subcell from both sides."""
    back, own, front = line[:, 1:-1].unbind(1)
    pressure, others = positive_rows(law, own)[-1], positive_rows(law, nearest)[-1]
    ratio = torch.maximum(others.amax(0) / pressure, pressure / others.amin(0))
    strength = ((ratio - _STRONG[0]) / (_STRONG[1] - _STRONG[0])).clamp(0, 1)
    back, front = (law.wave_speeds(keep_positive(law, side, own), axis) for side in (back, front))
    inflow = torch.minimum(back, -front)[:: len(back) - 1].amax(0) / law.wave_speed(mean)
    return strength, torch.where(strength == 0, 0.0, strength * (inflow / _INFLOW).clamp(0, 1))
