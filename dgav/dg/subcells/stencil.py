"""The subcells around each subcell, across faces and boundaries, split into the law's waves."""

import torch
from torch import Tensor

from dgav.dg.boundary import Faces
from dgav.dg.grid import Cells
from dgav.fusion import exchange
from dgav.physics import Law


def with_halo(faces: Faces, cells: Cells, means: Tensor, depth: int) -> Tensor:
    """Add `depth` subcells at both ends of each cell, [m, n + 2 depth, K]."""
    count, row = means.shape[1], means
    last = ends(means)[:, None]
    # A cell of degree 1 has too few to give, and hands on what it got from its other side.
    for done in range(0, depth, count):
        span = slice(2 * done, 2 * done + min(count, depth - done))
        inward = torch.stack([row.flip(1)[:, span], row[:, span]], 2)
        outward = faces.boundary_state(cells, inward, last, exchange(inward, cells.partner))
        row = torch.cat([outward[:, :, 1].flip(1), row, outward[:, :, 0]], 1)
    return row


def ends(values: Tensor) -> Tensor:
    """The last and the first of values [..., n, K], which lie at face 0 and face 1."""
    return torch.stack([values[..., -1, :], values[..., 0, :]], -2)


def rightward(cells: Cells) -> Tensor:
    """The unit vector [1, 1, 1] along which subcells are numbered; it broadcasts to any state."""
    return cells.height.new_ones(1, 1, 1)


def wave_steps(law: Law, primitive: Tensor, depth: int, normal: Tensor) -> Tensor:
    """The 2 depth steps around each subcell of a row with a halo, [steps, waves, n, K].

    They are split into the waves of that subcell's own state.
    """
    count, steps = primitive.shape[1] - 2 * depth, primitive[:, 1:] - primitive[:, :-1]
    around = torch.stack([steps[:, first : first + count] for first in range(2 * depth)], 1)
    own = primitive[:, None, depth:-depth]
    return law.to_waves(own, around, normal[:, None]).movedim(1, 0)
