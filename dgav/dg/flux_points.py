"""Where the inviscid flux is evaluated: at the nodes, or at quadrature points and then projected.

Collocation is the paper's choice and the cheaper, but its aliasing can cost a nonlinear flux up to
one order of accuracy, and can make quadrilaterals and curved cells unstable.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from dgav.dg.element import Element
from dgav.dg.tensor_calculus import along_both_axes


def over_integrates(choice: str, element: Element, mapped: bool) -> bool:
    """Resolve `flux_points`: `auto` collocates on straight simplices, and on them alone."""
    return choice == "quadrature" or (choice == "auto" and (mapped or not element.shape.is_simplex))


class Nodes:
    """Collocation: nothing needs to move."""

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


class Quadrature(Nodes):
    """Over-integration, exact up to the degree `exactness`; on a quadrilateral, along each axis."""

    def __init__(
        self, element: Element, exactness: int, dtype: torch.dtype, device: torch.device
    ) -> None:
        self._flat, simplex = element.dimension == 1, element.shape.is_simplex
        self._apply: Callable[[Tensor, Tensor], Tensor] = (
            torch.matmul if simplex else along_both_axes
        )
        self._up, self._down, self._edge_up, self._edge_down = (
            torch.tensor(matrix, dtype=dtype, device=device)
            for part in (element if simplex else element.line, element.line)
            for matrix in part.transfers(exactness)
        )
        self._face_nodes = torch.tensor(element.face_nodes, device=device)
        inner, edge = (
            float(abs(part.transfers(exactness)[0]).sum(1).max())
            for part in (element if simplex else element.line, element.line)
        )
        self.swing = max(inner if simplex else inner**2, edge)

    def spread(self, values: Tensor) -> Tensor:
        return self._apply(self._up, values)

    def project(self, values: Tensor) -> Tensor:
        return self._apply(self._down, values)

    def spread_trace(self, trace: Tensor) -> Tensor:
        return self._along_faces(self._edge_up, trace)

    def project_trace(self, trace: Tensor) -> Tensor:
        return self._along_faces(self._edge_down, trace)

    def everywhere(self, values: Tensor) -> Tensor:
        on_faces = self.spread_trace(values[..., self._face_nodes, :]).flatten(-3, -2)
        return torch.cat([values, self.spread(values), on_faces], -2)

    def _along_faces(self, matrix: Tensor, trace: Tensor) -> Tensor:
        if self._flat:  # the face of an interval is a single point
            return trace
        return torch.unflatten(matrix @ trace.flatten(-2), -1, trace.shape[-2:])
