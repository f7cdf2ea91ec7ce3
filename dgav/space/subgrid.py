"""The subcells of a mesh: their geometry, and what lies behind each subface.

Values by subcell are [..., S, K], by axis [..., A, S, K], and by direction [..., 2, A, S, K], the
forward ones first. Values by subface are [..., U, K]: the inner ones once, and then the outer ones.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.fusion import exchange
from dgav.mesh.mesh import area_vectors
from dgav.space.constants import Constants
from dgav.space.divergence import Divergence
from dgav.space.element import Array, Element, Indices
from dgav.space.geometry import Geometry, cofactors, determinant
from dgav.space.part import CELLS_AT_ONCE
from dgav.space.subdivision import Subdivision, subdivision

_RANK_TOLERANCE = 1e-10  # a potential's level is free
_GRAIN = 2.0**-42  # weights are rounded to this, so that cells of one shape have the same
_LARGEST_WEIGHT = 2.0  # beside a far smaller cell a step is not stretched further than this


class SubcellGeometry(NamedTuple):
    """The last two are used only if the subcells are skewed."""

    subface_normals: Tensor  # [d, G, K]; an affine cell has one for all subfaces that are alike
    subface_sizes: Tensor  # [G, K]: a subface's measure over that of the whole cell
    axes: Tensor  # [d, A, S or 1, K]: the unit vector along which each axis' waves run
    to_axes: Tensor  # [F, F, S, K]: from the steps to the neighbours to those along the lattice
    inwards: Tensor  # [F, H, Nfp, faces, K]: from those steps to a place behind an outer subface


class Subgrid:
    """Moves values between subcells and subfaces. `behind` [..., H, Nfp, faces, K] is always what
    lies behind the outer subfaces."""

    def __init__(self, parts: Subdivision, make: Constants) -> None:
        self.parts, self.inner_count = parts, parts.inner.shape[1]
        own, count = _own_sides(parts), parts.face.size
        other = np.concatenate([parts.inner[1], count + np.arange(parts.outer.size)])
        partner, subface = np.zeros(count, np.int64), np.zeros(count, np.int64)
        partner[own], partner[parts.inner[1]] = other, parts.inner[0]
        subface[own], subface[parts.inner[1]] = np.arange(len(own)), np.arange(self.inner_count)
        signs = np.ones(count)
        signs[parts.inner[1]] = -1
        self._outer, self._own, self._other, self._partner, self._subface = map(
            make.index, (parts.outer, own, other, partner, subface.reshape(parts.face.shape))
        )
        self.signs = make.real(signs.reshape(*parts.face.shape, 1))
        """[F, S, 1]: 1 where a subface's normal points out of the subcell, else -1."""
        self.on_faces = make.index(parts.outer[0] % len(parts.centres))
        """The subcell at each segment of each face, [Nfp, faces]."""
        self._alike = make.index(_alike(parts)[1])
        self._to_potential = make.real(np.linalg.pinv(parts.factor.laplacian, _RANK_TOLERANCE))
        self._by_rows, self._near, self._far = map(make.index, _potentials(parts))
        lattice = parts.directions[:, None, :, None] / 2
        self.to_subfaces = None
        """[F, F, S, 1]: from rises half a pitch along the lattice to those at the subfaces."""
        if parts.is_skewed:
            self.to_subfaces = _bracket(make.real(_reach(parts)), make.real(lattice))

    def outer(self, values: Tensor) -> Tensor:
        """From values by direction to those of the outer subfaces."""
        return values.flatten(-4, -2)[..., self._outer, :]

    def across(self, values: Tensor, behind: Tensor) -> Tensor:
        """From values by direction to those of the neighbours on the same subfaces."""
        return _joined(values, behind)[..., self._partner, :].view(values.shape)

    def sides(self, values: Tensor, behind: Tensor) -> tuple[Tensor, Tensor]:
        """From values by direction to those behind and ahead of each subface."""
        joined = _joined(values, behind)
        return joined[..., self._own, :], joined[..., self._other, :]

    def around(self, values: Tensor) -> Tensor:
        """From values by subface to those of each subcell's, [..., F, S, K]."""
        return values[..., self._subface, :]

    def split(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """From values by subface to those of the inner ones [..., E, K] and of the outer ones."""
        inner, outer = values[..., : self.inner_count, :], values[..., self.inner_count :, :]
        return inner, torch.unflatten(outer, -2, self._outer.shape)

    def by_subface(self, field: Tensor) -> Tensor:
        """Spread `subface_normals` or `subface_sizes` over all subfaces."""
        return field if field.shape[-2] == len(self._alike) else field[..., self._alike, :]

    def by_factor(self, fluxes: Tensor, weights: Tensor) -> Tensor:
        """Sum fluxes [m, F, S, K] over the directions of each factor of the cell."""
        return torch.unflatten(weights * fluxes, 1, (-1, self.parts.element.factors)).sum(1)

    def potential(self, outflows: Tensor) -> tuple[Tensor, Tensor]:
        """Its values on the near and the far side of each subface, [m, F, S, K].

        Their differences are the least inner fluxes that give outflows [m, factors, S, K]. Each
        factor has its own, so that a front along one axis of a cube stirs no other.
        """
        values = (self._to_potential @ outflows.flatten(1, 2)[:, self._by_rows]).flatten(1, 3)
        return values[:, self._near], values[:, self._far]


def _potentials(parts: Subdivision) -> tuple[Indices, Indices, Indices]:
    """Where values [factors, S] lie in each factor's rows of subcells, [factors, rows, n]; and
    where those on the near and the far side of each subface then are, [F, S]."""
    count, size = parts.element.factors, len(parts.factor.centres)
    places = np.arange(count * size**count).reshape(count, *[size] * count)
    rows = np.stack([np.moveaxis(own, -1 - axis, -1) for axis, own in enumerate(places)])
    moved = np.argsort(rows, None).reshape(count, -1)
    factor = np.arange(len(parts.neighbour)) % count
    return rows.reshape(count, -1, size), moved[factor], moved[factor[:, None], parts.neighbour]


def joined(inner: Tensor, outer: Tensor) -> Tensor:
    """The inverse of `Subgrid.split`."""
    return torch.cat([inner, outer.flatten(-4, -2)], -2)


def _joined(values: Tensor, behind: Tensor) -> Tensor:
    return joined(values.flatten(-4, -2), behind)


def subcell_geometry(
    element: Element, geometry: Geometry, planar: Tensor, partner: Tensor, boundary_kind: Tensor
) -> SubcellGeometry:
    """`planar` is the metric, before any turn about an axis. The last two are fields of `Cells`."""
    parts, make = subdivision(element), Constants(planar.dtype, planar.device)
    if geometry.metric.ndim == 3:
        areas = torch.einsum("ga,aik->igk", make.real(_alike(parts)[0]), planar)
    else:
        pieces = zip(*(field.split(CELLS_AT_ONCE, -1) for field in geometry), strict=True)
        areas = torch.cat([*map(_mapped_areas(parts), map(Geometry._make, pieces))], -1).to(planar)
    metric = planar[:, :, None]
    if planar.ndim > 3:
        metric = make.real(parts.to_integrals / parts.to_integrals.sum(1, keepdims=True)) @ planar
    sizes = areas.square().sum(0).sqrt()
    forward = _areas(parts.outline[: len(parts.axes)])
    axes = torch.einsum("ba,aisk->ibsk", make.real(forward), metric)
    weights = sizes[:1, None], sizes[:1, None]
    if parts.is_skewed:
        weights = _skewed(Subgrid(parts, make), metric, areas / sizes, partner, boundary_kind)
    fields = areas / sizes, sizes, axes / axes.square().sum(0).sqrt(), *weights
    return SubcellGeometry(*map(Tensor.contiguous, fields))


def _own_sides(parts: Subdivision) -> Indices:
    """The flat number of each subface, seen from the side that its normal leaves."""
    return np.concatenate([parts.inner[0], parts.outer], axis=None)


def _areas(corners: Array) -> Array:
    """The outward normal times the measure of flat subfaces [..., corners, d] about a centre."""
    return np.sign(corners[..., 0, :]) if corners.shape[-1] == 1 else area_vectors(corners)


def _subface_areas(parts: Subdivision) -> Array:
    """Those of all subfaces over the cell's measure, [U, d]."""
    areas = _areas(parts.ends - parts.centres[:, None]) * parts.share[..., None]
    return np.asarray(areas.reshape(parts.face.size, -1)[_own_sides(parts)] / parts.shape.measure)


@cache
def _alike(parts: Subdivision) -> tuple[Array, Indices]:
    """The distinct `_subface_areas` [G, d], and which each subface has."""
    areas = _subface_areas(parts)
    _, first, which = np.unique(areas.round(12) + 0, axis=0, return_index=True, return_inverse=True)
    return (
        (areas, np.arange(len(areas)))
        if len(first) == len(areas)
        else (areas[first], which.ravel())
    )


def _mapped_areas(parts: Subdivision) -> Callable[[Geometry], Tensor]:
    """The subfaces' areas [d, U, K], with which a uniform flux has the same outflows as in DG."""
    element, make = parts.element, Constants()
    grid, divergence = Subgrid(parts, make), Divergence(element, make, True, element.flux_exactness)
    middles = parts.ends.mean(2).reshape(-1, element.dimension)[parts.inner[0]]
    to_middles = make.real(parts.interpolation(middles))
    flat = make.real(_subface_areas(parts)[: grid.inner_count])

    def areas(geometry: Geometry) -> Tensor:
        inner = torch.einsum("ua,aiuk->iuk", flat, to_middles @ geometry.metric)
        segments = divergence.on_faces(geometry.face_areas)
        outer = torch.stack([segments / len(parts.outer)] * len(parts.outer), 1)
        of_dg = torch.stack(divergence.by_factor(geometry.point_metric, segments), 1)
        gap = of_dg - grid.by_factor(grid.around(joined(inner, outer)), grid.signs)
        return joined(
            inner + torch.sub(*grid.potential(gap)).flatten(1, 2)[:, parts.inner[0]], outer
        )

    return areas


def _reach(parts: Subdivision) -> Array:
    """From each centroid to the middles of its subfaces, in pitches: [F, S, d, 1]."""
    return np.asarray((parts.ends.mean(2) - parts.centroids)[..., None] / parts.pitch)


def _skewed(
    subgrid: Subgrid, metric: Tensor, normals: Tensor, partner: Tensor, boundary_kind: Tensor
) -> tuple[Tensor, Tensor]:
    """Return `to_axes` and `inwards`, given each subcell's metric [d, d, S or 1, K]."""
    parts, make = subgrid.parts, Constants(metric.dtype, metric.device)
    tangents = cofactors(metric) / determinant(metric)
    own = (tangents[:, :, None] * make.real(_reach(parts)).permute(2, 0, 1, 3)[:, None]).sum(0)
    own = own.unflatten(1, (2, -1))  # in space, by direction
    outer, normals = subgrid.outer(own), subgrid.split(subgrid.by_subface(normals))[1]
    straight = (outer * normals).sum(0) * normals
    behind = torch.where(boundary_kind > 0, outer - 2 * straight, exchange(outer, partner))
    # To the neighbours' centroids, and to the place straight behind the middle of an outer
    # subface and twice as deep as the centroid; both in pitches of the own cell.
    steps = (metric[:, :, None] * (own - subgrid.across(own, behind)).flatten(1, 2)).sum(1)
    at_faces = metric.expand(-1, -1, len(parts.centres), -1)[:, :, subgrid.on_faces]
    deeper = (at_faces[:, :, None] * (outer - 2 * straight)).sum(1).flatten(2, 3)
    lattice, on_faces = make.real(parts.directions)[:, None, :, None], subgrid.on_faces.flatten()
    to_axes, inwards = [], []
    for near, far in zip(*(x.split(CELLS_AT_ONCE, -1) for x in (steps, deeper)), strict=True):
        near, far = near.permute(1, 2, 0, 3), far.permute(1, 2, 0, 3)
        to_axes.append(_bracket(lattice, near))
        weights = _bracket(far, near[:, on_faces]).transpose(0, 1)
        inwards.append((weights / weights.sum(0).clamp_min(1)).unflatten(2, partner.shape[:2]))
    return torch.cat(to_axes, -1), torch.cat(inwards, -1)


def _bracket(targets: Tensor, vectors: Tensor) -> Tensor:
    """Make each of `targets` [T, S, 2, K] from the two `vectors` [F, S, 2, K] on either side of
    it. The weights [T, F, S, K] are never negative, so they keep monotone data monotone."""
    targets, vectors = torch.broadcast_tensors(targets[:, None], vectors[None])

    def cross(first: Tensor, second: Tensor) -> Tensor:
        return first[:, :, :, 0] * second[:, :, :, 1] - first[:, :, :, 1] * second[:, :, :, 0]

    angle = torch.atan2(cross(targets, vectors), (targets * vectors).sum(3))
    picks = [
        torch.where(side, angle.abs(), 9.0).argmin(1, True) for side in (angle > 0, angle <= 0)
    ]
    left, right = (vectors.gather(1, p[:, :, :, None].expand_as(vectors[:, :1])) for p in picks)
    target, span = targets[:, :1], cross(right, left).clamp_min(1e-6)
    weights = torch.cat([cross(right, target), cross(target, left)], 1) / span
    weights = (weights.clamp(0, _LARGEST_WEIGHT) / _GRAIN).round() * _GRAIN
    return torch.zeros_like(angle).scatter_add(1, torch.cat(picks, 1), weights)
