"""A mesh as the tensors that a step needs. Several grids side by side are a grid too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.dg.space import Space
from dgav.fusion import exchange


class Cells(NamedTuple):
    """Geometry and boundary data. Traces have the axes [..., Nfp, d+1, K]."""

    metric: Tensor  # [d, d, K]: the gradients of barycentric coordinates 1 to d
    normals: Tensor  # [d, 1, d+1, K]: outward
    face_scale: Tensor  # [d+1, K]: face measure over cell measure
    diameter: Tensor  # [K]: of the circumscribed circle; in 1D the length
    height: Tensor  # [K]: the smallest altitude; in 1D the length
    measure: Tensor  # [K]
    partner: Tensor  # [d+1, K]: see `exchange`; a boundary face is its own partner
    boundary_kind: Tensor  # [d+1, K]: the code of a `FaceKind`; 0 between cells
    boundary_data: Tensor  # [m or more, Nfp, d+1, K]: a kind's values are in the first rows

    def to_physical(self, gradient: Tensor) -> Tensor:
        """Convert a gradient [d, ..., K] from barycentric coordinates to x and y."""
        return _transform(self.metric.transpose(0, 1), gradient)

    def to_barycentric(self, flux: Tensor) -> Tensor:
        """Convert a flux [d, ..., K] to its components along barycentric coordinates."""
        return _transform(self.metric, flux)

    def across(self, trace: Tensor) -> Tensor:
        """The neighbours' values at the same points."""
        swapped = exchange(trace, self.partner)
        return swapped.flip(-3) if trace.shape[-3] > 1 else swapped

    def neighbours(self, values: Tensor) -> Tensor:
        """From one value a cell, [..., K], to that of the cell behind each face, [..., d+1, K]."""
        return exchange(torch.stack([values] * len(self.partner), -2), self.partner)


@dataclass(frozen=True)
class Grid:
    """One problem's cells, or those of several problems."""

    cells: Cells
    vertices: Tensor  # [d+1, K]: the vertex at each corner; periodic images are one vertex
    valence: Tensor  # [V]: how many cells meet at each vertex
    owner: Tensor  # [K]: the problem that each cell belongs to
    problems: int = 1

    @staticmethod
    def build(space: Space, boundary_kind: Tensor, boundary_data: Tensor) -> "Grid":
        """Compute the geometry of a space."""
        d, links = space.mesh.dimension, space.connectivity
        metric = np.linalg.inv(space.edges).transpose(2, 1, 0)
        gradients = np.concatenate([-metric.sum(0, keepdims=True), metric])
        altitudes = 1 / np.linalg.norm(gradients, axis=1)
        # The circumcentre c, seen from corner 0, has 2 c . edge = |edge|^2 for each edge.
        diameter = np.linalg.norm((metric * (space.edges**2).sum(2).T[:, None]).sum(0), axis=0)
        partner = (links.neighbour_face * len(space.mesh.cells) + links.neighbour_cell).T
        vertices = links.vertex_class[space.mesh.cells].T
        cells = Cells(
            metric=space.tensor(metric),
            normals=space.tensor(-gradients.swapaxes(0, 1)[:, None] * altitudes),
            face_scale=space.tensor(d / altitudes),
            diameter=space.tensor(diameter),
            height=space.tensor(altitudes.min(0)),
            measure=space.measures,
            partner=torch.as_tensor(partner).to(space.device, torch.int64).contiguous(),
            boundary_kind=boundary_kind,
            boundary_data=boundary_data,
        )
        valence = space.tensor(np.bincount(vertices.ravel()).clip(1).astype(float))
        corners = torch.as_tensor(vertices).to(cells.partner).contiguous()
        return Grid(cells, corners, valence, torch.zeros_like(corners[0]))

    @staticmethod
    def join(grids: Sequence["Grid"]) -> "Grid":
        """Put single problems side by side, so that one step advances them all."""
        total = sum(len(grid.owner) for grid in grids)
        rows = max(len(grid.cells.boundary_data) for grid in grids)
        parts, vertices, first_cell, first_vertex = [], [], 0, 0
        for grid in grids:
            face, cell = grid.cells.partner // len(grid.owner), grid.cells.partner % len(grid.owner)
            partner = face * total + first_cell + cell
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

    def with_data(self, boundary_data: Tensor) -> "Grid":
        """The same grid with other boundary data."""
        return replace(self, cells=self.cells._replace(boundary_data=boundary_data))

    def smooth(self, values: Tensor) -> Tensor:
        """Average values [K] or [d+1, K] over the corners that meet at each vertex."""
        vertices, shape = self.vertices.flatten(), self.vertices.shape
        sums = torch.zeros_like(self.valence).scatter_add(
            0, vertices, values.expand(shape).flatten()
        )
        return (sums / self.valence).gather(0, vertices).view(shape)

    def without(self, values: Tensor, flagged: Tensor) -> Tensor:
        """Zero corner values [d+1, K] at every vertex of the flagged cells [K]."""
        return torch.where(self.smooth(flagged) > 0, 0.0, values)

    def total(self, values: Tensor) -> Tensor:
        """Sum over each problem's cells, [..., K] to [..., problems]."""
        if self.problems == 1:
            return values.sum(-1, keepdim=True)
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
            return self.to_cells(values.amax(-1, keepdim=True))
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


def _transform(matrix: Tensor, vector: Tensor) -> Tensor:
    if len(vector) == 1:
        return matrix[0, 0] * vector
    return torch.stack([row[0] * vector[0] + row[1] * vector[1] for row in matrix])
