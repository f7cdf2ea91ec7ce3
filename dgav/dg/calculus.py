"""Derivatives, traces and means of nodal values, as products with an element's matrices."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from dgav.dg.element import Array, Element


class Calculus:
    """An element's matrices as operations on values [..., Np, K] and traces [..., Nfp, faces, K].

    Vectors come in and go out along local coordinates; `Cells` converts them.
    """

    def __init__(self, element: Element, dtype: torch.dtype, device: torch.device) -> None:
        def tensor(array: Array) -> Tensor:
            return torch.tensor(np.ascontiguousarray(array), dtype=dtype, device=device)

        self.element = element
        self.dimension, self.degree = element.dimension, element.degree
        d, count = element.dimension, len(element.mass)
        # Each face's normal times its measure over the cell's.
        face_signs = -element.shape.taper * element.shape.inward.T
        normal_lift = (element.lift * face_signs[:, None, None]).reshape(d * count, -1)
        derivative = element.derivative.reshape(d * count, count)
        stiffness = np.linalg.solve(element.mass, element.derivative.mT @ element.mass)
        self._derivative = tensor(derivative)
        self._normal_lift = tensor(normal_lift)
        self._lifted_derivative = tensor(np.hstack([derivative, normal_lift]))
        self._divergence = tensor(np.hstack([*-stiffness, element.lift.reshape(count, -1)]))
        self._weights = tensor(element.mass.sum(0)[:, None])
        self._barycentric = tensor(element.barycentric)
        self._face_nodes = torch.tensor(element.face_nodes, device=device)
        self._corners = torch.tensor(element.barycentric.argmax(0), device=device)
        bounds = np.searchsorted(np.sort(element.mode_degrees), range(self.degree + 2)).tolist()
        self._mode_ranges = list(pairwise(bounds))
        self._to_modal = tensor(element.to_modal[np.argsort(element.mode_degrees, kind="stable")])

    def trace(self, values: Tensor) -> Tensor:
        """The values on the faces."""
        return values[..., self._face_nodes, :]

    def at_corners(self, values: Tensor) -> Tensor:
        """The values at the corners, [..., corners, K]."""
        return values[..., self._corners, :]

    def at_nodes(self, corner_values: Tensor) -> Tensor:
        """The linear or bilinear function with the given values [corners, K] at the corners."""
        return self._barycentric @ corner_values

    def mean(self, values: Tensor) -> Tensor:
        """The integral mean over the reference cell, [..., K]. See also `Cells.mean`."""
        return (self._weights * values).sum(-2)

    def spectrum(self, values: Tensor) -> Tensor:
        """The mean square of the part of each degree from 0 to k, [..., k+1, K]."""
        energy = self._modes(values).square()
        return torch.stack([energy[..., a:b, :].sum(-2) for a, b in self._mode_ranges], -2)

    def gradient(self, values: Tensor, face_change: Tensor | None = None) -> Tensor:
        """The gradient [d, ..., Np, K]; weak, if the traces are moved by `face_change`."""
        if face_change is None:
            return self._vector(self._derivative @ values)
        stacked = torch.cat([values, face_change.flatten(-3, -2)], -2)
        return self._vector(self._lifted_derivative @ stacked)

    def lift_normal(self, face_values: Tensor) -> Tensor:
        """The vector field [d, ..., Np, K] that stands for face values times the normal."""
        return self._vector(self._normal_lift @ face_values.flatten(-3, -2))

    def divergence(self, flux: Tensor, face_flux: Tensor) -> Tensor:
        """The weak divergence; `face_flux` is outward, times face measure over cell measure."""
        return self._divergence @ torch.cat([*flux.unbind(), face_flux.flatten(-3, -2)], -2)

    def _modes(self, values: Tensor) -> Tensor:
        return self._to_modal @ values

    def _vector(self, stacked: Tensor) -> Tensor:
        return torch.unflatten(stacked, -2, (self.dimension, -1)).movedim(-3, 0)
