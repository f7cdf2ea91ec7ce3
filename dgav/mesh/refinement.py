"""Nested uniform refinement."""

from itertools import product

import numpy as np

from dgav.mesh.memory import check_memory
from dgav.mesh.simplex import FACE_CORNERS, Indices, Mesh


def refine(mesh: Mesh, factor: int) -> Mesh:
    """Split each cell into `factor ** d` similar cells, numbered together. Sides are kept."""
    corners = mesh.dimension + 1
    check_memory(len(mesh.cells) * factor**mesh.dimension, corners, 1)
    children = _children(corners, factor)
    weights, pattern = np.unique(children.reshape(-1, corners), axis=0, return_inverse=True)
    numbers = _number_points(mesh, weights, factor)
    vertices = np.empty((numbers.max() + 1, mesh.dimension))
    parents = mesh.vertices[mesh.cells]
    for point, weight in enumerate(weights):
        # As an offset from the nearest corner, so that a side along an axis stays exactly on it.
        nearest = parents[:, weight.argmax()]
        vertices[numbers[:, point]] = nearest + weight / factor @ (parents - nearest[:, None])

    # A child's face f lies on its parent's face f where its ends give corner f no weight.
    on_face = np.array(
        [
            np.flatnonzero(~children[:, ends, face].any(axis=1))
            for face, ends in enumerate(FACE_CORNERS[mesh.dimension])
        ]
    )
    sides = {}
    for name, side in mesh.sides.items():
        cells = side[:, :1] * len(children) + on_face[side[:, 1]]
        sides[name] = np.stack([cells.ravel(), side[:, 1].repeat(on_face.shape[1])], axis=1)
    return Mesh(vertices, numbers[:, pattern.ravel()].reshape(-1, corners), sides)


def _children(corners: int, factor: int) -> Indices:
    """Return the barycentric coordinates, times `factor`, of the children's corners."""
    unit = np.eye(corners, dtype=np.int64)
    children = []
    for tail in product(range(factor), repeat=corners - 1):
        base = np.array([factor - 1 - sum(tail), *tail])
        if base[0] >= 0:
            children.append(base + unit)
        if base[0] >= 1 and corners == 3:
            children.append(base + np.array([0, 1, 1]) - unit)
    return np.array(children)


def _number_points(mesh: Mesh, weights: Indices, factor: int) -> Indices:
    """Number each cell's lattice points [K, n] so that cells agree on the points they share."""
    edges, edge_of_face = np.unique(mesh.face_keys(), return_inverse=True)
    edge_of_face = edge_of_face.reshape(mesh.cells.shape)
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
            along_edge = weight[support][mesh.cells[:, support].argmax(axis=1)] - 1
            edge = edge_of_face[:, weight.argmin()]
            columns.append(len(mesh.vertices) + edge * (factor - 1) + along_edge)
    return np.stack(columns, axis=1)
