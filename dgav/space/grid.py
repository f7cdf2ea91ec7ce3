"""A mesh as the tensors that a step needs. Several grids side by side are a grid too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.fusion import each, exchange
from dgav.mesh import Shape, shape_with
from dgav.space.calculus import Calculus
from dgav.space.element import Indices
from dgav.space.geometry import geometry_of, transform
from dgav.space.part import WHOLE, Part
from dgav.space.revolution import inverse_radius, opening
from dgav.space.space import Space
from dgav.space.subgrid import SubcellGeometry, subcell_geometry


class Cells(NamedTuple):
    """Geometry and boundary data. Traces have the axes [..., Nfp, faces, K].

    Mapped cells, which are curved or have opposite sides that differ, have their metric
    and normals at the nodes. Only they use the five fields from `jacobian` on, in which J is the
    Jacobian of a cell's map over its mean. The last five are those of `SubcellGeometry`.
    """

    metric: Tensor  # [d, d, K] or [d, d, Np, K]: J times the gradients of the local coordinates
    normals: Tensor  # [d, 1, faces, K] or [d, Nfp, faces, K]: outward
    face_scale: Tensor  # [faces, K]: face measure over cell measure
    diameter: Tensor  # [K]: of a triangle's circumscribed circle; the longer diagonal; the length
    height: Tensor  # [K]: the smallest altitude; in 1D the length
    measure: Tensor  # [K]
    partner: Tensor  # [Nfp, faces, K]: see `exchange`; a node on the boundary is its own partner
    boundary_kind: Tensor  # [faces, K]: the code of a `FaceKind`; 0 between cells
    boundary_data: Tensor  # [m or more, Nfp, faces, K]: a kind's values are in the first rows
    jacobian: Tensor  # [Np, K]: J
    stretch: Tensor  # [Nfp, faces, K]: what J is to a cell, this is to a face
    weights: Tensor  # [Np, K]: of the cell's mean
    inverse_jacobian: Tensor  # [n, K]: 1 / J at the points of the element's `mass_exactness`
    point_metric: Tensor  # [d, d, n, K]: the metric at the points of its `flux_exactness`
    source_data: Tensor  # [rows, n, K]: a `Forcing`'s data, where `inverse_jacobian` is given
    opening: Tensor  # [d, Np, K], and
    inverse_radius: Tensor  # [n, K]: for a round geometry; see `revolution`
    subface_normals: Tensor
    subface_sizes: Tensor
    axes: Tensor
    to_axes: Tensor
    inwards: Tensor

    # For the compiler: the large fields in which many cells are alike.
    recurring = ("to_axes",)  # type: ignore[misc]

    @property
    def mapped(self) -> bool:
        """Whether the geometry varies within a cell."""
        return self.metric.ndim == 4

    @property
    def mapped_weights(self) -> Tensor | None:
        """The `weights` that `Transfer` takes."""
        return self.weights if self.mapped else None

    @property
    def face_normals(self) -> Tensor:
        """One normal for each face, [d, faces, K]."""
        return self.normals.mean(1) if self.mapped else self.normals[:, 0]

    def to_physical(self, gradient: Tensor) -> Tensor:
        """Convert a gradient [d, ..., Np, K] from local coordinates to those of space."""
        metric = self.metric / self.jacobian if self.mapped else self.metric
        return self._transformed(metric.transpose(0, 1), gradient)

    def to_barycentric(self, flux: Tensor) -> Tensor:
        """Convert a flux [d, ..., Np, K] to J times its components along local coordinates."""
        return self._transformed(self.metric, flux)

    def _transformed(self, matrix: Tensor, vectors: Tensor) -> Tensor:
        return each(transform, matrix if self.mapped else matrix[:, :, None], vectors)

    def mean(self, calculus: Calculus, values: Tensor) -> Tensor:
        """The integral mean [..., K] over each cell, which is what the method conserves."""
        return (self.weights * values).sum(-2) if self.mapped else calculus.mean(values)

    def face_shares(self, face_values: Tensor) -> Tensor:
        """Scale values per unit of a face's measure as `Calculus.divergence` takes them."""
        return (self.face_scale * self.stretch if self.mapped else self.face_scale) * face_values

    def across(self, trace: Tensor) -> Tensor:
        """The neighbours' values at the same points."""
        return exchange(trace, self.partner)

    def across_from(self, senders: Tensor, trace: Tensor, otherwise: Tensor) -> Tensor:
        """As `across`, from neighbours whose `senders` [K] is above zero. In the other cells a
        kernel does no work for `trace`."""
        is_sent = self.across(senders.expand(self.partner.shape).contiguous()) > 0
        return torch.where(is_sent, self.across(trace), otherwise)

    def neighbours(self, values: Tensor) -> Tensor:
        """From a value a cell, [..., K], to that of the cell behind each face, [..., faces, K]."""
        trace = values[..., None, None, :].expand(*values.shape[:-1], *self.partner.shape)
        return self.across(trace.contiguous())[..., 0, :, :]


