"""Cells cut into smaller ones: nested refinement, and a change of shape."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from dgav.mesh.memory import check_memory
from dgav.mesh.mesh import Mesh
from dgav.mesh.shapes import QUADRILATERAL, TRIANGLE, Floats, Indices, Shape

_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])  # by diagonal


def refine(mesh: Mesh, factor: int) -> Mesh:
    """Split each cell into `factor ** d` cells, numbered together. Sides and curves are kept."""
    shape = mesh.shape
    check_memory(len(mesh.cells) * factor**mesh.dimension, shape.node_count(mesh.order), 1)
    children = _children(shape, factor)
    points, pattern = np.unique(children.reshape(-1, mesh.dimension), axis=0, return_inverse=True)
    weights = shape.barycentric(points / factor)
    weights[np.abs(weights) < 1e-12] = 0
    numbers = _number_points(mesh, weights, factor)
    vertices = np.empty((numbers.max() + 1, mesh.dimension))
    parents = mesh.vertices[mesh.cells]
    for point, weight in enumerate(weights):
        # As an offset from the nearest corner, so that a side along an axis stays exactly on it.
        nearest = parents[:, weight.argmax()]
        vertices[numbers[:, point]] = nearest + weight @ (parents - nearest[:, None])
    curved = None
    if mesh.curved is not None:
        vertices[numbers] = mesh.points(weights).T
        curved = mesh.lattices_of(children / factor, shape, mesh.order)

    levels = np.abs(shape.levels(children / factor))
    on_face = np.array(
        [
            np.flatnonzero(levels[:, ends, face].max(axis=1) < 1e-12)
            for face, ends in enumerate(shape.faces)
        ]
    )
    sides = {}
    for name, side in mesh.sides.items():
        cells = side[:, :1] * len(children) + on_face[side[:, 1]]
        sides[name] = np.stack([cells.ravel(), side[:, 1].repeat(on_face.shape[1])], axis=1)
    cells = numbers[:, pattern.ravel()].reshape(-1, len(shape.corners))
    return Mesh(vertices, cells, sides, curved)


def _children(shape: Shape, factor: int) -> Indices:
    """Return the local coordinates, times `factor`, of the children's corners."""
    children = []
    for base in np.array(list(product(range(factor), repeat=shape.dimension))):
        if not shape.is_simplex or base.sum() < factor:
            children.append(base + shape.corners)
        if shape == TRIANGLE and base.sum() < factor - 1:
            children.append(base + 1 - shape.corners)
    return np.array(children)


def _number_points(mesh: Mesh, weights: Floats, factor: int) -> Indices:
    """Number each cell's lattice points [K, n] so that cells agree on the points they share."""
    edges, edge_of_face = np.unique(mesh.face_keys(), return_inverse=True)
    edge_of_face = edge_of_face.reshape(len(mesh.cells), -1)
    count = len(mesh.vertices) + (mesh.dimension - 1) * len(edges) * (factor - 1)
    columns = []
    for weight in weights:
        support = np.flatnonzero(weight)
        if len(support) == 1:
            columns.append(mesh.cells[:, support[0]])
        elif len(support) == len(weight):
            columns.append(count + np.arange(len(mesh.cells)))
            count += len(mesh.cells)
        else:
            steps = np.rint(factor * weight[support]).astype(np.int64)
            along_edge = steps[mesh.cells[:, support].argmax(axis=1)] - 1
            edge = edge_of_face[:, mesh.shape.touches[support].all(axis=0).argmax()]
            columns.append(len(mesh.vertices) + edge * (factor - 1) + along_edge)
    return np.stack(columns, axis=1)


def as_triangles(mesh: Mesh) -> Mesh:
    """Cut each quadrilateral in two, numbered together, along the diagonal that is the better."""
    if mesh.shape == TRIANGLE:
        return mesh
    corners = mesh.vertices[mesh.cells[:, _HALVES]]  # [K, diagonal, half, corner, d]
    edges = np.roll(corners, -1, axis=-2) - corners
    areas = np.linalg.det(edges[..., :2, :]) * np.sign(mesh.volumes())[:, None, None]
    quality = (areas / ((edges**2).sum(axis=(-2, -1)) + np.finfo(float).tiny)).min(axis=2)
    diagonal = (quality[:, 1] > quality[:, 0] + 1e-6).astype(np.int64)
    rows = np.arange(len(mesh.cells))
    curved = None
    if mesh.curved is not None:
        parts = QUADRILATERAL.corners[_HALVES.reshape(-1, 3)].astype(float)
        lattices = mesh.lattices_of(parts, TRIANGLE, mesh.order)
        curved = lattices.reshape(len(rows), 2, -1, 2)[rows, diagonal].reshape(2 * len(rows), -1, 2)
    cells = mesh.cells[:, _HALVES][rows, diagonal].reshape(-1, 3)
    return Mesh(mesh.vertices, cells, {}, curved)


def as_quadrilaterals(meshes: Sequence[Mesh]) -> tuple[list[Mesh], Indices]:
    """Give each corner of each cell a quadrilateral, in meshes that share their vertices.

    Also returns the vertex numbers [n, 3] of the ends and the middle of each old edge.
    """
    first = meshes[0]
    keys = np.unique(np.concatenate([mesh.face_keys().ravel() for mesh in meshes]))
    count = len(first.vertices) + len(keys)
    vertices = np.empty((count + sum(len(mesh.cells) for mesh in meshes), 2))
    vertices[: len(first.vertices)] = first.vertices
    split = []
    for mesh in meshes:
        shape, following = mesh.shape, np.roll(mesh.cells, -1, axis=1)
        edges = np.searchsorted(keys, mesh.keys_of(np.stack([mesh.cells, following], axis=-1)))
        centres = count + np.arange(len(mesh.cells))[:, None]
        count += len(centres)
        cells = _around_corners(mesh.cells.T, len(first.vertices) + edges.T, centres.T).T
        middles = (shape.corners + np.roll(shape.corners, -1, axis=0)) / 2
        parts = _around_corners(shape.corners, middles, shape.corners.mean(axis=0)).swapaxes(0, 1)
        vertices[cells.reshape(-1, 4)[:, [0, 1, 3, 2]]] = mesh.lattices_of(parts, QUADRILATERAL, 1)
        curved = None if mesh.curved is None else mesh.lattices_of(parts, QUADRILATERAL, mesh.order)
        split.append(Mesh(vertices, cells.reshape(-1, 4), {}, curved))
    middle = len(first.vertices) + np.arange(len(keys))
    return split, np.stack([*np.divmod(keys, len(first.vertices)), middle], axis=1)


def _around_corners(corners: np.ndarray, middles: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Stack each corner, the middle of the edge after it, the centre and the middle before it."""
    return np.stack(np.broadcast_arrays(corners, middles, centre, np.roll(middles, 1, axis=0)))
