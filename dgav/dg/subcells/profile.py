"""What a blended solution looks like inside its cells.

In a subcell it is blend * (mean + slope * offset) + (1 - blend) * polynomial. Both parts have the
subcell's mean, and the first does not ring at a jump as the polynomial through the means does.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dgav.dg.element import Array
from dgav.dg.subcells.subdivision import subdivision

SUBCELL_FIELDS = ("means", "slopes", "blend")
"""What a file needs beside the nodal values."""


class Subcells(NamedTuple):
    """A 1D solution by subcell."""

    means: Tensor  # [m, n, K]
    slopes: Tensor  # [m, n, K]: the rise across a subcell
    blend: Tensor  # [n, K]
    nodal: Tensor  # [m, n, K]: the values that stand for it at the nodes; see `conservative`

    def at(self, cells: NDArray[np.int64], places: Array) -> Tensor:
        """The values [m, points] at places from 0 to 1 in the given cells."""
        parts, like = subdivision(len(self.blend)), self.means
        index, offset = parts.locate(places)
        subcell, cell = (torch.as_tensor(i, device=like.device) for i in (index, cells))
        mean = self.means[:, subcell, cell]
        basis = like.new_tensor(parts.polynomial(places).T)
        curve = ((self.means[..., cell] - mean[:, None]) * basis).sum(1)
        line = self.slopes[:, subcell, cell] * like.new_tensor(offset)
        return mean + curve + self.blend[subcell, cell] * (line - curve)


def conservative(values: Tensor, overlaps: Tensor, weights: Tensor) -> Tensor:
    """Move values at the nodes [m, n, K] just enough for the weights [n, 1] to integrate them.

    `overlaps` has the right integral and no new extremes, so each value moves part of the way to
    it, if that way is the right one.
    """
    gaps = overlaps - values
    up, down = gaps.relu(), (-gaps).relu()
    rise, fall = ((weights * part).sum(-2, keepdim=True) for part in (up, down))
    tiny: float = torch.finfo(values.dtype).tiny ** 0.25
    defect = rise - fall
    return values + defect.relu() / (rise + tiny) * up - (-defect).relu() / (fall + tiny) * down
