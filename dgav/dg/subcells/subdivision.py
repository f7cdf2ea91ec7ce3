"""A reference cell of degree k, cut into as many subcells as it has nodes.

Their centres form a lattice of pitch 1 / (k + 1), and each subcell is the part of the cell that is
nearest to its centre: an interval, a square, or a hexagon cut off at a triangle's sides. It has two
subfaces on each axis of the lattice: 2a leads forwards along axis a, and 2a + 1 backwards. Each
face of the cell is cut into k + 1 equal segments, and on a triangle two subfaces share a segment.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from dgav.dg.element import Array, Element
from dgav.mesh import INTERVAL, TRIANGLE, Shape, shape_with

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Subdivision:
    """S subcells with F subfaces each. Places are in the local coordinates of the cell."""

    element: Element

    @property
    def shape(self) -> Shape:
        """The shape of the cell."""
        return self.element.shape

    @property
    def pitch(self) -> float:
        """The distance between the centres of two neighbours."""
        return 1 / (self.element.degree + 1)

    @cached_property
    def axes(self) -> Array:
        """From a centre to the next along each axis, in pitches, [A, d]."""
        units = np.eye(self.shape.dimension)
        return np.vstack([units, [-1, 1]]) if self.shape == TRIANGLE else units

    @cached_property
    def directions(self) -> Array:
        """The same through each subface, [F, d]."""
        return np.stack([self.axes, -self.axes], 1).reshape(-1, self.shape.dimension)

    @cached_property
    def centres(self) -> Array:
        """The points of the lattice, [S, d]."""
        middle = self.shape.corners.mean(0)
        return np.asarray((self.shape.lattice(self.element.degree) + middle) * self.pitch)

    @cached_property
    def outline(self) -> Array:
        """The two ends of each subface of an uncut subcell about its centre, [F, ends, d]."""
        half = self.directions[:, None] / 2
        if self.shape == INTERVAL:
            return half * self.pitch
        # Along the subface, counter-clockwise. A triangle's local coordinates are sheared.
        turn = np.array([[-1, 2], [-2, 1]]) / 3 if self.shape == TRIANGLE else [[0, 1], [-1, 0]]
        return np.asarray((half + np.array([[-1], [1]]) * (half @ turn)) * self.pitch)

    @cached_property
    def face(self) -> Indices:
        """The face of the cell that a subface lies on, or -1 for an inner one, [F, S]."""
        levels = self.shape.levels(self._behind)
        return np.where(levels.min(-1) < 0, levels.argmin(-1), -1)

    @cached_property
    def neighbour(self) -> Indices:
        """The subcell behind each inner subface, [F, S]."""
        return np.asarray(np.abs(self._behind[:, :, None] - self.centres).sum(-1).argmin(-1))

    @cached_property
    def segment(self) -> Indices:
        """The segment of an outer subface, counter-clockwise along its face, [F, S]."""
        along = self._along_face(np.broadcast_to(self.centres, self._behind.shape))
        return np.floor(along / self.pitch).astype(np.int64) * (self.shape.dimension > 1)

    @cached_property
    def half(self) -> Indices:
        """1 for the later of two subfaces that share a segment, else 0, [F, S]."""
        along = self._along_face(np.broadcast_to(self.centres, self._behind.shape))
        return np.asarray((self._along_face(self._behind) > along + 1e-9) * (self.halves - 1))

    @property
    def halves(self) -> int:
        """How many subfaces share a segment."""
        return 2 if self.shape == TRIANGLE else 1

    @cached_property
    def ends(self) -> Array:
        """The ends of each subface, [F, S, ends, d]. An outer one has its whole segment's."""
        inner = self.centres[:, None] + self.outline[:, None]
        if self.shape != TRIANGLE:
            return np.asarray(inner)
        first, last = np.moveaxis(self.shape.corners[self.shape.faces[self.face]], 2, 0)
        along = self.pitch * (self.segment[..., None] + np.arange(2))
        outer = first[:, :, None] + along[..., None] * (last - first)[:, :, None]
        return np.where((self.face < 0)[..., None, None], inner, outer)

    @cached_property
    def share(self) -> Array:
        """The part of the stretch between its `ends` that a subface stands for, [F, S]."""
        return np.where(self.face < 0, 1.0, 1 / self.halves)

    @cached_property
    def edges(self) -> Indices:
        """Each of the E inner subfaces from its two sides, as subface * S + subcell: [2, E]."""
        axis, subcell = np.nonzero(self.face[::2] < 0)
        behind, count = self.neighbour[2 * axis, subcell], len(self.centres)
        return np.stack([2 * axis * count + subcell, (2 * axis + 1) * count + behind])

    @cached_property
    def incidence(self) -> Array:
        """From the flux out of the first side of each edge to what each subcell loses, [S, E]."""
        giver, taker = np.eye(len(self.centres))[self.edges % len(self.centres)]
        return np.asarray((giver - taker).T)

    def quadrature(self, exactness: int) -> tuple[Array, Array]:
        """Barycentric points [S P, corners], and weights [S, P] that give each subcell's mean."""
        points, weights = self._fan(exactness)
        return points, weights / weights.sum(1, keepdims=True)

    @cached_property
    def to_integrals(self) -> Array:
        """From nodal values to integrals over the subcells of a cell of unit measure, [S, Np]."""
        points, weights = self._fan(self.element.degree * self.shape.dimension)
        values = self.element.interpolation(points).reshape(*weights.shape, -1)
        return np.asarray(np.einsum("sp,spn->sn", weights, values))

    @cached_property
    def centroids(self) -> Array:
        """The centres of mass, [S, d]. Only a cut subcell's is not its centre."""
        nodes = self.shape.local(self.element.barycentric)
        return np.asarray(self.to_integrals @ nodes / self.to_integrals.sum(1, keepdims=True))

    def distances(self, barycentric: Array) -> Array:
        """How far points [n, corners] are from each centre, squared and in pitches, [n, S]."""
        offsets = (self.shape.local(barycentric)[:, None] - self.centres) / self.pitch
        levels = offsets @ self.shape.inward.T
        return np.asarray((levels**2).sum(-1) / 2)

    @cached_property
    def _behind(self) -> Array:
        return np.asarray(self.centres + self.pitch * self.directions[:, None])

    def _along_face(self, points: Array) -> Array:
        """From 0 to 1 along the face of each outer subface, for points [F, S, d]."""
        corners = self.shape.corners[self.shape.faces[self.face]]
        if self.shape == TRIANGLE:
            last = self.shape.faces[self.face][..., -1:]
            return np.take_along_axis(self.shape.barycentric(points), last, -1)[..., 0]
        first, last = corners[:, :, 0], corners[:, :, -1]
        return np.asarray(((points - first) * (last - first)).sum(-1))

    def _fan(self, exactness: int) -> tuple[Array, Array]:
        """A rule on the simplices between each centre and its subfaces, for a cell of measure 1."""
        simplex, centres = shape_with(self.shape.dimension), self.centres[:, None]
        points, weights = simplex.quadrature(exactness)
        edges = self.ends - centres
        sizes = np.abs(np.linalg.det(edges)) * self.share * simplex.measure / self.shape.measure
        local = (centres + points[:, 1:] @ edges).swapaxes(0, 1).reshape(-1, self.shape.dimension)
        return self.shape.barycentric(local), (sizes.T[..., None] * weights).reshape(
            len(centres), -1
        )


@cache
def subdivision(element: Element) -> Subdivision:
    """The shared subdivision of an element."""
    return Subdivision(element)
