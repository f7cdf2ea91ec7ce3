"""`Calculus` on quadrilaterals by sum factorisation: an interval's, on each line of nodes.

Nodes unflatten to [y, x]. Axis a has the faces 2a and 2a + 1, at its high and its low end, which
is an interval's order.
"""

import torch
from torch import Tensor

from dgav.dg.calculus import Calculus
from dgav.dg.element import Element


class TensorCalculus(Calculus):
    """The same operations at a cost of k + 1 a node, where the full matrices cost (k + 1)^2."""

    def __init__(self, element: Element, dtype: torch.dtype, device: torch.device) -> None:
        super().__init__(element, dtype, device)
        self.line = Calculus(element.line, dtype, device)
        self._line_to_modal = torch.tensor(element.line.to_modal, dtype=dtype, device=device)
        self._by_degree = torch.tensor(element.mode_degrees.argsort(kind="stable"), device=device)

    def lines(self, values: Tensor, axis: int) -> Tensor:
        """From [..., Np, K] to the lines along an axis, as intervals [..., lines, k+1, K]."""
        square = torch.unflatten(values, -2, (self.degree + 1, self.degree + 1))
        return square.transpose(-3, -2) if axis else square

    def from_lines(self, lines: Tensor, axis: int) -> Tensor:
        """The inverse of `lines`."""
        return (lines.transpose(-3, -2) if axis else lines).flatten(-3, -2)

    def ends(self, trace: Tensor, axis: int) -> Tensor:
        """From a trace [..., Nfp, 4, K] to those of the lines, [..., lines, 1, 2, K]."""
        high, low = trace[..., 2 * axis, :], trace[..., 2 * axis + 1, :]
        # Faces run counter-clockwise, so the left and the top one run backwards.
        pair = [high.flip(-2), low] if axis else [high, low.flip(-2)]
        return torch.stack(pair, -2).unsqueeze(-3)

    def gradient(self, values: Tensor, face_change: Tensor | None = None) -> Tensor:
        parts = []
        for axis in range(self.dimension):
            change = None if face_change is None else self.ends(face_change, axis)
            parts.append(
                self.from_lines(self.line.gradient(self.lines(values, axis), change)[0], axis)
            )
        return torch.stack(parts)

    def lift_normal(self, face_values: Tensor) -> Tensor:
        return torch.stack(
            [
                self.from_lines(self.line.lift_normal(self.ends(face_values, axis))[0], axis)
                for axis in range(self.dimension)
            ]
        )

    def divergence(self, flux: Tensor, face_flux: Tensor) -> Tensor:
        along_x, along_y = (
            self.line.divergence(self.lines(part, axis)[None], self.ends(face_flux, axis))
            for axis, part in enumerate(flux.unbind())
        )
        return self.from_lines(along_x, 0) + self.from_lines(along_y, 1)

    def _modes(self, values: Tensor) -> Tensor:
        return along_both_axes(self._line_to_modal, values)[..., self._by_degree, :]


def along_both_axes(matrix: Tensor, values: Tensor) -> Tensor:
    """Apply a matrix [q, n] along x and along y, from [..., n^2, K] to [..., q^2, K]."""
    rows, columns = matrix.shape
    along_x = matrix @ torch.unflatten(values, -2, (columns, columns))
    return (matrix @ along_x.flatten(-2)).reshape(*values.shape[:-2], rows * rows, -1)


def calculus_for(element: Element, dtype: torch.dtype, device: torch.device) -> Calculus:
    """The fastest `Calculus` of an element."""
    return (Calculus if element.shape.is_simplex else TensorCalculus)(element, dtype, device)
