"""The subcell means at the start: the polynomial's, except in a cell that a jump crosses."""

import numpy as np
import torch
from torch import Tensor

from dgav.dg.space import Space
from dgav.dg.subcells.profile import Subcells
from dgav.dg.subcells.subdivision import subdivision
from dgav.physics import Field

_SEARCH_PANELS, _AVERAGING_PANELS = 4, 64  # in a subcell
_JUMP = 0.35  # of a cell's variation, between two neighbouring points of the search
_ROUND_OFF = 1e-12


def starting_subcells(space: Space, nodal: Tensor, field: Field | None = None) -> Subcells:
    """Return the subcells of nodal values, which approximate `field` if that is given.

    A polynomial misplaces a jump by up to a subcell, and the shock would keep that error for ever.
    """
    parts = subdivision(nodal.shape[1])
    first = nodal[:, :1]
    means = first + space.tensor(parts.to_means) @ (nodal - first)
    blend = torch.zeros_like(means[0])
    if field is not None and len(crossed := _crossed_cells(space, field)):
        ends = space.mesh.vertices[space.mesh.cells[crossed.numpy()], 0]
        points = torch.from_numpy(parts.averaging_points(_AVERAGING_PANELS) @ ends.T)
        averages = field(points[None], 0.0).unflatten(1, (parts.count, -1)).mean(2)
        means[..., crossed], blend[:, crossed] = space.tensor(averages), 1
        nodal = torch.where(blend > 0, space.tensor(parts.overlaps) @ means, nodal)
    return Subcells(means, torch.zeros_like(means), blend, nodal)


def _crossed_cells(space: Space, field: Field) -> Tensor:
    inner = subdivision(space.element.degree + 1).averaging_points(_SEARCH_PANELS)
    ends = space.inner_nodes[:, [0, -1]]
    values = field(torch.cat([ends[:, :1], space.points(np.asarray(inner)), ends[:, 1:]], 1), 0.0)
    steps = values.detach().diff(dim=1).abs()
    noise = _ROUND_OFF * values.detach().abs().amax(1)
    return (steps.amax(1) > _JUMP * steps.sum(1) + noise).any(0).nonzero()[:, 0]
