"""A mesh of intervals or triangles, and its elementary geometry.

Cells are positively oriented. Face f of a cell is opposite its corner f: in 1D face 0 is the
right end, and in 2D face f runs from corner f + 1 to corner f + 2 (modulo 3).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dgav.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

FACE_CORNERS = {1: np.array([[1], [0]]), 2: np.array([[1, 2], [2, 0], [0, 1]])}
BOX_SIDES = (("left", "right"), ("bottom", "top"))


@dataclass(frozen=True, eq=False)
class Mesh:
    """A conforming mesh of simplices with named parts of its boundary."""

    vertices: Floats  # [V, d]
    cells: Indices  # [K, d + 1]
    sides: dict[str, Indices]  # each [n, 2]: rows of (cell, face)

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return int(self.vertices.shape[1])

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The bounding box, one pair per dimension."""
        return tuple((float(axis.min()), float(axis.max())) for axis in self.vertices.T)

    def volumes(self) -> Floats:
        """Return each cell's signed length or area."""
        edges = self.vertices[self.cells[:, 1:]] - self.vertices[self.cells[:, :1]]
        if self.dimension == 1:
            return edges[:, 0, 0]
        return (edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2

    def face_vertices(self, faces: Indices) -> Indices:
        """Return the vertex numbers [n, d] of rows of (cell, face)."""
        numbers: Indices = self.cells[faces[:, :1], FACE_CORNERS[self.dimension][faces[:, 1]]]
        return numbers

    def face_centres(self, faces: Indices) -> Floats:
        """Return the midpoints [n, d] of rows of (cell, face)."""
        centres: Floats = self.vertices[self.face_vertices(faces)].mean(axis=1)
        return centres

    def face_keys(self) -> Indices:
        """Return numbers [K, d + 1] that are equal where two cells share a face."""
        return self.keys_of(self.cells[:, FACE_CORNERS[self.dimension]])

    def keys_of(self, ends: Indices) -> Indices:
        """Return the keys of faces given by their vertex numbers [..., d]."""
        first, last = ends[..., 0], ends[..., -1]
        keys: Indices = np.minimum(first, last) * len(self.vertices) + np.maximum(first, last)
        return keys

    def face_partners(self) -> Indices:
        """Return each face's other side as cell * (d + 1) + face; itself on the boundary."""
        keys = self.face_keys().ravel()
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        if (np.diff(shared) == 1).any():
            raise InputError("Three cells of the mesh share a face. Remove the overlapping cells.")
        partners = np.arange(len(keys))
        partners[order[shared]], partners[order[shared + 1]] = order[shared + 1], order[shared]
        return partners

    def boundary_faces(self) -> Indices:
        """Return the rows of (cell, face) that no other cell shares."""
        partners = self.face_partners()
        return np.argwhere((partners == np.arange(len(partners))).reshape(self.cells.shape))

    def face_mask(self, faces: Indices) -> NDArray[np.bool_]:
        """Return an array [K, d + 1] that is true on the given rows of (cell, face)."""
        mask = np.zeros(self.cells.shape, dtype=bool)
        mask[faces[:, 0], faces[:, 1]] = True
        return mask


def oriented_mesh(vertices: Floats, cells: Indices) -> Mesh:
    """Return a mesh without sides, with unused vertices dropped and inverted cells turned."""
    used = np.zeros(len(vertices), dtype=bool)
    used[cells] = True
    mesh = Mesh(vertices[used], (np.cumsum(used) - 1)[cells], {})
    return replace(
        mesh, cells=np.where(mesh.volumes()[:, None] < 0, mesh.cells[:, ::-1], mesh.cells)
    )


def box_sides(mesh: Mesh, faces: Indices, rest: str) -> dict[str, Indices]:
    """Name boundary faces after the side of the bounding box they lie on, else `rest`."""
    sides = {}
    for axis, (low, high) in enumerate(mesh.bounds):
        for name, position in zip(BOX_SIDES[axis], (low, high), strict=True):
            distance = np.abs(mesh.vertices[mesh.face_vertices(faces), axis] - position)
            on_side = distance.max(axis=1) <= 1e-9 * (high - low)
            sides[name], faces = faces[on_side], faces[~on_side]
    return {name: side for name, side in {**sides, rest: faces}.items() if len(side)}


def format_point(point: Floats) -> str:
    """Spell a point for a message."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip("xy", point, strict=False))
