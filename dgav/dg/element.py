"""The reference simplex, in barycentric coordinates. Face f lies opposite corner f."""

from dataclasses import dataclass
from functools import cache, cached_property

import modepy
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Element:
    """Polynomials of one degree, held by their values at the warp-and-blend nodes."""

    dimension: int
    degree: int

    @cached_property
    def barycentric(self) -> Array:
        """The nodes, [Np, d+1]."""
        nodes = _to_barycentric(modepy.warp_and_blend_nodes(self.dimension, self.degree))
        return np.where(np.abs(nodes - nodes.round()) < 1e-12, np.abs(nodes.round()), nodes)

    @cached_property
    def face_nodes(self) -> NDArray[np.int64]:
        """The nodes of each face, [Nfp, d+1], counter-clockwise: the neighbour's are reversed."""
        faces = self.dimension + 1
        columns = []
        for face in range(faces):
            (nodes,) = np.nonzero(self.barycentric[:, face] == 0)
            columns.append(nodes[np.argsort(self.barycentric[nodes, (face + 2) % faces])])
        return np.stack(columns, axis=1)

    @cached_property
    def to_modal(self) -> Array:
        """From nodal values to the coefficients of modes of unit mean square, [Np, Np]."""
        return np.asarray(np.linalg.inv(self._vandermonde(self.barycentric)), np.float64)

    @cached_property
    def mode_degrees(self) -> NDArray[np.int64]:
        """The total degree of each mode, [Np]."""
        return np.array([np.array(mode).sum() for mode in self._basis.mode_ids])

    @cached_property
    def mass(self) -> Array:
        """The mass matrix of a cell of unit measure, [Np, Np]."""
        return self.to_modal.T @ self.to_modal

    @cached_property
    def derivative(self) -> Array:
        """Derivatives along barycentric coordinates 1 to d, [d, Np, Np]."""
        nodes = _to_biunit(self.barycentric)
        matrices = modepy.diff_matrices(self._basis, nodes)
        return 2 * np.array(matrices, np.float64)

    @cached_property
    def lift(self) -> Array:
        """From values on faces of unit measure to a cell of unit measure, [Np, Nfp, d+1]."""
        face_mass = reference_element(1, self.degree).mass if self.dimension == 2 else np.eye(1)
        return np.asarray(
            np.einsum("npf,pq->nqf", np.linalg.inv(self.mass)[:, self.face_nodes], face_mass)
        )

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Points [n, d+1] inside the cell and weights [n] of sum 1, exact past degree 2k + 2."""
        order = 2 * self.degree + 3
        rule = (
            modepy.LegendreGaussQuadrature(order // 2, force_dim_axis=True)
            if self.dimension == 1
            else modepy.XiaoGimbutasSimplexQuadrature(order, 2)
        )
        return _to_barycentric(rule.nodes), np.asarray(rule.weights / rule.weights.sum())

    @cached_property
    def to_quadrature(self) -> Array:
        """From nodal values to values at the quadrature points, [n, Np]."""
        return self.interpolation(self.quadrature[0])

    @cached_property
    def projection(self) -> Array:
        """From values at the quadrature points to the nearest polynomial in L2, [Np, n]."""
        return np.asarray(np.linalg.solve(self.mass, self.to_quadrature.T * self.quadrature[1]))

    def interpolation(self, barycentric: Array) -> Array:
        """From nodal values to values at the points [n, d+1], as [n, Np]."""
        return self._vandermonde(barycentric) @ self.to_modal

    @cached_property
    def _basis(self) -> modepy.Basis:
        space = modepy.PN(self.dimension, self.degree)
        return modepy.orthonormal_basis_for_space(space, modepy.Simplex(self.dimension))

    def _vandermonde(self, barycentric: Array) -> Array:
        # Both reference cells of modepy have the measure 2.
        matrix = modepy.vandermonde(self._basis.functions, _to_biunit(barycentric))
        return np.asarray(np.sqrt(2) * matrix, np.float64)


@cache
def reference_element(dimension: int, degree: int) -> Element:
    """The shared element of a dimension and degree."""
    return Element(dimension, degree)


def _to_barycentric(biunit: NDArray[np.floating]) -> Array:
    last = (np.asarray(biunit, np.float64).T + 1) / 2
    return np.hstack([1 - last.sum(1, keepdims=True), last])


def _to_biunit(barycentric: Array) -> Array:
    return 2 * barycentric[:, 1:].T - 1
