"""Curved cells: made by a map of the plane, or from their nodes as files list them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dgav.mesh.mesh import Mesh
from dgav.mesh.shapes import Floats, Indices, Shape


def deform(mesh: Mesh, move: Callable[[Floats], Floats], order: int = 1) -> Mesh:
    """Map a mesh by a function of points [d, ...], into cells of `order`. Sides are kept."""
    curved = move(mesh.lattices(order).T).T if order > 1 else None
    return replace(mesh, vertices=move(mesh.vertices.T).T, curved=curved)


def listed_lattice(shape: Shape, order: int) -> Indices:
    """Return a planar shape's lattice in the order of Gmsh.

    Corners come first, then the edges in turn, then the interior as a cell of its own.
    """
    if order <= 0:
        return np.zeros((int(order == 0), 2), dtype=np.int64)
    steps = np.arange(1, order)[:, None]
    edges = [(order - steps) * start + steps * end for start, end in _edges(shape)]
    interior = listed_lattice(shape, order - (3 if shape.is_simplex else 2)) + 1
    return np.concatenate([order * shape.corners, *edges, interior])


def lattice_from_listed(shape: Shape, order: int, listed: int) -> Floats:
    """Return the matrix [N, listed] from a cell's listed nodes to the points of its lattice."""
    lattice = shape.lattice(order)
    same = (lattice[:, None] == listed_lattice(shape, order)[:listed]).all(axis=2)
    matrix: Floats = same.astype(np.float64)
    missing = ~matrix.any(axis=1)
    if missing.any():
        matrix[missing] = _blend(shape, order, lattice[missing] / order)
    return matrix


def _edges(shape: Shape) -> list[tuple[Indices, Indices]]:
    return list(zip(shape.corners, np.roll(shape.corners, -1, axis=0), strict=True))


def _blend(shape: Shape, order: int, local: Floats) -> Floats:
    """Place inner points by the straight cell plus each edge's bulge, which fades inwards."""
    corners, weights = len(shape.corners), shape.barycentric(local)
    matrix = np.zeros((len(local), corners * order))
    matrix[:, :corners] = weights
    nodes = np.arange(1, order) / order
    for start in range(corners):
        end = (start + 1) % corners
        first, second = weights[:, start], weights[:, end]
        if shape.is_simplex:
            along, fade = (1 + second - first) / 2, first * second
        else:
            along, fade = second / (first + second), first * second / (first + second)
        # The bulge over t (1 - t) is a polynomial, known at the nodes inside the edge.
        basis = np.linalg.solve(np.vander(nodes - 0.5).T, np.vander(along - 0.5, order - 1).T).T
        share = fade[:, None] * basis / (nodes * (1 - nodes))
        matrix[:, corners + start * (order - 1) + np.arange(order - 1)] = share
        matrix[:, start] -= share @ (1 - nodes)
        matrix[:, end] -= share @ nodes
    return matrix
