"""The state further in along a side's normal, in 2D: a line, level + slope * place along the side.

A cell's own mean will not do. It lies so near the face that, fed back, it lets slow modes grow; it
lies askew, which carries a shock along the side at the wrong speed; and it is flat, which smears
that shock. So half of the level comes from the neighbours that lie most nearly behind the face,
and the slope is fitted to the cell's whole trace.
"""

import torch
from torch import Tensor

from dgav.dg.grid import Cells
from dgav.dg.space import Space
from dgav.physics import Law

_ASKEW = 0.1  # neighbours within this share of the face's length of its normal count alike
_FLOOR = 0.1  # the slope may lower a positive variable to this share of the level's


def line_weights(space: Space, nodes: Tensor, cell: Tensor, face: Tensor) -> Tensor:
    """The weights [2 F + 1, Nfp, n] of n faces of cells with F faces, from `nodes` [d, Np, K].

    They are, by face, those of the means behind and those of the trace, and then the places.
    """
    links = space.connectivity
    behind = torch.as_tensor(links.neighbour_cell)[cell].T
    back = torch.as_tensor(links.neighbour_face)[cell].T
    traces = nodes[:, torch.from_numpy(space.element.face_nodes)]
    middles, centres = traces.mean(1), nodes.mean(1)
    own = traces[:, :, face, cell]
    tangent = own[:, -1] - own[:, 0]

    def place(points: Tensor) -> Tensor:
        shifted = points.movedim(0, -2) - own.mean(1)
        return (shifted * tangent).sum(-2) / tangent.square().sum(0)

    # Measured from the shared face, since a periodic neighbour lies elsewhere.
    offsets = place(middles[..., cell] + centres[:, behind] - middles[:, back, behind])
    is_own = torch.arange(len(behind))[:, None] == face
    level = (behind != cell) / (offsets.square() + _ASKEW**2).square()
    level = is_own + level / level.sum(0).clamp_min(1e-300)
    level = level / level.sum(0)
    spread = place(traces[..., cell]).transpose(0, 1)
    spread = spread - spread.mean((0, 1))
    slope = spread / spread.square().sum((0, 1))
    places = place(own) - (level * offsets).sum(0)
    return torch.cat([level[:, None].expand_as(slope), slope, places[None]])


def further_in(
    law: Law, cells: Cells, inside: Tensor, mean: Tensor, weights: Tensor, there: Tensor
) -> Tensor:
    """The line's states on the faces marked `there`, whose `weights` are from `line_weights`."""
    faces = inside.shape[2]
    # Behind a boundary face is the cell itself.
    means = cells.across(mean.expand(len(mean), 1, *inside.shape[2:]))[:, 0]
    level = (weights[:faces, :1] * means[:, :, None, None]).sum(1)
    slope = (weights[faces : 2 * faces] * inside.transpose(1, 2)[:, :, :, None]).sum((1, 2))
    level = torch.where(there, level, mean)
    state = torch.where(there, level + slope[:, None] * weights[2 * faces], mean)
    for name in law.positive:
        middle = law.positive_part(level, name)
        room = (1 - _FLOOR) * middle
        drop = torch.maximum(middle - law.positive_part(state, name), room)
        state = level + room / drop * (state - level)
    return state
