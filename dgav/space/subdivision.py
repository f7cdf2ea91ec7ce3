"""A reference cell of degree k, cut into as many subcells as it has nodes.

Their centres form a lattice of pitch 1 / (k + 1), and each subcell is the part of the cell that is
nearest to its centre: an interval, a square, a cube, or a hexagon cut off at a triangle's sides.
It has two subfaces on each of the lattice's A axes: a leads forwards along axis a, and A + a
backwards. Each face of the cell is cut into one segment for each of its nodes, and on a triangle
two subfaces share a segment.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dgav.mesh import TRIANGLE, Shape
from dgav.space.element import Array, Element, Indices, nearest, power


@dataclass(frozen=True)
class Subdivision:
    """S subcells with F subfaces each. Places are in the local coordinates of the cell.

    A subface's flat number is its direction times S, plus its subcell.
    """

    element: Element

    @property
    def shape(self) -> Shape:
        """The shape of the cell."""
        return self.element.shape

    @property
    def factor(self) -> "Subdivision":
        """That of the simplex whose product the cell is."""
        return subdivision(self.element.factor)

    @property
    def is_skewed(self) -> bool:
        """Whether some subcells are cut off, so that their centroids lie off the lattice."""
        return self.shape == TRIANGLE

    @property
    def pitch(self) -> float:
        """The distance between the centres of two neighbours."""
        return 1 / (self.element.degree + 1)

    @cached_property
    def axes(self) -> Array:
        """From a centre to the next along each axis, in pitches, [A, d]."""
        units = np.eye(self.shape.dimension)
        return np.vstack([units, [-1, 1]]) if self.is_skewed else units

    @cached_property
    def directions(self) -> Array:
        """The same through each subface, [F, d]."""
        return np.vstack([self.axes, -self.axes])

    @cached_property
    def centres(self) -> Array:
        """The points of the lattice, [S, d]."""
        middle = self.shape.corners.mean(0)
        return np.asarray((self.shape.lattice(self.element.degree) + middle) * self.pitch)

    @cached_property
    def places(self) -> Array:
        """[A, S]: the distance from the face behind a centre, less that from the face ahead."""
        return np.asarray(self.axes @ self.shape.inward.T @ self.shape.levels(self.centres).T)

    @cached_property
    def outline(self) -> Array:
        """The corners of each subface of an uncut subcell about its centre, [F, corners, d].

        They run counter-clockwise, as those of a cell's faces do.
        """
        if not self.is_skewed:
            faces = self.shape.faces[nearest(-self.directions, self.shape.inward.astype(float))]
            return np.asarray((self.shape.corners[faces] - 0.5) * self.pitch)
        half, turn = self.directions[:, None] / 2, np.array([[-1, 2], [-2, 1]]) / 3
        return np.asarray((half + np.array([[-1], [1]]) * (half @ turn)) * self.pitch)

    @cached_property
    def face(self) -> Indices:
        """The face of the cell that a subface lies on, or -1 for an inner one, [F, S]."""
        levels = self.shape.levels(self._behind)
        return np.where(levels.min(-1) < 0, levels.argmin(-1), -1)

    @cached_property
    def neighbour(self) -> Indices:
        """The subcell behind each subface, [F, S]; behind an outer one, its own."""
        own = np.arange(len(self.centres))
        return np.where(self.face < 0, nearest(self._behind, self.centres), own)

    @cached_property
    def inner(self) -> Indices:
        """Each of the E inner subfaces from behind and from ahead, by flat numbers: [2, E]."""
        count, axes = len(self.centres), len(self.axes)
        axis, subcell = np.nonzero(self.face[:axes] < 0)
        behind = self.neighbour[axis, subcell]
        return np.stack([axis * count + subcell, (axes + axis) * count + behind])

    @cached_property
    def outer(self) -> Indices:
        """The flat numbers of the H subfaces on each segment of each face, [H, Nfp, faces].

        Those that share a segment are in their order along the face. So across a face, where the
        order is reversed, equal numbers pair crosswise, and an axis runs on.
        """
        middles, columns = self._segments.mean(2), []
        for face, on_face in enumerate(middles.swapaxes(0, 1)):
            numbers = np.flatnonzero(self.face == face)
            along = on_face[-1] - on_face[0]
            subcells = numbers % len(self.centres)
            segment = nearest(self.centres[subcells], on_face)
            lean = self.directions[numbers // len(self.centres)] @ self._shear @ along
            columns.append(numbers[np.lexsort([lean, segment])].reshape(len(on_face), -1).T)
        return np.stack(columns, -1)

    @cached_property
    def ends(self) -> Array:
        """The corners of each subface, [F, S, corners, d]. An outer one has its whole segment's."""
        ends = np.asarray(self.centres[:, None] + self.outline[:, None])
        ends.reshape(-1, *ends.shape[2:])[self.outer] = self._segments
        return ends

    @cached_property
    def corners(self) -> list[Array]:
        """Those of each subcell, once each and in no order, [n, d]. A cut one has fewer."""
        ends = self.ends.swapaxes(0, 1).reshape(len(self.centres), -1, self.shape.dimension)
        return [own[np.unique(own.round(9), return_index=True, axis=0)[1]] for own in ends]

    @cached_property
    def share(self) -> Array:
        """The part of the stretch between its `ends` that a subface stands for, [F, S]."""
        return np.where(self.face < 0, 1.0, 1 / len(self.outer))

    def quadrature(self, exactness: int) -> tuple[Array, Array]:
        """Barycentric points [S P, corners], and weights [S, P] that give each subcell's mean."""
        local, weights = self.factor._fan(exactness)
        if (count := self.element.factors) > 1:
            subcells, points = (self.shape.lattice(size - 1) for size in weights.shape)
            local, weights = local[subcells[:, None], points, 0], power(weights, count)
        barycentric = self.shape.barycentric(local.reshape(-1, self.shape.dimension))
        return barycentric, weights / weights.sum(1, keepdims=True)

    @cached_property
    def to_integrals(self) -> Array:
        """From nodal values to integrals over the subcells of a cell of unit measure, [S, Np]."""
        if self.element.factors > 1:
            return power(self.factor.to_integrals, self.element.factors)
        local, weights = self._fan(self.element.degree * self.shape.dimension)
        return np.asarray(np.einsum("sp,spn->sn", weights, self.interpolation(local)))

    @cached_property
    def centroids(self) -> Array:
        """The centres of mass, [S, d]. Only a cut subcell's is not its centre."""
        nodes = self.shape.local(self.element.barycentric)
        return np.asarray(self.to_integrals @ nodes / self.to_integrals.sum(1, keepdims=True))

    @cached_property
    def laplacian(self) -> Array:
        """From a potential in each subcell to what each loses by its differences, [S, S]."""
        own = np.eye(len(self.centres))
        return np.asarray((own - own[self.neighbour]).sum(0))

    def interpolation(self, local: Array) -> Array:
        """From nodal values to those at points [..., d], as [..., Np]."""
        points = self.shape.barycentric(local.reshape(-1, self.shape.dimension))
        return self.element.interpolation(points).reshape(*local.shape[:-1], -1)

    def distances(self, barycentric: Array) -> Array:
        """How far points [n, corners] are from each centre, squared and in pitches, [n, S]."""
        offsets = (self.shape.local(barycentric)[:, None] - self.centres) / self.pitch
        return np.asarray((offsets @ self._shear * offsets).sum(-1))

    def nearest(self, barycentric: Array) -> Indices:
        """The subcell [n] that holds each of the points [n, corners]."""
        if self.is_skewed:
            return np.asarray(self.distances(barycentric).argmin(1))
        count = self.element.degree + 1
        index = np.searchsorted(np.arange(1, count) / count, self.shape.local(barycentric))
        return np.asarray(index @ count ** np.arange(self.shape.dimension))

    @cached_property
    def _shear(self) -> Array:
        """The inner product in which the cell is regular, and its sides have the length 1."""
        return np.asarray(self.shape.inward.T @ self.shape.inward / 2)

    @cached_property
    def _behind(self) -> Array:
        return np.asarray(self.centres + self.pitch * self.directions[:, None])

    @cached_property
    def _segments(self) -> Array:
        """The corners of each segment of each face, [Nfp, faces, corners, d]."""
        corners = self.shape.corners[self.shape.faces].astype(float)
        first, d = corners[:, :1], self.shape.dimension
        sides = (corners - first)[:, [1, -1][: d - 1]]
        steps = np.indices([self.element.degree + 1] * (d - 1)).reshape(
            d - 1, len(self.element.face_mass)
        )
        starts = first + self.pitch * steps[::-1].T @ sides
        return np.asarray(starts.swapaxes(0, 1)[:, :, None] + self.pitch * (corners - first))

    def _fan(self, exactness: int) -> tuple[Array, Array]:
        """A rule on the simplices between each centre and its subfaces, for a simplex of measure
        1: points [S, P, d] and weights [S, P]."""
        points, weights = self.shape.quadrature(exactness)
        centres = self.centres[:, None]
        edges = self.ends - centres
        sizes = np.abs(np.linalg.det(edges)) * self.share
        local = (centres + points[:, 1:] @ edges).swapaxes(0, 1)
        weights = (sizes.T[..., None] * weights).reshape(len(centres), -1)
        return local.reshape(*weights.shape, -1), weights


@cache
def subdivision(element: Element) -> Subdivision:
    """The shared subdivision of an element."""
    return Subdivision(element)
