"""A reference cell as Lagrange cells of VTK, on each of which the solution is one polynomial."""

from typing import NamedTuple

import numpy as np

from dgav.mesh import TRIANGLE, Shape
from dgav.mesh.curves import listed_lattice
from dgav.mesh.shapes import Floats, Indices
from dgav.space.element import Element
from dgav.space.subdivision import subdivision

_NUDGE = 1e-11  # how far toward its piece's centre a node looks to find its own side of a jump
# The edges, faces and interior of a cube in VTK's order. Each axis is at an end, or runs (*).
_PARTS = {
    1: "*",
    2: "*0 1* *1 0* **",
    3: "*00 1*0 *10 0*0 *01 1*1 *11 0*1 00* 10* 11* 01* 0** 1** *0* *1* **0 **1 ***",
}


class Pieces(NamedTuple):
    """The nodes of all pieces, one piece after another. A piece has the shape of its cell."""

    nodes: Floats  # [n, corners], barycentric
    inner_nodes: Floats  # the same, moved very slightly into their pieces
    subcell: Indices  # [n]: the one that each node belongs to
    size: int  # the nodes of one piece


def whole_cell(shape: Shape, order: int) -> Pieces:
    """Return the cell as one piece."""
    nodes = shape.barycentric(lagrange_nodes(shape, order) / order)
    return Pieces(nodes, nodes, np.zeros(len(nodes), dtype=np.int64), len(nodes))


def cut_cell(element: Element, order: int) -> Pieces:
    """Return the subcells as pieces. A triangle's are polygons, which take several each."""
    shape, parts = element.shape, subdivision(element)
    if shape == TRIANGLE:
        outlines = map(_counter_clockwise, parts.corners)
        cuts = [[ring[[0, i, i + 1]] for i in range(1, len(ring) - 1)] for ring in outlines]
    else:
        cuts = [[centre + parts.pitch * (shape.corners - 0.5)] for centre in parts.centres]
    corners = np.concatenate(cuts)
    local = whole_cell(shape, order).nodes @ corners
    inner = local + _NUDGE * (corners.mean(axis=1, keepdims=True) - local)
    return Pieces(
        shape.barycentric(np.concatenate(local)),
        shape.barycentric(np.concatenate(inner)),
        np.repeat(np.arange(len(cuts)), [len(cut) * local.shape[1] for cut in cuts]),
        local.shape[1],
    )


def _counter_clockwise(points: Floats) -> Floats:
    """Order the corners of a convex polygon."""
    x, y = (points - points.mean(axis=0)).T
    return np.asarray(points[np.argsort(np.arctan2(y, x))])


def lagrange_nodes(shape: Shape, order: int) -> Indices:
    """Return `order` times the local coordinates of the nodes, in VTK's order.

    Corners come first, then edges, faces and the interior. Only on a triangle is that Gmsh's order.
    """
    if shape == TRIANGLE:
        return listed_lattice(shape, order)
    lattice = shape.lattice(order)
    marks = np.select([lattice == 0, lattice == order], ["0", "1"], "*")
    places = np.array(["".join(row) for row in marks])
    rest = [lattice[places == part] for part in _PARTS[shape.dimension].split()]
    return np.concatenate([order * shape.corners, *rest])
