"""The reference cells: the unit interval, triangle, square and cube, and those that are cut up.

A point of a cell is given by its barycentric coordinates, the weights [..., corners] of the
corners that make it up. On a square or cube they are the multilinear ones. Its local coordinates
[..., d] are its place in the reference cell.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import product

import modepy
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Shape:
    """A product of simplices. A face's level is 0 on that face and 1 at the farthest corner.

    A face's corners run counter-clockwise, seen from outside. So corner j of a face with n corners
    meets corner (r - j) mod n of the face across, with the same rotation r on both sides.
    """

    name: str
    corners: Indices = field(compare=False, repr=False)  # [corners, d]
    faces: Indices = field(compare=False, repr=False)  # [faces, its corners]
    inward: Indices = field(compare=False, repr=False)  # [faces, d]: the gradients of the levels

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return int(self.corners.shape[1])

    @property
    def is_simplex(self) -> bool:
        """Whether it is an interval, a triangle or a tetrahedron."""
        return len(self.corners) == self.dimension + 1

    @property
    def facet(self) -> "Shape":
        """The shape of a face."""
        return shape_with(self.dimension - 1, self.faces.shape[1])

    @property
    def mirror(self) -> Indices:
        """An order of the corners that turns a cell inside out: each layer of them backwards."""
        return np.arange(len(self.corners)).reshape(max(1, self.dimension - 1), -1)[:, ::-1].ravel()

    @property
    def taper(self) -> int:
        """A face's measure times the altitude over it, divided by the cell's measure."""
        return self.dimension if self.is_simplex else 1

    @property
    def measure(self) -> float:
        """The length, area or volume of the reference cell."""
        return 1 / float(np.prod(np.arange(1, self.taper + 1)))

    @cached_property
    def touches(self) -> NDArray[np.bool_]:
        """Whether a corner lies on a face, [corners, faces]."""
        return np.asarray(self.levels(self.corners) == 0)

    @cached_property
    def adjacent(self) -> NDArray[np.bool_]:
        """Whether an edge joins two corners, [corners, corners]."""
        return np.asarray(self.touches.astype(int) @ self.touches.T == self.dimension - 1)

    def levels(self, local: Floats | Indices) -> Floats:
        """Return each face's level [..., faces]; a point with none below zero is inside."""
        return np.asarray(local @ self.inward.T + (self.inward.sum(axis=1) < 0), np.float64)

    def local(self, barycentric: Floats) -> Floats:
        """Convert barycentric coordinates to local ones."""
        return barycentric @ self.corners

    def barycentric(self, local: Floats) -> Floats:
        """Convert local coordinates to barycentric ones."""
        factors = np.where(self.touches, 1.0, self.levels(local)[..., None, :])
        return np.asarray(factors.prod(axis=-1))

    def node_count(self, degree: int) -> int:
        """Return the number of nodes that hold a polynomial of this degree."""
        return len(self.lattice(degree))

    def lattice(self, order: int) -> Indices:
        """Return `order` times the local coordinates of equispaced points, x running fastest."""
        points = np.array(list(product(range(order + 1), repeat=self.dimension)), np.int64)[:, ::-1]
        return np.asarray(points[(self.levels(points / max(order, 1)) > -1e-9).all(axis=1)])

    def lattice_weights(self, order: int) -> Floats:
        """Return the barycentric coordinates [N, corners] of the lattice."""
        return self.barycentric(self.lattice(order) / order)

    def lagrange(self, order: int, local: Floats) -> tuple[Floats, Floats]:
        """Return the values [n, N] and gradients [d, n, N] of the lattice's Lagrange polynomials.

        The one of a point that lies m lattice lines from a face vanishes on the m lines between.
        """
        if self.dimension > 1 and len(self.corners) == 2**self.dimension:
            return _products([INTERVAL.lagrange(order, x[:, None]) for x in local.T])
        scaled = order * self.levels(local).T
        factor, slope = [np.ones_like(scaled)], [np.zeros_like(scaled)]
        for line in range(order):
            slope.append((slope[-1] * (scaled - line) + order * factor[-1]) / (line + 1))
            factor.append(factor[-1] * (scaled - line) / (line + 1))
        lines = np.rint(order * self.levels(self.lattice(order) / order)).astype(np.int64)
        factors, slopes = np.array(factor), np.array(slope)
        values = np.ones((len(lines), len(local)))
        gradients = np.zeros((self.dimension, *values.shape))
        for face, inward in enumerate(self.inward):
            own = factors[lines[:, face], face]
            change = values * slopes[lines[:, face], face]
            values, gradients = values * own, gradients * own + inward[:, None, None] * change
        return values.T, gradients.mT

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """Return inner points [n, corners] and weights [n] of sum 1, exact up to `degree`."""
        rule: modepy.Quadrature
        if self.is_simplex and self.dimension > 1:
            rule = modepy.XiaoGimbutasSimplexQuadrature(degree, self.dimension)
            points, weights = rule.nodes.T, rule.weights
        else:
            rule = _gauss_rule(degree // 2)
            index = np.array(list(product(range(degree // 2 + 1), repeat=self.dimension)))[:, ::-1]
            points, weights = rule.nodes[0][index], rule.weights[index].prod(axis=1)
        local = (np.asarray(points, np.float64) + 1) / 2
        return self.barycentric(local), np.asarray(weights / weights.sum(), np.float64)


@cache
def _gauss_rule(order: int) -> modepy.Quadrature:
    return modepy.LegendreGaussQuadrature(order, force_dim_axis=True)


def _products(axes: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """A cube's values and gradients from those of an interval along each axis, which is quicker."""
    rows = np.ones((1, len(axes[0][0]), 1))  # the values, and then each derivative so far
    for values, (slopes,) in axes:
        parts = [values[:, :, None] * rows[:, :, None], slopes[:, :, None] * rows[:1, :, None]]
        rows = np.concatenate(parts).reshape(
            len(rows) + 1, len(values), values.shape[1] * rows.shape[2]
        )
    return rows[0], rows[1:]


def _shape(name: str, *tables: list[list[int]]) -> Shape:
    return Shape(name, *map(np.array, tables))


# A simplex's face f lies opposite its corner f, so an interval's face 0 is its right end.
INTERVAL = _shape("interval", [[0], [1]], [[1], [0]], [[-1], [1]])
TRIANGLE = _shape(
    "triangle", [[0, 0], [1, 0], [0, 1]], [[1, 2], [2, 0], [0, 1]], [[-1, -1], [1, 0], [0, 1]]
)
# Each axis has an interval's two faces: right, left, top, bottom.
QUADRILATERAL = _shape(
    "quadrilateral",
    [[0, 0], [1, 0], [1, 1], [0, 1]],
    [[1, 2], [3, 0], [2, 3], [0, 1]],
    [[-1, 0], [1, 0], [0, -1], [0, 1]],
)
# And then front and back. The corners are in the order of Gmsh and VTK.
HEXAHEDRON = _shape(
    "hexahedron",
    [[x, y, z] for z in (0, 1) for x, y in QUADRILATERAL.corners.tolist()],
    [[1, 2, 6, 5], [3, 0, 4, 7], [2, 3, 7, 6], [0, 1, 5, 4], [4, 5, 6, 7], [0, 3, 2, 1]],
    [[-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0], [0, 0, -1], [0, 0, 1]],
)
SHAPES = {shape.name: shape for shape in (INTERVAL, TRIANGLE, QUADRILATERAL, HEXAHEDRON)}

# The solver has no cells of these shapes: they are faces, or are split into hexahedra.
POINT = Shape("point", *(np.zeros(size, dtype=np.int64) for size in ((1, 0), (0, 0), (0, 0))))
TETRAHEDRON = _shape(
    "tetrahedron",
    [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]],
    [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]],
    [[-1, -1, -1], [1, 0, 0], [0, 1, 0], [0, 0, 1]],
)
# Its two triangles list a corner twice.
PRISM = _shape(
    "prism",
    [[x, y, z] for z in (0, 1) for x, y in TRIANGLE.corners.tolist()],
    [[1, 2, 5, 4], [2, 0, 3, 5], [0, 1, 4, 3], [3, 4, 5, 5], [0, 2, 1, 1]],
    [[-1, -1, 0], [1, 0, 0], [0, 1, 0], [0, 0, -1], [0, 0, 1]],
)
_BY_SIZE = {shape.corners.shape: shape for shape in (*SHAPES.values(), POINT, TETRAHEDRON, PRISM)}


def shape_with(dimension: int, corners: int | None = None) -> Shape:
    """Return the shape that has so many corners; by default, that of a generated mesh."""
    if corners is None:
        return next(shape for shape in SHAPES.values() if shape.dimension == dimension)
    return _BY_SIZE[corners, dimension]


def across(rotation: Indices, corners: int) -> Indices:
    """Return the corner [..., corners] of the face across that each corner of a face meets."""
    return (rotation[..., None] - np.arange(corners)) % corners
