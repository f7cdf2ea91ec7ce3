"""Find the cell that holds a point."""

import numpy as np

from dgav.errors import InputError
from dgav.mesh.simplex import Floats, Indices, Mesh, format_point

# In barycentric coordinates: a point on the boundary, rounded to single precision, is inside.
TOLERANCE = 1e-4
BATCH = 65536


def locate(mesh: Mesh, points: Floats) -> tuple[Indices, Floats]:
    """Return the cell [n] and the barycentric coordinates [n, d + 1] of points [n, d]."""
    points = np.asarray(points, dtype=np.float64)
    low, high = np.transpose(mesh.bounds)
    _require(points, (np.abs(points - (low + high) / 2) <= high - low).all(axis=1))
    corners = mesh.vertices[mesh.cells]
    if mesh.dimension == 1:
        order = np.argsort(corners[:, 0, 0])
        cells = order[np.searchsorted(corners[order[1:], 0, 0], points[:, 0], side="right")]
    else:
        cells = _search(corners, points)
    barycentric = _barycentric(corners[cells], points)
    _require(points, barycentric.min(axis=1) >= -TOLERANCE)
    return cells, barycentric


def _search(corners: Floats, points: Floats) -> Indices:
    """Try ever more of the nearest triangles, until one holds the point or none is in reach."""
    # scipy.spatial takes long to import, and a run in 1D does without it.
    from scipy.spatial import KDTree

    centres = corners.mean(axis=1)
    reach = 1.01 * np.linalg.norm(corners - centres[:, None], axis=2).max()
    tree = KDTree(centres)
    cells = np.zeros(len(points), dtype=np.int64)
    for start in range(0, len(points), BATCH):
        pending, count = np.arange(start, min(start + BATCH, len(points))), 1
        while len(pending):
            distance, near = tree.query(points[pending], range(1, min(count, len(centres)) + 1))
            depth = _barycentric(corners[near], points[pending, None]).min(axis=2)
            cells[pending] = near[np.arange(len(near)), depth.argmax(axis=1)]
            hopeful = (distance[:, -1] <= reach) & (count < len(centres))
            pending, count = pending[hopeful & (depth.max(axis=1) < -1e-12)], 4 * count
    return cells


def _barycentric(corners: Floats, points: Floats) -> Floats:
    arms = corners - points[..., None, :]
    if points.shape[-1] == 1:
        parts = arms[..., ::-1, 0] * [1, -1]
    else:
        first, second = arms[..., [1, 2, 0], :], arms[..., [2, 0, 1], :]
        parts = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
    coordinates: Floats = parts / parts.sum(axis=-1, keepdims=True)
    return coordinates


def _require(points: Floats, inside: np.typing.NDArray[np.bool_]) -> None:
    if not inside.all():
        raise InputError(
            f"The point {format_point(points[inside.argmin()])} is outside the mesh. "
            "Check its units against the domain's."
        )
