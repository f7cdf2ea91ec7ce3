"""A row of equal cells, with ghost cells at both ends, and the flux of a scheme at its faces."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.errors import InputError, RunError
from dgav.fusion import Compiler
from dgav.mesh import MeshSpec
from dgav.physics import Euler, Field
from dgav.problems import Problem
from dgav.problems.fields import require_state

FaceFlux = Callable[[Euler, Tensor, Tensor, Tensor], Tensor]
"""From the law, the cells around each face [3, 2 reach, faces], the normal and dt / h."""

_ENDS = ("periodic", "dirichlet", "neumann", "wall")
_PANELS = 2**14  # of Gauss's rule in the domain: a jump inside a cell is placed to within one


class _Faces(NamedTuple):
    normal: Tensor  # [1, faces]


def cell_means(field: Field, time: float, interval: Sequence[float], cells: int) -> Tensor:
    """Average a field over equal cells, [m, cells]."""
    panels = math.ceil(_PANELS / cells)
    nodes, weights = map(torch.from_numpy, np.polynomial.legendre.leggauss(3))
    fractions = (torch.arange(cells * panels)[:, None] + (nodes + 1) / 2) / (cells * panels)
    low, high = interval
    values = field((low + (high - low) * fractions)[None], time) @ (weights / 2)
    return values.reshape(-1, cells, panels).mean(2)


class Volumes:
    """The cell means `u` [3, cells] of a problem, which a scheme changes in place."""

    def __init__(self, problem: Problem, cells: int, flux: FaceFlux, reach: int) -> None:
        """`flux` reads `reach` cells on each side of a face."""
        law = problem.law
        if type(law) is not Euler or law.dimension != 1:
            raise InputError(
                f"The finite volumes solve the 1D Euler equations, but '{problem.name}' has the "
                f"flux {law.name} in {law.dimension}D."
            )
        if cells < reach:
            raise InputError(f"The finite volumes need {reach} cells or more, not {cells}.")
        self.problem, self.law, self._kernel = problem, law, _kernel(law, flux)
        low, high = problem.domain[0]
        self.width = (high - low) / cells
        self._padded = torch.zeros(3, cells + 2 * reach, dtype=torch.float64, device="cpu")
        self.u = self._padded[:, reach:-reach]
        self.u.copy_(cell_means(problem.initial, 0.0, (low, high), cells))
        centres = low + self.width * (torch.arange(cells, dtype=torch.float64)[None] + 0.5)
        require_state(law, self.u, centres, "The initial data")
        self._ghosts = _Ghosts(problem, self._padded, reach)
        self._faces = _Faces(self._padded.new_ones(1, cells + 1))
        # Shifted views of one row are contiguous, so the kernel reads its stencil with no copy.
        self._stencil = [row[i : i + cells + 1] for row in self._padded for i in range(2 * reach)]
        self._ratio = self._padded.new_zeros(())

    def fluxes(self, time: float, dt: float) -> tuple[Tensor, float]:
        """Return the fluxes [3, cells + 1], and the speed of the fastest wave in `u`."""
        self._ghosts.fill(time)
        flux, speeds = self._kernel(self._faces, self._ratio.fill_(dt / self.width), *self._stencil)
        if not math.isfinite(speed := float(speeds.amax())):
            raise RunError(
                f"The finite volumes lost a positive density or pressure on '{self.problem.name}' "
                f"at t = {time:.6g}. They cannot solve a problem so near to vacuum."
            )
        return flux, speed

    def apply(self, flux: Tensor, dt: float) -> None:
        """Let the fluxes flow for a time."""
        ratio = dt / self.width
        self.u.add_(flux[:, :-1], alpha=ratio).sub_(flux[:, 1:], alpha=ratio)

    def march(self, step: Callable[[float, float], float], times: Sequence[float] | None) -> Tensor:
        """Return `u` at each time, [T, 3, cells].

        `step(time, longest)` advances `u` by at most `longest`, and says by how much.
        """
        times = [self.problem.final_time] if times is None else list(map(float, times))
        if not times or not all(a <= b < math.inf for a, b in pairwise([0.0, *times])):
            raise InputError(f"The times must be finite and rise from 0, not {times}.")
        time, frames = 0.0, []
        for end in times:
            while time < end:
                dt = step(time, end - time)
                time = end if dt == end - time else time + dt
            frames.append(self.u.clone())
        self.fluxes(time, 0.0)  # a step checks the state before it, so the last is still unchecked
        return torch.stack(frames)


class _Ghosts:
    """Each ghost is a multiple of some cell, plus a given state."""

    def __init__(self, problem: Problem, padded: Tensor, reach: int) -> None:
        cells, depth = padded.shape[1] - 2 * reach, torch.arange(reach)
        conditions = problem.conditions(problem.build_mesh(MeshSpec("structured", 4)))
        self._padded, self._unsteady = padded, []
        self._factor, self._given = padded.new_ones(3, 2 * reach), padded.new_zeros(3, 2 * reach)
        targets, sources = [], []
        for index, side in enumerate(("left", "right")):
            rule, outward = conditions.get(side), 2 * index - 1
            if rule is None or rule.kind not in _ENDS or (rule.kind == "neumann" and rule.data):
                raise InputError(
                    f"The finite volumes cannot impose the condition at the {side} end of "
                    f"'{problem.name}'. They know {', '.join(_ENDS)}; neumann without a flux."
                )
            last, part = reach + index * (cells - 1), slice(index * reach, (index + 1) * reach)
            targets.append(last + outward * (1 + depth))
            if rule.kind == "periodic":
                sources.append(targets[-1] - outward * cells)
            else:
                sources.append(last - outward * depth * (rule.kind == "wall"))
            if rule.kind == "wall":
                self._factor[1, part] = -1
            elif rule.kind == "dirichlet":
                end, other = problem.domain[0][index], problem.domain[0][1 - index]
                # The initial data may jump at the very end, so it is read from just inside.
                point = padded.new_tensor([[end if rule.data else end + 1e-12 * (other - end)]])
                self._factor[:, part] = 0
                self._given[:, part] = (rule.data or problem.initial)(point, 0.0)
                if rule.data and rule.unsteady:
                    self._unsteady.append((part, rule.data, point))
        self._targets, self._sources = torch.cat(targets), torch.cat(sources)

    def fill(self, time: float) -> None:
        for part, field, point in self._unsteady:
            self._given[:, part] = field(point, time)
        values = self._given.addcmul(self._factor, self._padded.index_select(1, self._sources))
        self._padded.index_copy_(1, self._targets, values)


@lru_cache(maxsize=16)
def _kernel(law: Euler, flux: FaceFlux) -> Callable[..., tuple[Tensor, Tensor]]:
    def at_faces(faces: _Faces, ratio: Tensor, *rows: Tensor) -> tuple[Tensor, Tensor]:
        stencil = torch.stack(rows).unflatten(0, (3, -1))
        reach = stencil.shape[1] // 2
        left, right = law.wave_speed(stencil[:, reach - 1 : reach + 1])
        # This maximum keeps a NaN on either side, which the compiled one may drop.
        speed = (left + right + (left - right).abs()) / 2
        return flux(law, stencil, faces.normal, ratio), speed

    return Compiler("fused")(at_faces)
