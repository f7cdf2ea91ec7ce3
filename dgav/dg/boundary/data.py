"""The conditions of named sides, and their values laid out on the faces of a mesh."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import torch
from torch import Tensor

from dgav.dg.boundary.basic import GIVEN_FLUX
from dgav.dg.boundary.kinds import BOUNDARY_KINDS, PERIODIC, FaceKind
from dgav.dg.grid import with_rows
from dgav.dg.space import Space
from dgav.errors import choose
from dgav.physics import Field


@dataclass(frozen=True)
class Boundary:
    """The condition on one side.

    For `dirichlet` and `farfield`, `data` is the state outside; without it the initial value is
    held. For `neumann` it is the outward flux; without it the gradient is zero. For other kinds it
    has a row for each of their values. `unsteady` says that `data` depends on time.
    """

    kind: str
    data: Field | None = None
    unsteady: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", choose("boundary kind", self.kind, BOUNDARY_KINDS))

    @property
    def face_kind(self) -> FaceKind:
        """The rule for the side's faces."""
        return GIVEN_FLUX if self.kind == "neumann" and self.data else BOUNDARY_KINDS[self.kind]


class BoundaryData:
    """Lays the conditions of named sides out as `Cells.boundary_kind` and `boundary_data`."""

    def __init__(self, space: Space, conditions: Mapping[str, Boundary], initial: Tensor) -> None:
        self._face_nodes = face_nodes = torch.from_numpy(space.element.face_nodes)
        self.kinds = frozenset(side.face_kind for side in conditions.values()) - {PERIODIC}
        self._data = initial[:, face_nodes]
        self.kind = torch.zeros_like(self._data[0, 0])
        self._held = []
        self._unsteady = []
        nodes = space.points(space.element.barycentric)
        for side, boundary in conditions.items():
            cell, face = torch.as_tensor(space.mesh.sides[side]).T
            self.kind[face, cell] = float(boundary.face_kind.code)
            if boundary.data:
                points = nodes[:, face_nodes[:, face], cell]
                values = space.tensor(boundary.data(points, 0.0))
                self._data = with_rows(self._data, len(values))
                self._data[: len(values), :, face, cell] = values
                if boundary.unsteady:
                    self._unsteady.append((boundary.data, points, face, cell))
            elif boundary.face_kind.values == "state":
                self._held.append((face, cell))

    @property
    def unsteady(self) -> bool:
        """Whether the data depends on time."""
        return bool(self._unsteady)

    @property
    def bounded(self) -> bool:
        """Whether the data at the start bounds all that can enter."""
        return not self.unsteady and all(kind.bounded for kind in self.kinds)

    def at(self, time: float) -> Tensor:
        """The data at a time."""
        data = self._data.clone() if self._unsteady else self._data
        for field, points, face, cell in self._unsteady:
            values = field(points, time).to(data)
            data[: len(values), :, face, cell] = values
        return data

    def holding(self, initial: Tensor) -> "BoundaryData":
        """The same conditions for other initial values, which sides with no data then hold."""
        other = copy(self)
        other._data = self._data.clone()
        for face, cell in self._held:
            other._data[: len(initial), :, face, cell] = initial[:, self._face_nodes[:, face], cell]
        return other
