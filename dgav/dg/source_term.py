"""A source in the weak form.

It is taken at quadrature points. These lie inside the cells, so a source may jump at a face, or
be singular on a side, as 1 / r is on an axis.
"""

from collections.abc import Callable
from itertools import combinations

import torch
from torch import Tensor

from dgav.dg.flux_points import Nodes
from dgav.dg.grid import Cells
from dgav.dg.space import Space
from dgav.physics import Forcing, Law

_NUDGE = 1e-3  # of a variable's size, to find the source's slope


def source_points(space: Space) -> Tensor:
    """Where `Cells.source_data` is given, [d, n, K]."""
    element = space.element
    return space.points(element.shape.quadrature(element.mass_exactness)[0])


class SourceTerm:
    """The projection of a source. `points` is the rule of the element's `mass_exactness`."""

    def __init__(self, law: Law, forcing: Forcing, points: Nodes) -> None:
        self._law, self._forcing, self._points = law, forcing, points

    def __call__(self, cells: Cells, u: Tensor) -> Tensor:
        return self._points.project(self._forcing.rate(self._points.spread(u), cells.source_data))

    def at_means(self, cells: Cells, means: Tensor, average: Callable[[Tensor], Tensor]) -> Tensor:
        """The source of means over parts of each cell, which `average` takes of nodal values."""
        return self._forcing.rate(means, average(self._points.project(cells.source_data)))

    def stiffness(self, cells: Cells, u: Tensor) -> Tensor:
        """An estimate [K] of the largest eigenvalue of ds/du, which no choice of units alters."""
        data = cells.source_data
        u = self._points.spread(u)
        nudges = _NUDGE * self._law.sizes(u).amax(1) + torch.finfo(u.dtype).eps ** 0.5
        slopes = []
        for index, nudge in enumerate(nudges):
            here, near, far = (
                self._forcing.rate(
                    torch.cat([u[:index], u[index : index + 1] + count * nudge, u[index + 1 :]]),
                    data,
                )
                for count in range(3)
            )
            # A jump of the source shows in only one of two differences.
            slope = torch.minimum((near - here).abs(), (far - near).abs()) / nudge
            slopes.append(torch.where(slope > 0, slope, 0.0))  # a nudge may leave its domain
        terms = [slope[index] for index, slope in enumerate(slopes)]
        terms += [(slopes[i][j] * slopes[j][i]).sqrt() for i, j in combinations(range(len(u)), 2)]
        return torch.stack(terms).sum(0).amax(0)
