"""Boundary conditions, as states and fluxes that stand in for the missing neighbour."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import torch
from torch import Tensor

from dgav.dg.grid import Cells
from dgav.dg.space import Space
from dgav.errors import choose
from dgav.physics import Field, Law

BOUNDARY_KINDS = ("periodic", "dirichlet", "neumann", "wall")


@dataclass(frozen=True)
class Boundary:
    """The condition on one side.

    For `dirichlet`, `data` is the state outside; without it the initial value is held. For
    `neumann` it is the outward flux; without it the gradient is zero. `unsteady` says that `data`
    depends on time.
    """

    kind: str
    data: Field | None = None
    unsteady: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", choose("boundary kind", self.kind, BOUNDARY_KINDS))


class FaceKind(IntEnum):
    """What lies behind a face."""

    CELL = 0
    STATE = 1
    ZERO_GRADIENT = 2
    FLUX = 3
    WALL = 4

    @staticmethod
    def of(boundary: Boundary) -> "FaceKind":
        """Classify the faces of a side."""
        if boundary.kind == "neumann":
            return FaceKind.FLUX if boundary.data else FaceKind.ZERO_GRADIENT
        kinds = {"periodic": FaceKind.CELL, "dirichlet": FaceKind.STATE, "wall": FaceKind.WALL}
        return kinds[boundary.kind]


class BoundaryData:
    """Lays the conditions of named sides out as `Cells.boundary_kind` and `boundary_data`."""

    def __init__(self, space: Space, conditions: Mapping[str, Boundary], initial: Tensor) -> None:
        face_nodes = torch.from_numpy(space.element.face_nodes)
        self._data = initial[:, face_nodes]
        self.kind = torch.zeros_like(self._data[0, 0])
        self.kinds = frozenset(map(FaceKind.of, conditions.values()))
        self._unsteady = []
        nodes = space.points(space.element.barycentric)
        for side, boundary in conditions.items():
            cell, face = torch.as_tensor(space.mesh.sides[side]).T
            self.kind[face, cell] = float(FaceKind.of(boundary))
            if boundary.data:
                points = nodes[:, face_nodes[:, face], cell]
                self._data[..., face, cell] = space.tensor(boundary.data(points, 0.0))
                if boundary.unsteady:
                    self._unsteady.append((boundary.data, points, face, cell))

    @property
    def unsteady(self) -> bool:
        """Whether the data depends on time."""
        return bool(self._unsteady)

    def at(self, time: float) -> Tensor:
        """The data at a time."""
        data = self._data.clone() if self._unsteady else self._data
        for field, points, face, cell in self._unsteady:
            data[..., face, cell] = field(points, time).to(data)
        return data


@dataclass(frozen=True)
class Faces:
    """Cell-wise rules for the faces, with no work spent on kinds that do not occur."""

    law: Law
    kinds: frozenset[FaceKind]

    def outside(self, cells: Cells, inside: Tensor) -> Tensor:
        """The state behind each face."""
        state = self.on(cells, FaceKind.STATE, cells.boundary_data, cells.across(inside))
        state = self._on_neumann(cells, inside, state)
        if FaceKind.WALL in self.kinds:
            state = self.on(cells, FaceKind.WALL, self.law.reflect(inside, cells.normals), state)
        return state

    def trace_change(self, cells: Cells, inside: Tensor, outside: Tensor) -> Tensor:
        """From the inner trace to the one the gradient sees: the mean, or the given state."""
        jump = outside - inside
        return self.on(cells, FaceKind.STATE, jump, 0.5 * jump)

    def shared_flux(self, cells: Cells, own: Tensor) -> Tensor:
        """The mean of both sides' viscous fluxes along this side's normal."""
        other = self.on(cells, FaceKind.STATE, -own, cells.across(own))
        other = self._on_neumann(cells, own, other)
        if FaceKind.WALL in self.kinds:
            other = self.on(cells, FaceKind.WALL, self.law.reflect(own, cells.normals), other)
        return 0.5 * (own - other)

    def on(self, cells: Cells, kind: FaceKind, there: Tensor, elsewhere: Tensor) -> Tensor:
        """Choose between two traces by the kind of face."""
        if kind not in self.kinds:
            return elsewhere
        return torch.where(cells.boundary_kind == kind.value, there, elsewhere)

    def _on_neumann(self, cells: Cells, there: Tensor, elsewhere: Tensor) -> Tensor:
        elsewhere = self.on(cells, FaceKind.FLUX, there, elsewhere)
        return self.on(cells, FaceKind.ZERO_GRADIENT, there, elsewhere)
