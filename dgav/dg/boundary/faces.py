"""What lies behind each face: a neighbour, or the rule of a kind of boundary."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import torch
from torch import Tensor

from dgav.dg.boundary.further_in import further_in
from dgav.dg.boundary.kinds import Face, FaceKind
from dgav.dg.grid import Cells
from dgav.physics import Law


@dataclass(frozen=True)
class Faces:
    """Cell-wise rules for the faces, with no work spent on kinds that do not occur.

    `inside` is [m, n, d+1, K], and `mean`, the state further in, broadcasts to it.
    """

    law: Law
    kinds: frozenset[FaceKind]
    _ordered: tuple[FaceKind, ...] = field(init=False)

    def __post_init__(self) -> None:
        # A fixed order keeps a kernel's source the same in every run.
        object.__setattr__(self, "_ordered", tuple(sorted(self.kinds, key=lambda kind: kind.code)))

    def outside(self, cells: Cells, inside: Tensor, mean: Tensor) -> Tensor:
        """The state behind each face."""
        return self.boundary_state(cells, inside, mean, cells.across(inside))

    def boundary_state(
        self, cells: Cells, inside: Tensor, mean: Tensor, elsewhere: Tensor
    ) -> Tensor:
        """The state behind each boundary face, and `elsewhere` on the others."""
        for kind, there in self._each(cells):
            state = kind.outside(self.law, self._face(kind, there, cells, inside, mean))
            elsewhere = torch.where(there, state, elsewhere)
        return elsewhere

    def boundary_flux(self, cells: Cells, inside: Tensor, mean: Tensor, flux: Tensor) -> Tensor:
        """The whole outward flux: `flux`, except where a boundary gives its own."""
        for kind, there in self._each(cells):
            if kind.flux:
                given = kind.flux(self.law, self._face(kind, there, cells, inside, mean))
                flux = torch.where(there, given, flux)
        return flux

    def given_state(self, cells: Cells, elsewhere: Tensor) -> Tensor:
        """The state that a side is given or holds, and `elsewhere` on the other faces."""
        for kind, there in self._each(cells):
            if kind.values == "state":
                elsewhere = torch.where(there, cells.boundary_data[: len(elsewhere)], elsewhere)
        return elsewhere

    def trace_change(
        self, cells: Cells, inside: Tensor, mean: Tensor, outside: Tensor, physical: bool = False
    ) -> Tensor:
        """From the inner trace to the one the gradient sees: between cells, the mean of both."""
        change = 0.5 * (outside - inside)
        for kind, there in self._each(cells):
            if rule := (physical and kind.physical_trace) or kind.trace:
                trace = rule(self.law, self._face(kind, there, cells, inside, mean))
                change = torch.where(there, trace - inside, change)
            else:
                change = torch.where(there, 0.0, change)
        return change

    def shared_flux(self, cells: Cells, own: Tensor) -> Tensor:
        """The outward viscous flux: between cells, the mean of both sides' own."""
        shared = 0.5 * (own - cells.across(own))
        for kind, there in self._each(cells):
            if kind.viscous_flux:
                shared = torch.where(there, kind.viscous_flux(self.law, own, cells.normals), shared)
            else:
                shared = torch.where(there, 0.0, shared)
        return shared

    def physical_change(self, cells: Cells, inside: Tensor, mean: Tensor, own: Tensor) -> Tensor:
        """As `trace_change`, for the trace `own` of the law's viscous variables."""
        change = 0.5 * (cells.across(own) - own)  # zero on a boundary
        for kind, there in self._each(cells):
            if rule := kind.physical_trace or kind.trace:
                state = rule(self.law, self._face(kind, there, cells, inside, mean))
                wanted = self.law.viscous_variables(torch.where(there, state, inside))
                change = torch.where(there, wanted - own, change)
        return change

    def physical_flux(self, cells: Cells, inside: Tensor, mean: Tensor, own: Tensor) -> Tensor:
        """As `shared_flux`, for the law's own viscous flux."""
        shared = self.shared_flux(cells, own)
        for kind, there in self._each(cells):
            if kind.physical_flux:
                face = self._face(kind, there, cells, inside, mean)
                shared = torch.where(there, kind.physical_flux(self.law, face, own), shared)
            if kind.flux:  # which is the whole flux already
                shared = torch.where(there, 0.0, shared)
        return shared

    def _each(self, cells: Cells) -> Iterator[tuple[FaceKind, Tensor]]:
        for kind in self._ordered:
            yield kind, cells.boundary_kind == kind.code

    def _face(
        self, kind: FaceKind, there: Tensor, cells: Cells, inside: Tensor, mean: Tensor
    ) -> Face:
        count = len(kind.defaults(self.law))
        data = cells.boundary_data[:count]
        if kind.further_in and self.law.dimension > 1:
            mean = further_in(self.law, cells, inside, mean, cells.boundary_data[count:], there)
        # A rule runs on all faces, and may give NaN on those of other kinds: keep that out of
        # the gradient. A law's parameter cannot be shielded so, hence harmless data there too.
        inside, mean = (torch.where(there, part, part.detach()) for part in (inside, mean))
        if count:
            data = torch.where(there, data, inside.detach() if kind.values == "state" else 1.0)
        parts = inside, mean, cells.normals, data
        return Face(*(part.expand(len(part), *inside.shape[1:]) for part in parts))
