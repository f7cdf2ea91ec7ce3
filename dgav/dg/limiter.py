"""The positivity limiter of Zhang and Shu (2010): u <- mean + theta (u - mean) in each cell."""

import torch
from torch import Tensor

from dgav.dg.calculus import Calculus
from dgav.dg.flux_points import Nodes
from dgav.dg.grid import Cells
from dgav.physics import Law

# Nodes of almost no density have a speed of sound that the step cannot follow. So the limiter acts
# below FLOOR times the cell's mean, and lifts a node that is far below by up to REBOUND more.
FLOOR, REBOUND = 0.01, 0.15
_NODES = Nodes()


def limit(
    law: Law, calculus: Calculus, u: Tensor, points: Nodes = _NODES, cells: Cells | None = None
) -> tuple[Tensor, Tensor]:
    """Return the limited state, and where [K] the cell's mean is itself admissible.

    Cell means stay as they are, and so do cells that keep above the floor. Without `cells`, the
    means are those over the reference cell.
    """
    mean = (calculus.mean(u) if cells is None else cells.mean(calculus, u))[:, None]
    return toward_mean(law, u, mean, points)


def toward_mean(
    law: Law, u: Tensor, mean: Tensor, points: Nodes = _NODES, guide: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Limit states [m, n, ...] about their mean [m, 1, ...], and say where that is admissible.

    With states `guide`, the floor follows the lowest of those, so that a true cliff can stand.
    """
    limited, admissible, floors = u, [], []
    for name in law.positive:
        level = scale = law.positive_part(mean, name)[0]
        lowest = law.positive_part(points.everywhere(limited), name).amin(0)
        if guide is not None:
            scale = torch.minimum(level, law.positive_part(guide, name).amin(0))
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
        swing = points.swing * (u - mean)
        hull = torch.cat([mean + swing, mean - swing], 1)
        lowest = torch.stack([law.positive_part(hull, name).amin(0) for name in law.positive])
        limited = torch.where((lowest > torch.stack(floors).abs()).all(0), u, limited)
    return limited, torch.stack(admissible).all(0)
