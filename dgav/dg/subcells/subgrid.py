"""The subcells of a grid as cells in their own right: N = S K of them, numbered s K + cell.

So the finite volumes are cell-wise functions too, and the same ones at every degree.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from dgav.dg.constants import Constants
from dgav.dg.element import Array
from dgav.dg.grid import Cells
from dgav.dg.subcells.subdivision import Subdivision
from dgav.fusion import exchange
from dgav.mesh import INTERVAL, TRIANGLE

_WEIGHTS = "to_axes", "to_subfaces", "inwards"
_GRAIN = 2.0**-42  # weights are rounded to this, so that cells of one shape have the same
_LARGEST_WEIGHT = 2.0  # beside a far smaller cell a step is not stretched further than this


class Subgrid(NamedTuple):
    """Geometry and boundary data of subcells. `Faces` takes it in place of `Cells`."""

    normals: Tensor  # [d, 1, F, N]: outward
    sizes: Tensor  # [F, N]: a subface's measure over that of the whole cell
    axes: Tensor  # [d, A, N]: the unit vector along which each axis' waves run
    places: Tensor  # [A, N]: from -1 at the cell's start to 1 at its end, along each axis
    partner: Tensor  # [F, N]
    locality: Tensor  # [N]: the number of the cell
    boundary_kind: Tensor  # [F, N]
    boundary_data: Tensor  # [rows, 1, F, N]
    to_axes: Tensor  # [F, F, N]: from the steps to the neighbours to those along the lattice
    to_subfaces: Tensor  # [F, F, N]: from rises half a pitch along it to those at the subfaces
    inwards: Tensor  # [F, F, N]: from the steps to the neighbours to a place behind each subface

    # For the compiler: the fields in which many subcells are alike.
    recurring = ("normals", "sizes", "axes", "places", "boundary_kind", *_WEIGHTS)  # type: ignore[misc]

    @property
    def skewed(self) -> bool:
        """Whether neighbours lie off the lattice. If not, the last three fields are unused."""
        return len(self.to_axes) > 1

    def across(self, values: Tensor) -> Tensor:
        """The neighbours' values [..., F, N] on the same subfaces."""
        return exchange(values, self.partner)


