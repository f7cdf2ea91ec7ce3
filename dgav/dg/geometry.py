"""The sizes, normals and metric terms of a mesh's cells, in float64.

An affine cell has one Jacobian. Any other is mapped: its terms are given at the nodes. They are the
derivatives of the map's interpolant of degree k + 1, so two neighbours agree on the normals of
their face, and the discrete divergence of a uniform flux is zero. With degree k, the error of a
wall's normals would cost half an order or more. The measure is that of the true cell.
"""

from typing import NamedTuple

import numpy as np

from dgav.dg.element import Array, Element, reference_element
from dgav.errors import InputError
from dgav.mesh import Mesh, Shape, determinant


class Geometry(NamedTuple):
    """The fields of `Cells` that depend on the mesh alone."""

    metric: Array
    normals: Array
    face_scale: Array
    diameter: Array
    height: Array
    measure: Array
    jacobian: Array
    stretch: Array
    weights: Array
    inverse_jacobian: Array
    point_metric: Array


def geometry_of(mesh: Mesh, element: Element) -> Geometry:
    """Compute the geometry, or refuse cells that are too curved for the degree."""
    return _affine(mesh) if mesh.is_affine else _mapped(mesh, element)


def _affine(mesh: Mesh) -> Geometry:
    shape, corners = mesh.shape, mesh.vertices[mesh.cells]
    edges = corners[:, shape.barycentric(np.eye(mesh.dimension)).argmax(1)] - corners[:, :1]
    metric = np.asarray(np.linalg.inv(edges), np.float64).T
    gradients = _level_gradients(shape, metric)
    altitudes, ones = 1 / np.linalg.norm(gradients, axis=1), np.ones((1, len(edges)))
    return Geometry(
        metric=metric,
        normals=-gradients.swapaxes(0, 1)[:, None] * altitudes,
        face_scale=shape.taper / altitudes,
        diameter=_diameter(shape, edges),
        height=_height(shape, metric),
        measure=np.linalg.det(edges) * shape.measure,
        jacobian=ones,
        stretch=np.ones_like(altitudes)[None],
        weights=ones,
        inverse_jacobian=ones,
        point_metric=ones,
    )


def _mapped(mesh: Mesh, element: Element) -> Geometry:
    shape = mesh.shape
    finer = reference_element(shape, min(mesh.order, element.degree + 1))
    offsets = mesh.offsets(finer.barycentric)
    tangents, point_tangents = (  # [d, d, n, K]
        (finer.interpolation(points) @ finer.derivative)[:, None] @ offsets
        for points in (element.barycentric, shape.quadrature(element.flux_exactness)[0])
    )
    exactness = 2 * mesh.order + 2 * element.degree
    smooth = element.transfers(exactness)[1] @ mesh.jacobians(shape.quadrature(exactness)[0])
    mean = element.mass.sum(0) @ smooth
    at_points = element.transfers(element.mass_exactness)[0] @ smooth
    jacobian = mesh.jacobians(element.barycentric) / mean
    lowest = np.min([part.min(0) for part in (determinant(tangents), at_points, jacobian)], 0)
    if not (lowest > 0).all():
        raise InputError(
            f"The cell at {mesh.place(lowest.argmin())} is folded, or too curved for degree "
            f"{element.degree}. Raise the degree to the mesh's order, or refine the mesh there."
        )
    metric = _cofactors(tangents) / mean
    faces = np.arange(len(shape.faces))
    outward = -_level_gradients(shape, metric)[faces, :, element.face_nodes]  # [Nfp, faces, d, K]
    sizes = np.linalg.norm(outward, axis=2)
    mean_size = np.tensordot(element.face_mass.sum(0), sizes, 1)
    return Geometry(
        metric=metric,
        normals=np.moveaxis(outward, 2, 0) / sizes,
        face_scale=shape.taper * mean_size,
        diameter=_diameter(shape, np.moveaxis(element.mass.sum(0) @ tangents, -1, 0)),
        height=_height(shape, metric / jacobian).min(0),
        measure=mean * shape.measure,
        jacobian=jacobian,
        stretch=sizes / mean_size,
        weights=element.mass @ smooth / mean,
        inverse_jacobian=mean / at_points,
        point_metric=_cofactors(point_tangents) / mean,
    )


def _cofactors(tangents: Array) -> Array:
    (x_r, y_r), (x_s, y_s) = tangents
    return np.array([[y_s, -x_s], [-y_r, x_r]])


def _level_gradients(shape: Shape, metric: Array) -> Array:
    """[faces, d, ...]: each points inwards, and is as long as one over the face's altitude."""
    return np.tensordot(shape.inward, metric, 1)


def _diameter(shape: Shape, edges: Array) -> Array:
    """Of a simplex's circumscribed circle, or the longer diagonal, from edges [K, d, d]."""
    if shape.is_simplex:
        # The circumcentre c, seen from corner 0, has 2 c . edge = |edge|^2 for each edge.
        diameters = (np.linalg.inv(edges) * (edges**2).sum(2)[:, None]).sum(2)[:, None]
    else:
        diameters = (2 * shape.corners - 1) @ edges
    return np.asarray(np.linalg.norm(diameters, axis=2).max(1))


def _height(shape: Shape, metric: Array) -> Array:
    """The smallest altitude. A skewed quadrilateral's is less, as its stable step is."""
    steepness = np.linalg.norm(_level_gradients(shape, metric), axis=1).max(0)
    if not shape.is_simplex:
        steepness = np.sqrt(steepness**2 + np.abs((metric[0] * metric[1]).sum(0)))
    return np.asarray(1 / steepness)
