"""A `Simulation` of which each rank holds a part."""

import math

import torch

from dgav.dg import Method, Snapshot, Space
from dgav.errors import InputError
from dgav.mesh import Mesh
from dgav.problems import Problem
from dgav.simulation import Simulation
from dgav.split.layout import REACH
from dgav.split.part import RankPart
from dgav.split.space import RankSpace
from dgav.viscosity import Viscosity


class SplitSimulation(Simulation):
    """Every rank makes the same calls. A state is the rank's own; `part.gather` joins them."""

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh | None = None,
        method: Method | None = None,
        viscosity: Viscosity | None = None,
    ) -> None:
        self._share = RankPart()
        super().__init__(problem, mesh, method, viscosity, self._cut)
        self._require_short_sight()

    def _cut(self, whole: Space) -> Space:
        self._share.divide(whole)
        return RankSpace(whole, self._share)

    @torch.no_grad()
    def _require_short_sight(self) -> None:
        """Refuse a model that a NaN in the farthest ghosts reaches: it would be silently wrong."""
        sound, rim = self.first_unknowns, self.space.tensor(self._share.layout.rim) > 0
        plain, spoilt = (
            self.sensor(Snapshot(self.grid, u, u, u.new_zeros(())))
            for u in (sound, torch.where(rim, math.nan, sound))
        )
        if self.part.any(~torch.isclose(plain, spoilt, equal_nan=True)):
            raise InputError(
                f"The viscosity '{self.viscosity.name}' reads cells more than {REACH} faces away, "
                "which a rank does not hold. Take what it needs of the whole mesh from the grid's "
                "largest, mean or total, or solve without torchrun."
            )
