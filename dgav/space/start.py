"""The subcell means at the start: the polynomial's, except in a cell that a jump crosses."""

import torch
from torch import Tensor

from dgav.physics import Field
from dgav.space.part import BATCH, CELLS_AT_ONCE, in_batches
from dgav.space.profile import Subcells
from dgav.space.revolution import girth
from dgav.space.space import Space
from dgav.space.subdivision import subdivision

# The exactness of the rules that find a jump and that average over it, by dimension.
_SEARCH, _AVERAGING = {1: 7, 2: 1, 3: 1}, {1: 127, 2: 15, 3: 5}
_JUMP = 0.35  # of a cell's range: a gap this wide among its values
_ROUND_OFF = 1e-12


def starting_subcells(space: Space, nodal: Tensor, field: Field | None = None) -> Subcells:
    """Return the subcells of nodal values, which approximate `field` if that is given.

    A polynomial misplaces a jump by up to a subcell, and the shock would keep that error for ever.
    """
    transfer, weights, d = space.transfer, space.mapped_weights, space.mesh.dimension
    means = transfer.means(nodal, weights)
    blend = torch.zeros_like(means[0])
    if field is not None and len(crossed := _crossed_cells(space, field)):
        batches = in_batches(crossed).split(BATCH)
        averages = torch.cat([_averages(space, field, cells) for cells in batches], -1)
        means[..., crossed], blend[:, crossed] = space.tensor(averages[..., : len(crossed)]), 1
        nearest = subdivision(space.element).distances(space.element.barycentric).argmin(1)
        noise = torch.finfo(means.dtype).tiny ** 0.25
        shown = transfer.conservative(means[:, nearest], means, weights, noise)
        nodal = torch.where(blend > 0, shown, nodal)
    slopes = means.new_zeros((d, *means.shape))
    return Subcells(means, slopes, blend, transfer.polynomial(means, weights), nodal)


def _crossed_cells(space: Space, field: Field) -> Tensor:
    inner = subdivision(space.element).quadrature(_SEARCH[space.mesh.dimension])[0]
    found = []
    for cells in torch.arange(len(space.mesh.cells)).split(CELLS_AT_ONCE):
        points = torch.from_numpy(space.mesh.taken(cells.numpy()).points(inner))
        values = field(torch.cat([space.inner_nodes[..., cells], points], 1), 0.0).detach()
        gaps = values.sort(1).values.diff(dim=1)
        noise = _ROUND_OFF * values.abs().amax(1)
        found.append(cells[(gaps.amax(1) > _JUMP * gaps.sum(1) + noise).any(0)])
    return torch.cat(found)


def _averages(space: Space, field: Field, cells: Tensor) -> Tensor:
    points, rule = subdivision(space.element).quadrature(_AVERAGING[space.mesh.dimension])
    chosen = space.mesh.taken(cells.numpy())
    values = field(torch.from_numpy(chosen.points(points)), 0.0)
    shares: Tensor = girth(chosen, points, space.turns).unflatten(0, rule.shape)
    shares = shares * torch.from_numpy(rule)[..., None]
    return torch.sum(values.unflatten(1, rule.shape) * shares, 2) / shares.sum(1)
