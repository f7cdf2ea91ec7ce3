"""The positivity limiter of Zhang and Shu (2010): u <- mean + theta (u - mean) in each cell."""

from functools import partial

import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics import Law
from dgav.space.points import NODES, Nodes

# Nodes of almost no density have a speed of sound that the step cannot follow. So the limiter acts
# below FLOOR times the cell's mean, and lifts a node that is far below by up to REBOUND more.
FLOOR, REBOUND = 0.01, 0.15


def toward_mean(
    law: Law, u: Tensor, mean: Tensor, points: Nodes = NODES, guide: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Limit states [m, n, K] about their mean [m, 1, K], and say where that is admissible.

    The mean stays as it is, and so do cells that keep above the floor. With states `guide`, the
    floor follows the lowest of those, so that a near vacuum can stand beside a dense gas.
    """
    limited, admissible, floors = u, [], []
    for name in law.positive:
        part = partial(law.positive_part, name=name)
        level = scale = part(mean)[0]
        lowest = each(part, points.everywhere(limited)).amin(0)
        if guide is not None:
            scale = torch.minimum(level, each(part, guide).amin(0))
        admissible.append(level > 0)
        floors.append(FLOOR * scale)
        # By concavity the chord from the mean to the worst node is a safe bound.
        deficit = floors[-1] - lowest
        drop = torch.where(deficit > 0, level - lowest, 1.0)
        lift = deficit + torch.minimum(deficit, REBOUND * scale)
        pulled = limited + torch.where(level > 0, lift / drop, 0.0) * (mean - limited)
        limited = torch.where(deficit > 0, pulled, limited)
    if points.swing > 1:
        # Every point lies in the convex hull of these, which spares a kernel the points themselves.
        lowest = each(partial(_lowest_in_hull, law, points.swing), u, mean).amin(1)
        limited = torch.where((lowest > torch.stack(floors).abs()).all(0), u, limited)
    return limited, torch.stack(admissible).all(0)


def _lowest_in_hull(law: Law, swing: float, u: Tensor, mean: Tensor) -> Tensor:
    change = swing * (u - mean)
    ends = mean + change, mean - change
    return torch.stack(
        [torch.minimum(*(law.positive_part(u, n) for u in ends)) for n in law.positive]
    )
