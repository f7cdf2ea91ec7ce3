"""A mesh that stands for a body of revolution, whose last coordinate is the radius r.

Its cells are mapped ones in which every measure has the factor 2 pi r, or for a sphere 4 pi r^2:
the girth. `turns` is that power of r. So the fluxes conserve as they do on any mesh, and all that
is left of the geometry is the push of a stress on a cell's unseen sides, in `scheme.hoop`.
"""

import math
from collections.abc import Collection

import numpy as np
import torch
from torch import Tensor

from dgav.errors import InputError
from dgav.mesh import Mesh
from dgav.mesh.connectivity import Connectivity
from dgav.space.constants import Constants
from dgav.space.divergence import Divergence
from dgav.space.element import Array, Element
from dgav.space.geometry import Geometry
from dgav.space.points import Quadrature

TURNS = {"planar": 0, "cylindrical": 1, "spherical": 2}
_THINNEST = 1e-15
"""The girth on the axis over the cell's: not zero, so that a ratio of measures has a value."""

_MAKE = Constants()


def girth(mesh: Mesh, barycentric: Array, turns: int) -> Tensor:
    """At the points [n, corners] of each cell, [n, K]."""
    radius = torch.from_numpy(mesh.points(barycentric)[-1])
    return 2 * max(turns, 1) * math.pi * radius**turns if turns else torch.ones_like(radius)


def revolved(planar: Geometry, mesh: Mesh, element: Element, turns: int) -> Geometry:
    """The geometry of the body. Normals and `face_scale` stay those of the plane."""
    rule = Quadrature(element, element.mass_exactness, _MAKE)
    inner, at_flux = (
        girth(mesh, element.shape.quadrature(exactness)[0], turns)
        for exactness in (element.mass_exactness, element.flux_exactness)
    )
    smooth = rule.project(inner / planar.inverse_jacobian)
    weights = _MAKE.real(element.mass) @ smooth
    mean = weights.sum(0)
    at_nodes = (girth(mesh, element.barycentric, turns) / mean).clamp_min(_THINNEST)
    on_faces = at_nodes[element.face_nodes]
    # A fit from above to the spectrum: the tip of a cone or a sphere needs a shorter step.
    crowding = (at_nodes.amax(0) / 2).clamp_min(1) ** turns
    metric = planar.metric[:, :, None] if mesh.is_affine else planar.metric
    return planar._replace(
        metric=metric * at_nodes,
        normals=planar.normals.expand(-1, *on_faces.shape),
        height=planar.height / crowding,
        measure=planar.measure * mean,
        jacobian=planar.jacobian * at_nodes,
        stretch=planar.stretch * on_faces,
        weights=weights / mean,
        inverse_jacobian=mean / rule.spread(smooth),
        point_metric=(metric if mesh.is_affine else planar.point_metric) * (at_flux / mean),
    )


def opening(geometry: Geometry, element: Element, subcells: bool) -> Tensor:
    """J times the gradient of the girth, [d, Np, K], as the scheme's `Divergence` finds it: the
    outflow of a uniform unit pressure. So a gas at rest stays at rest on any mesh."""
    divergence = Divergence(element, _MAKE, subcells, element.flux_exactness)
    return divergence(geometry.point_metric, divergence.on_faces(geometry.face_areas))


def inverse_radius(mesh: Mesh, element: Element) -> Tensor:
    """At the points of the element's `mass_exactness`, which lie off the axis: [n, K]."""
    points = element.shape.quadrature(element.mass_exactness)[0]
    return torch.from_numpy(np.reciprocal(mesh.points(points)[-1]))


def require_periodic_along_axis(mesh: Mesh, links: Connectivity, sides: Collection[str]) -> None:
    """Refuse to join faces at different radii, whose measures differ."""
    for side in sides:
        cell, face = mesh.sides[side].T
        behind = np.column_stack(
            [links.neighbour_cell[cell, face], links.neighbour_face[cell, face]]
        )
        own, other = (mesh.face_centres(faces)[:, -1] for faces in (mesh.sides[side], behind))
        if not np.allclose(own, other, rtol=1e-6, atol=0):
            raise InputError(
                f"The periodic side '{side}' would be joined to one at another radius. "
                "Give both another condition."
            )
