"""Mix DG's fluxes with those of the finite volumes, subface by subface.

On a face of the cell both have a flux. Inside it DG has only a rate, and its fluxes are taken to be
the finite volumes' plus the smallest that make up the difference (Vilar and Abgrall, 2024).
"""

import numpy as np
import torch
from torch import Tensor

from dgav.dg.constants import Constants
from dgav.dg.subcells.subdivision import Subdivision, subdivision


class Blending:
    """Fluxes are outward, and over the cell's measure. Values by subface are [..., F, S, K]."""

    def __init__(self, parts: Subdivision, make: Constants) -> None:
        count, inner = len(parts.centres), parts.face < 0
        to_segments = np.ones((1, 1))
        if parts.shape.dimension > 1:
            to_segments = subdivision(parts.element.line).to_integrals
        self._to_segments, self._to_nodes = (
            make.real(to_segments),
            make.real(np.linalg.inv(to_segments)),
        )
        subface, subcell = np.nonzero(~inner)
        outer = np.zeros((parts.halves, len(to_segments), len(parts.shape.faces)), np.int64)
        outer[parts.half[~inner], parts.segment[~inner], parts.face[~inner]] = (
            subface * count + subcell
        )
        self._outer = make.index(outer)
        self.on_faces = self._outer[0] % count
        """The subcell at each segment of each face, [Nfp, faces]."""
        self._inner = make.real(inner[..., None])
        self._from_segments = make.real(np.eye(count)[:, outer[0].ravel() % count])
        self._edges = make.index(parts.edges[0])
        self._incidence = make.real(parts.incidence)
        self._to_edges = make.real(np.linalg.pinv(parts.incidence))

    def faces(self, of_dg: Tensor, of_volumes: Tensor, left_to_dg: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mixed flux by segment and at the nodes, both [m, Nfp, faces, K].

        `of_dg` is at the nodes.
        """
        share = left_to_dg.flatten(0, 1)[self._outer].mean(0)
        segments = share * _along(self._to_segments, of_dg)
        segments = segments + (1 - share) * of_volumes.flatten(1, 2)[:, self._outer].sum(1)
        return segments, _along(self._to_nodes, segments)

    def outflow(
        self, of_dg: Tensor, segments: Tensor, of_volumes: Tensor, left_to_dg: Tensor
    ) -> Tensor:
        """What each subcell loses [m, S, K], given what it would to DG with the same `segments`."""
        plain = (self._inner * of_volumes).sum(1) + self._from_segments @ segments.flatten(1, 2)
        share = left_to_dg.flatten(0, 1)[self._edges]
        return plain + self._incidence @ (share * (self._to_edges @ (of_dg - plain)))


def _along(matrix: Tensor, trace: Tensor) -> Tensor:
    return torch.unflatten(matrix @ trace.flatten(-2), -1, trace.shape[-2:])
