"""Where a nonlinear term is evaluated: at the nodes, or at quadrature points and then projected."""

import torch
from torch import Tensor

from dgav.space.constants import Constants
from dgav.space.element import Element


class Nodes:
    """Collocation: nothing needs to move."""

    exactness: int | None = None
    swing = 1.0
    """How much further from a constant a polynomial can be at any point than at the nodes."""

    def spread(self, values: Tensor) -> Tensor:
        """From the nodes [..., Np, K] to the points."""
        return values

    def project(self, values: Tensor) -> Tensor:
        """From the points back to the nodes."""
        return values

    def spread_trace(self, trace: Tensor) -> Tensor:
        """From the nodes of the faces [..., Nfp, faces, K] to their points."""
        return trace

    def project_trace(self, trace: Tensor) -> Tensor:
        """From the points of the faces back to their nodes."""
        return trace

    def everywhere(self, values: Tensor) -> Tensor:
        """The values at the nodes and at all points, [..., n, K]."""
        return values


NODES = Nodes()


class Quadrature(Nodes):
    """Over-integration, exact up to the degree `exactness` in each factor of the cell."""

    def __init__(self, element: Element, exactness: int, make: Constants) -> None:
        self.exactness = exactness
        inner, edge = element.factor.transfers(exactness), element.line.transfers(exactness)
        self._up, self._down = (make.product([matrix] * element.factors) for matrix in inner)
        self._face_up, self._face_down = (make.on_faces(m, element.dimension) for m in edge)
        self._face_nodes = make.index(element.face_nodes)
        self.swing = max(
            float(abs(up).sum(1).max()) ** count
            for (up, _), count in ((inner, element.factors), (edge, element.dimension - 1))
        )

    def spread(self, values: Tensor) -> Tensor:
        return self._up(values)

    def project(self, values: Tensor) -> Tensor:
        return self._down(values)

    def spread_trace(self, trace: Tensor) -> Tensor:
        return self._face_up(trace)

    def project_trace(self, trace: Tensor) -> Tensor:
        return self._face_down(trace)

    def everywhere(self, values: Tensor) -> Tensor:
        on_faces = self.spread_trace(values[..., self._face_nodes, :]).flatten(-3, -2)
        return torch.cat([values, self.spread(values), on_faces], -2)