@dataclass(frozen=True)
class Grid:
    """One problem's cells, or those of several problems."""

    cells: Cells
    vertices: Tensor  # [corners, K]: the vertex at each corner; periodic images are one vertex
    valence: Tensor  # [V]: how many cells meet at each vertex
    owner: Tensor  # [K]: the problem that each cell belongs to
    problems: int = 1
    part: Part = WHOLE

    @property
    def shape(self) -> Shape:
        """The shape of the cells."""
        return shape_with(len(self.cells.metric), len(self.vertices))

    @staticmethod
    def build(
        space: Space, boundary_kind: Tensor, boundary_data: Tensor, subcells: bool = False
    ) -> "Grid":
        """Lay out the geometry of a space, and that of its subcells if they are wanted."""
        vertices = space.connectivity.vertex_class[space.mesh.cells].T
        unused = space.tensor(np.zeros((1, 1, len(space.mesh.cells))))
        cells = Cells(
            partner=torch.from_numpy(_partner(space)).to(space.device).contiguous(),
            boundary_kind=boundary_kind,
            boundary_data=boundary_data,
            source_data=unused,
            opening=unused,
            inverse_radius=unused,
            **dict.fromkeys(SubcellGeometry._fields, unused),
            **{name: space.tensor(field) for name, field in space.geometry._asdict().items()},
        )
        mesh, element, planar = space.mesh, space.element, cells.metric
        if space.turns:
            planar = space.tensor(geometry_of(mesh, element).metric)
            cells = cells._replace(
                opening=space.tensor(opening(space.geometry, element, subcells)),
                inverse_radius=space.tensor(inverse_radius(mesh, element)),
            )
        if subcells:
            found = subcell_geometry(element, space.geometry, planar, cells.partner, boundary_kind)
            cells = cells._replace(**found._asdict())
        valence = space.tensor(np.bincount(vertices.ravel()).clip(1).astype(float))
        corners = torch.as_tensor(vertices).to(cells.partner).contiguous()
        return Grid(cells, corners, valence, torch.zeros_like(corners[0]), part=space.part)

    @staticmethod
    def join(grids: Sequence["Grid"]) -> "Grid":
        """Put single problems side by side, so that one step advances them all.

        Their cells must have one shape, and be all mapped or all affine.
        """
        total = sum(len(grid.owner) for grid in grids)
        rows = max(len(grid.cells.boundary_data) for grid in grids)
        parts, vertices, first_cell, first_vertex = [], [], 0, 0
        for grid in grids:
            node, cell = grid.cells.partner // len(grid.owner), grid.cells.partner % len(grid.owner)
            partner = node * total + first_cell + cell
            data = with_rows(grid.cells.boundary_data, rows)
            parts.append(grid.cells._replace(partner=partner, boundary_data=data))
            vertices.append(grid.vertices + first_vertex)
            first_cell, first_vertex = (
                first_cell + len(grid.owner),
                first_vertex + len(grid.valence),
            )
        return Grid(
            Cells(*(torch.cat(field, -1) for field in zip(*parts, strict=True))),
            torch.cat(vertices, -1),
            torch.cat([grid.valence for grid in grids]),
            torch.cat([grid.owner + index for index, grid in enumerate(grids)]),
            len(grids),
        )

    def taken(self, chosen: Tensor) -> "Grid":
        """Some cells [n] of one problem. Behind a face that this cuts lies the face itself."""
        count, partner = len(self.owner), self.cells.partner[..., chosen]
        places = torch.full_like(self.owner, -1)
        places[chosen] = torch.arange(len(chosen), device=chosen.device)
        behind = places[partner % count]
        own = torch.arange(partner.numel(), device=chosen.device).view_as(partner)
        partner = torch.where(behind < 0, own, partner // count * len(chosen) + behind)
        cells = Cells(*(field[..., chosen].contiguous() for field in self.cells))
        _, vertices, valence = self.vertices[:, chosen].unique(True, True, True)
        return Grid(
            cells._replace(partner=partner.contiguous()),
            vertices.contiguous(),
            valence.to(self.valence),
            self.owner[chosen],
        )

    def with_data(self, boundary_data: Tensor) -> "Grid":
        """The same grid with other boundary data."""
        return replace(self, cells=self.cells._replace(boundary_data=boundary_data))

    def with_source(self, source_data: Tensor) -> "Grid":
        """The same grid with other data of a source."""
        return replace(self, cells=self.cells._replace(source_data=source_data))

    def smooth(self, values: Tensor) -> Tensor:
        """Average values [K] or [corners, K] over the corners that meet at each vertex."""
        vertices, shape = self.vertices.flatten(), self.vertices.shape
        values = self.part.refresh(values)
        sums = torch.zeros_like(self.valence).scatter_add(
            0, vertices, values.expand(shape).flatten()
        )
        return (sums / self.valence).gather(0, vertices).view(shape)

    def without(self, values: Tensor, flagged: Tensor) -> Tensor:
        """Zero corner values [corners, K] at every vertex of the flagged cells [K]."""
        return torch.where(self.smooth(flagged) > 0, 0.0, values)

    def total(self, values: Tensor) -> Tensor:
        """Sum over each problem's cells, [..., K] to [..., problems]."""
        if self.problems == 1:
            return self.part.total(values)[..., None]
        sums = values.new_zeros((*values.shape[:-1], self.problems))
        return sums.scatter_add(-1, self.owner.expand_as(values), values)

    def to_cells(self, values: Tensor) -> Tensor:
        """Give each cell its problem's value, [..., problems] to [..., K]."""
        shape = *values.shape[:-1], len(self.owner)
        return (
            values.expand(shape)
            if self.problems == 1
            else values.gather(-1, self.owner.expand(shape))
        )

    def largest(self, values: Tensor) -> Tensor:
        """Give each cell the largest of its problem's values [..., K]."""
        if self.problems == 1:
            return self.to_cells(self.part.largest(values)[..., None])
        start = values.new_full((*values.shape[:-1], self.problems), -math.inf)
        return self.to_cells(start.scatter_reduce(-1, self.owner.expand_as(values), values, "amax"))

    def mean(self, values: Tensor) -> Tensor:
        """Give each cell its problem's mean of values [..., K], weighted by measure."""
        measure = self.cells.measure
        return self.to_cells(self.total(values * measure) / self.total(measure))


def with_rows(data: Tensor, rows: int) -> Tensor:
    """Add zeros along the first axis until it has at least `rows`."""
    if len(data) >= rows:
        return data
    return torch.cat([data, data.new_zeros((rows - len(data), *data.shape[1:]))])


def _partner(space: Space) -> Indices:
    links, facing = space.connectivity, space.element.facing
    cells, faces = links.neighbour_cell.shape
    behind = links.neighbour_face.T * cells + links.neighbour_cell.T
    is_boundary = behind == np.arange(behind.size).reshape(behind.shape)
    own = np.arange(facing.shape[1])[:, None, None]
    return np.asarray(
        np.where(is_boundary, own, facing.T[:, links.rotation.T]) * faces * cells + behind
    )
