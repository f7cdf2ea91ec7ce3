"""The positivity limiter of Zhang and Shu (2010): u <- mean + theta (u - mean) in each cell."""

import torch
from torch import Tensor

from dgav.dg.calculus import Calculus
from dgav.dg.flux_points import Nodes
from dgav.physics import Law

# A node is lifted to this fraction of its cell's mean. A floor at round-off would leave nodes of
# almost no density, whose sound speed would bring the step down to nothing.
FLOOR = 1e-2
_NODES = Nodes()


def limit(law: Law, calculus: Calculus, u: Tensor, points: Nodes = _NODES) -> tuple[Tensor, Tensor]:
    """Return the limited state, and where [K] the cell's mean is itself admissible.

    Cell means stay as they are, and so do cells that keep above the floor.
    """
    mean = calculus.mean(u)[:, None]
    admissible = []
    for name in law.positive:
        level = law.positive_part(mean, name)[0]
        lowest = law.positive_part(points.everywhere(u), name).amin(0)
        admissible.append(level > 0)
        # By concavity the chord from the mean to the worst node is a safe bound.
        deficit = (FLOOR * level - lowest).clamp_min(0)
        drop = torch.where(deficit > 0, level - lowest, 1.0)
        u = u + torch.where(level > 0, deficit / drop, 0.0) * (mean - u)
    return u, torch.stack(admissible).all(0)
