"""The sizes, normals and metric terms of cells, as a torch function of the points that map them.

An affine cell has one Jacobian. Any other is mapped: its terms are given at the nodes. They are the
derivatives of the map's interpolant of degree k + 1, so two neighbours agree on the normals of
their face, and the discrete divergence of a uniform flux is zero. With degree k, the error of a
wall's normals would cost half an order or more. The measure is that of the true cell.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.errors import InputError
from dgav.mesh import Mesh, Shape
from dgav.space.constants import Constants
from dgav.space.element import Element, reference_element
from dgav.space.part import BATCH

_MAKE = Constants()
_NODES_AT_ONCE = 1 << 15  # of mapped cells; all at once would take more memory than the run itself


class Geometry(NamedTuple):
    """The fields of `Cells` that depend on the mesh alone, in float64 on the CPU."""

    metric: Tensor
    normals: Tensor
    face_scale: Tensor
    diameter: Tensor
    height: Tensor
    measure: Tensor
    jacobian: Tensor
    stretch: Tensor
    weights: Tensor
    inverse_jacobian: Tensor
    point_metric: Tensor

    @property
    def face_areas(self) -> Tensor:
        """The outward normals times the faces' measure over the cell's, [d, Nfp, faces, K]."""
        return self.face_scale * self.stretch * self.normals


def geometry_of(mesh: Mesh, element: Element, points: Tensor | None = None) -> Geometry:
    """Compute the geometry, or refuse cells that are too curved for the degree.

    `points` [K, N, d] stand in for the mesh's `lattice_points`, and may need a gradient. Then a
    parallelepiped counts as mapped, since it is none once a corner has moved.
    """
    is_affine = mesh.is_affine and (points is None or mesh.shape.is_simplex)
    points = _MAKE.real(mesh.lattice_points()) if points is None else points
    arms = (points - points[:, :1]).permute(2, 1, 0)  # which spares round-off
    if is_affine:
        return _affine(mesh.shape, arms.contiguous())
    mapping, size = (
        _Mapping(mesh, element),
        BATCH * (1 + _NODES_AT_ONCE // BATCH // len(element.mass)),
    )
    parts = [
        mapping(arms[..., first : first + size].contiguous(), first)
        for first in range(0, len(points), size)
    ]
    return Geometry._make(torch.cat(field, -1) for field in zip(*parts, strict=True))


def transform(matrix: Tensor, vector: Tensor) -> Tensor:
    """Multiply vectors [d, ...] by matrices [d, d, ...]."""
    parts = vector.unbind()
    return torch.stack(
        [sum(map(torch.mul, row[1:], parts[1:]), row[0] * parts[0]) for row in matrix]
    )


def cofactors(tangents: Tensor) -> Tensor:
    """The inverse of matrices [d, d, ...], transposed and times their determinant."""
    if len(tangents) == 3:
        return torch.linalg.cross(tangents.roll(-1, 0), tangents.roll(1, 0), dim=1)  # type: ignore[no-any-return]
    if len(tangents) == 1:
        return torch.ones_like(tangents)
    (a, b), (c, d) = tangents
    return torch.stack([torch.stack([d, -c]), torch.stack([-b, a])])


def determinant(tangents: Tensor) -> Tensor:
    """That of matrices [d, d, ...]."""
    return (tangents[0] * cofactors(tangents)[0]).sum(0)


def _affine(shape: Shape, arms: Tensor) -> Geometry:
    lattice = shape.lattice(1)
    edges = arms[:, np.flatnonzero(lattice.sum(1) == 1)].transpose(0, 1)
    volume = determinant(edges)
    metric = cofactors(edges) / volume
    gradients = _level_gradients(shape, metric)
    steepness, ones = _length(gradients, 1), torch.ones_like(volume)[None]
    return Geometry(
        metric=metric,
        normals=-gradients.transpose(0, 1)[:, None] / steepness,
        face_scale=shape.taper * steepness,
        diameter=_diameter(shape, edges),
        height=_height(shape, metric),
        measure=volume * shape.measure,
        jacobian=ones,
        stretch=ones[None],
        weights=ones,
        inverse_jacobian=ones,
        point_metric=ones,
    )


class _Mapping:
    """The geometry of mapped cells, from their points' `arms` [d, N, K] about a corner."""

    def __init__(self, mesh: Mesh, element: Element) -> None:
        shape, real = mesh.shape, _MAKE.real
        self._mesh, self._element = mesh, element
        self._finer = finer = reference_element(shape, element.degree + 1)
        exactness = shape.dimension * mesh.order + 2 * element.degree
        self._to_places = real(shape.lagrange(mesh.order, shape.local(finer.barycentric))[0])
        self._to_true_tangents = [
            real(shape.lagrange(mesh.order, shape.local(points))[1])[:, None]
            for points in (shape.quadrature(exactness)[0], element.barycentric)
        ]
        self._project = real(element.transfers(exactness)[1])
        self._to_mass_points = real(element.transfers(element.mass_exactness)[0])
        self._to_nodes, self._to_flux_points = (
            real(finer.interpolation(points))
            for points in (element.barycentric, shape.quadrature(element.flux_exactness)[0])
        )

    def __call__(self, arms: Tensor, first_cell: int) -> Geometry:
        element, finer, shape, real = self._element, self._finer, self._mesh.shape, _MAKE.real
        places = self._to_places @ arms
        tangents = _gradient(finer, places)
        inside, at_nodes = (determinant(matrix @ arms) for matrix in self._to_true_tangents)
        smooth = self._project @ inside
        mean = real(element.mass.sum(0)) @ smooth
        at_points, jacobian = self._to_mass_points @ smooth, at_nodes / mean
        lowest = torch.cat([determinant(self._to_nodes @ tangents), at_points, jacobian]).amin(0)
        if not (lowest > 0).all():
            raise InputError(
                f"The cell at {self._mesh.place(first_cell + int(lowest.argmin()))} is folded, or "
                f"too curved for degree {element.degree}. Raise the degree to the mesh's order, "
                "or refine the mesh there."
            )
        areas = _curl_form(finer, places, tangents) if len(places) == 3 else cofactors(tangents)
        areas = areas / mean
        metric, faces = self._to_nodes @ areas, np.arange(len(shape.faces))
        outward = -_level_gradients(shape, metric).transpose(0, 1)[:, faces, element.face_nodes]
        sizes = _length(outward, 0)
        mean_size = torch.tensordot(real(element.face_mass.sum(0)), sizes, 1)
        return Geometry(
            metric=metric,
            normals=outward / sizes,
            face_scale=shape.taper * mean_size,
            diameter=_diameter(shape, real(finer.mass.sum(0)) @ tangents),
            height=_height(shape, metric / jacobian).amin(0),
            measure=mean * shape.measure,
            jacobian=jacobian,
            stretch=sizes / mean_size,
            weights=real(element.mass) @ smooth / mean,
            inverse_jacobian=mean / at_points,
            point_metric=self._to_flux_points @ areas,
        )