class Subgrids:
    """Makes the subgrid of any cells of one element, and keeps it for as long as those live."""

    def __init__(self, parts: Subdivision, rows: int, make: Constants) -> None:
        """`rows` is how many rows of boundary data the finite volumes need."""
        self._parts, self._rows, self._make = parts, rows, make
        self._made = WeakIdKeyDictionary()
        self._outer = make.index(np.flatnonzero(parts.face >= 0))
        self._to_data = make.real(_face_sampling(parts)[parts.face.ravel() >= 0])

    def __call__(self, cells: Cells) -> Subgrid:
        source, subgrid = self._made.get(cells.partner, (None, None))
        if source is not cells.boundary_data:
            data = self._boundary_data(cells)
            subgrid = subgrid._replace(boundary_data=data) if subgrid else self._build(cells, data)
            self._made[cells.partner] = cells.boundary_data, subgrid
        assert isinstance(subgrid, Subgrid)
        return subgrid

    def _boundary_data(self, cells: Cells) -> Tensor:
        on_faces = self._to_data @ cells.boundary_data[: self._rows].flatten(1, 2)
        data = on_faces.new_zeros((len(on_faces), self._parts.face.size, on_faces.shape[-1]))
        data[:, self._outer] = on_faces
        return data.view(len(data), 1, len(self._parts.directions), -1)

    def _build(self, cells: Cells, data: Tensor) -> Subgrid:
        parts, count = self._parts, cells.partner.shape[-1]
        nodes = len(parts.centres)
        metric = (
            cells.metric if cells.mapped else cells.metric[:, :, None].expand(-1, -1, nodes, -1)
        )
        areas = torch.einsum("fsan,aink->ifsk", self._make.real(_normal_integrals(parts)), metric)
        if cells.mapped:  # the metric's interpolant may leave a subcell slightly open
            areas = areas - (self._make.real(_closing(parts)) @ areas.sum(1)).view(areas.shape)
        sizes = areas.square().sum(0).sqrt()
        averaging = parts.to_integrals / parts.to_integrals.sum(1, keepdims=True)
        mean_metric = self._make.real(averaging) @ metric
        axes = torch.einsum(
            "ba,aisk->ibsk", self._make.real(_turned(parts.outline[::2])), mean_metric
        )
        face = self._make.index(parts.face)
        kind = torch.where(face[..., None] < 0, 0.0, cells.boundary_kind[face])
        partner = self._partner(cells)
        to_axes = to_subfaces = inwards = sizes[:1, None]
        if parts.shape == TRIANGLE:
            reach = self._make.real((parts.ends.mean(2) - parts.centroids) / parts.pitch)[..., None]
            lattice = self._make.real(parts.directions)[:, None, :, None]
            offsets, deeper = _offsets(reach, mean_metric, areas / sizes, partner, kind)
            to_axes, to_subfaces = _bracket(lattice, offsets), _bracket(reach, lattice / 2)
            inwards = _bracket(deeper, offsets)
            inwards = inwards / inwards.sum(1, keepdim=True).clamp_min(1)
        fields = (
            (areas / sizes)[:, None],
            sizes,
            axes / axes.square().sum(0).sqrt(),
            self._make.real(_places(parts))[..., None],
            partner,
            torch.arange(count, device=partner.device).expand(nodes, -1),
            kind,
            data.view(*data.shape[:-1], nodes, count),
            to_axes,
            to_subfaces,
            inwards,
        )
        return Subgrid(*(f.expand(*f.shape[:-1], count).flatten(-2).contiguous() for f in fields))

    def _partner(self, cells: Cells) -> Tensor:
        """[F, S, K]. Two subfaces that share a segment pair crosswise, so that axes run on."""
        parts, count = self._parts, cells.partner.shape[-1]
        outer, own = parts.face >= 0, np.arange(parts.face.size).reshape(parts.face.shape)
        slots = np.zeros((len(parts.shape.faces), parts.segment[outer].max() + 1, 2), np.int64)
        slots[parts.face[outer], parts.segment[outer], parts.half[outer]] = own[outer]
        facing = slots[:, ::-1][:, np.where(outer, parts.segment, 0), parts.half]
        inner = (np.arange(len(own))[:, None] ^ 1) * len(parts.centres) + parts.neighbour
        face, cell = self._make.index(parts.face), torch.arange(count, device=self._make.device)
        behind = cells.partner[face]
        other = self._make.index(np.moveaxis(facing, 0, -1)).gather(-1, behind // count)
        is_boundary = behind == face[..., None] * count + cell
        other = torch.where(is_boundary, self._make.index(own)[..., None], other)
        return torch.where(
            face[..., None] < 0,
            self._make.index(inner)[..., None] * count + cell,
            other * count + behind % count,
        )


def _turned(ends: Array) -> Array:
    """The outward normal times the length of stretches [..., ends, d]; in 1D, only its sign."""
    if ends.shape[-1] == 1:
        return np.asarray(np.sign(ends[..., 0, :]))
    return np.asarray((ends[..., 1, :] - ends[..., 0, :])[..., ::-1] * [1, -1])


def _places(parts: Subdivision) -> Array:
    """[A, S]: the distance from the face behind a centre, less that from the face ahead."""
    levels = parts.shape.levels(parts.centres)
    return np.asarray(parts.axes @ parts.shape.inward.T @ levels.T)


def _normal_integrals(parts: Subdivision) -> Array:
    """From the metric [d, Np] to its outward part, integrated over each subface: [F, S, d, Np]."""
    points, weights = INTERVAL.quadrature(parts.element.degree)
    local = (points if parts.shape.dimension > 1 else np.ones((len(points), 1))) @ parts.ends
    values = parts.element.interpolation(
        parts.shape.barycentric(local.reshape(-1, local.shape[-1]))
    )
    means = weights @ values.reshape(*local.shape[:-1], -1)
    normals = _turned(parts.ends - parts.centres[:, None]) * parts.share[..., None]
    return np.asarray(normals[..., None] * means[:, :, None] / parts.shape.measure)


def _closing(parts: Subdivision) -> Array:
    """From what each subcell loses to the least inner fluxes that make it, by subface: [F S, S]."""
    fluxes = np.zeros((parts.face.size, len(parts.centres)))
    fluxes[parts.edges] = np.array([1, -1])[:, None, None] * np.linalg.pinv(parts.incidence)
    return fluxes


def _face_sampling(parts: Subdivision) -> Array:
    """From values on the faces [Nfp faces] to the outer subfaces [F S], with no new extremes."""
    places = parts.element.line.barycentric[:, 1] if parts.shape.dimension > 1 else np.zeros(1)
    middles = (parts.segment + 0.5) * parts.pitch
    along = np.stack([np.interp(middles, places, row) for row in np.eye(len(places))], -1)
    on_face = parts.face[..., None] == np.arange(len(parts.shape.faces))
    return np.asarray((along[..., None] * on_face[:, :, None]).reshape(parts.face.size, -1))


def _offsets(
    reach: Tensor, metric: Tensor, normals: Tensor, partner: Tensor, kind: Tensor
) -> tuple[Tensor, Tensor]:
    """From each centroid to its neighbours', in pitches of its own cell: [F, S, d, K].

    `reach` [F, S, d, 1] leads to the middle of each subface. Second comes the way to the place
    straight behind that middle, twice as deep as the centroid.
    """
    (a, b), (c, d) = metric
    tangents = torch.stack([torch.stack([d, -b]), torch.stack([-c, a])]) / (a * d - b * c)
    own = (tangents[:, :, None] * reach.permute(2, 0, 1, 3)).sum(1)
    behind = exchange(own.flatten(-2), partner.flatten(-2)).view(own.shape)
    straight = (own * normals).sum(0) * normals
    offsets, deeper = (
        (metric[:, :, None] * vector).sum(1).permute(1, 2, 0, 3)
        for vector in (torch.where(kind > 0, 2 * straight, own - behind), own - 2 * straight)
    )
    return offsets, deeper


def _bracket(targets: Tensor, vectors: Tensor) -> Tensor:
    """Make each of `targets` from the two `vectors` on either side of it: weights [F, F, S, K].

    Both are [F, S, 2, K]. The weights are never negative, so they keep monotone data monotone.
    """
    if len(targets) > 1:  # all at once would take more memory than the run itself
        return torch.cat([_bracket(target, vectors) for target in targets.split(1)])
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
