"""The slopes and the nodal values with which subcell means are shown. They steer nothing."""

import numpy as np
import torch
from torch import Tensor

from dgav.dg.boundary import Faces
from dgav.dg.constants import Constants
from dgav.dg.limiter import toward_mean
from dgav.dg.subcells.stencil import Stencil, keep_positive
from dgav.dg.subcells.subdivision import Subdivision
from dgav.dg.subcells.subgrid import Subgrid
from dgav.dg.subcells.transfer import Transfer
from dgav.physics.slopes import monotonised_central

_QUIET = 1e-6  # a gas's density that varies by less than this fraction decides nothing


class Presentation:
    """Each choice is one factor for all variables, so it commutes with a rotation."""

    def __init__(
        self,
        faces: Faces,
        parts: Subdivision,
        transfer: Transfer,
        make: Constants,
    ) -> None:
        self._faces, self._law, self._transfer = faces, faces.law, transfer
        self._to_gradient = make.real(np.linalg.pinv(parts.axes))
        # The corners of an uncut subcell, moved out until they hold every cut one.
        farthest = (parts.ends - parts.centroids[:, None]).reshape(-1, parts.shape.dimension)
        corners = parts.outline[:, 0]
        normals = parts.directions @ parts.shape.inward.T @ parts.shape.inward
        margin = (farthest @ normals.T).max() / (corners @ normals.T).max()
        self._corners = make.real(margin * corners / parts.pitch)
        distances = parts.distances(parts.element.barycentric)
        nearest = distances < distances.min(1, keepdims=True) + 1e-9
        pick = nearest / nearest.sum(1, keepdims=True)
        offsets = parts.shape.local(parts.element.barycentric)[:, None] - parts.centroids
        self._pick = make.real(pick)
        self._rise = make.real(np.hstack([*(pick * np.moveaxis(offsets, -1, 0) / parts.pitch)]))

    def slopes(self, subgrid: Subgrid, means: Tensor) -> Tensor:
        """[d, m, N]: limited wave by wave, and then until the first variable has no new extreme."""
        law, stencil = self._law, Stencil(self._faces, subgrid, means, 1)
        rise = 0.5 * stencil.from_waves(monotonised_central(*stencil.waves)[:, None])[:, 0]
        front, back = (
            law.to_conserved(keep_positive(law, stencil.own + part, stencil.own))
            for part in (rise, -rise)
        )
        slopes = self._to_gradient @ (front - back)
        steps, noise = stencil.neighbours[0] - means[0], self._noise(means[0])
        room = torch.minimum(steps.amax(0), -steps.amin(0)).relu()
        extent = (self._corners @ slopes[0]).amax(0)
        slopes = slopes * ((room + noise) / (extent + noise)).clamp_max(1)
        for name in law.positive:
            level = law.positive_part(means, name)
            lowest = law.positive_part(means[:, None] + self._corners @ slopes, name).amin(0)
            slopes = slopes * 0.9 * level / torch.maximum(level - lowest, 0.9 * level)
        return slopes.movedim(1, 0)

    def nodal(
        self,
        means: Tensor,
        slopes: Tensor,
        blend: Tensor,
        polynomial: Tensor,
        weights: Tensor | None,
    ) -> Tensor:
        """The solution at the nodes, moved as little as gives it the right integral."""
        share, law, transfer = self._pick @ blend, self._law, self._transfer
        line = self._pick @ means + self._rise @ torch.cat(slopes.unbind(), 1)
        values = share * line + (1 - share) * polynomial
        values = transfer.conservative(values, means, weights, self._noise(means[0].amin(0)))
        if not law.positive:
            return values
        return toward_mean(law, values, transfer.cell_mean(means, weights), guide=means)[0]

    def _noise(self, first: Tensor) -> Tensor | float:
        return _QUIET * first if self._law.positive else torch.finfo(first.dtype).tiny ** 0.25