def _gradient(element: Element, values: Tensor) -> Tensor:
    return _MAKE.real(element.derivative)[:, None] @ values


def _curl_form(finer: Element, places: Tensor, tangents: Tensor) -> Tensor:
    """The cofactors of a hexahedron as the curl of a polynomial (Kopriva, 2006).

    Its part along each axis has the degree k on that axis, so that the faces' normals have too.
    """
    line, lower = finer.line, reference_element(1, finer.degree - 1)
    lowering = lower.interpolation(line.barycentric) @ line.interpolation(lower.barycentric)
    slopes = []
    for axis, tangent in enumerate(tangents):
        along = _MAKE.product([lowering if a == axis else np.eye(len(lowering)) for a in range(3)])
        slopes.append(_gradient(finer, along(torch.linalg.cross(places, tangent, dim=0) / 2)))
    return torch.stack([slopes[a - 1][a - 2] - slopes[a - 2][a - 1] for a in range(3)])


def _length(vectors: Tensor, axis: int) -> Tensor:
    return vectors.square().sum(axis).sqrt()


def _level_gradients(shape: Shape, metric: Tensor) -> Tensor:
    """[faces, d, ...]: each points inwards, and is as long as one over the face's altitude."""
    return torch.einsum("fr,r...->f...", _MAKE.real(shape.inward), metric)


def _diameter(shape: Shape, edges: Tensor) -> Tensor:
    """Of a simplex's circumscribed circle, or the longest diagonal, from edges [d, d, K]."""
    if not shape.is_simplex:
        return _length(torch.tensordot(_MAKE.real(2 * shape.corners - 1), edges, 1), 1).amax(0)
    # The circumcentre c, seen from corner 0, has 2 c . edge = |edge|^2 for each edge.
    inverse = cofactors(edges).transpose(0, 1) / determinant(edges)
    return _length(transform(inverse, edges.square().sum(1)), 0)


def _height(shape: Shape, metric: Tensor) -> Tensor:
    """The smallest altitude. A skewed cube's is less, as its stable step is."""
    if shape.is_simplex:
        return 1 / _length(_level_gradients(shape, metric), 1).amax(0)
    return torch.stack([(row * metric).sum(1).abs().sum(0) for row in metric]).amax(0).rsqrt()
