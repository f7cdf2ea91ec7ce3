"""The slopes and the nodal values with which subcell means are shown. They steer nothing."""

import numpy as np
import torch
from torch import Tensor

from dgav.fusion import each
from dgav.physics.slopes import monotonised_central
from dgav.scheme.limiter import toward_mean
from dgav.scheme.subcells.stencil import Lattice, Stencil, keep_positive, waves
from dgav.space import Cells
from dgav.space.constants import Constants
from dgav.space.element import Array
from dgav.space.subdivision import Subdivision
from dgav.space.transfer import Transfer

_QUIET = 1e-6  # a gas's density that varies by less than this fraction decides nothing


class Presentation:
    """Each choice is one factor for all variables, so it commutes with a rotation."""

    def __init__(self, lattice: Lattice, transfer: Transfer, make: Constants) -> None:
        self._lattice, self._law, self._transfer = lattice, lattice.law, transfer
        parts = lattice.parts
        self._to_gradient = make.real(np.linalg.pinv(parts.axes))
        self._corners = make.real(_corners(parts)[..., None])
        factor, count = parts.factor, parts.element.factors
        distances = factor.distances(factor.element.barycentric)
        nearest = distances < distances.min(1, keepdims=True) + 1e-9
        pick = nearest / nearest.sum(1, keepdims=True)
        offsets = factor.shape.local(factor.element.barycentric)[:, None] - factor.centroids
        self._pick = make.product([pick] * count)
        self._rises = [
            make.product([rise if other == own else pick for other in range(count)])
            for own in range(count)
            for rise in pick * np.moveaxis(offsets, -1, 0) / parts.pitch
        ]

    def slopes(self, cells: Cells, means: Tensor, blend: Tensor) -> Tensor:
        """[d, m, S, K]: limited by wave, and then until the first variable has no new extreme."""
        stencil = Stencil(self._lattice, cells, means, 1)
        seen = stencil.line, cells.axes, means, stencil.neighbours[0].flatten(0, 1), self._corners
        return each(self._slopes, *seen, blend, only=blend > 0)

    def _slopes(
        self,
        line: Tensor,
        axes: Tensor,
        means: Tensor,
        around: Tensor,
        corners: Tensor,
        blend: Tensor,
    ) -> Tensor:
        law, own = self._law, line[:, 1]
        rise = 0.5 * law.from_waves(own, monotonised_central(*waves(law, line, axes)), axes)
        front, back = (
            law.to_conserved(keep_positive(law, own + part, own)) for part in (rise, -rise)
        )
        slopes = torch.unflatten(self._to_gradient @ (front - back).flatten(2), 2, means.shape[1:])
        steps, noise = around - means[0], self._noise(means[0])
        rises = (corners * slopes[0]).sum(1)
        up, down = (
            ((sign * steps).amax(0).relu() + noise) / ((sign * rises).amax(0) + noise)
            for sign in (1, -1)
        )
        slopes = slopes * torch.minimum(up, down).clamp_max(1)
        for name in law.positive:
            level = law.positive_part(means, name)
            at_corners = means[:, None] + (corners * slopes[:, None]).sum(2)
            lowest = law.positive_part(at_corners, name).amin(0)
            slopes = slopes * 0.9 * level / torch.maximum(level - lowest, 0.9 * level)
        return torch.where(blend > 0, slopes.movedim(1, 0), 0.0)

    def nodal(
        self,
        means: Tensor,
        slopes: Tensor,
        blend: Tensor,
        polynomial: Tensor,
        weights: Tensor | None,
    ) -> Tensor:
        """The solution at the nodes, moved as little as gives it the right integral."""
        share, law, transfer = self._pick(blend), self._law, self._transfer
        line = sum(
            (rise(s) for rise, s in zip(self._rises, slopes, strict=True)), self._pick(means)
        )
        values = share * line + (1 - share) * polynomial
        values = transfer.conservative(values, means, weights, self._noise(means[0].amin(0)))
        if not law.positive:
            return values
        return toward_mean(law, values, transfer.cell_mean(means, weights), guide=means)[0]

    def _noise(self, first: Tensor) -> Tensor | float:
        return _QUIET * first if self._law.positive else torch.finfo(first.dtype).tiny ** 0.25


def _corners(parts: Subdivision) -> Array:
    """Of each subcell, from its centroid and in pitches, [n, d, S]. One with fewer repeats some."""
    most = max(parts.corners, key=len).shape
    corners = np.stack([np.resize(own, most) for own in parts.corners], -1)
    return np.asarray((corners - parts.centroids.T) / parts.pitch)
