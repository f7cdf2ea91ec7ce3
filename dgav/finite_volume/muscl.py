"""The MUSCL-Hancock scheme (van Leer, 1984), with MC slopes of the primitives and HLLC."""

from collections.abc import Sequence

import torch
from torch import Tensor

from dgav.errors import InputError
from dgav.finite_volume.volumes import Volumes
from dgav.physics import Euler
from dgav.physics.numerical_fluxes import hllc
from dgav.physics.slopes import monotonised_central
from dgav.problems import Problem

FINER = 25
"""How many cells of a truth fill one of the bins that it is averaged over."""

_COURANT, _LARGEST_COURANT = 0.85, 0.95
_FIRST_COURANT = 0.1  # a jump sends out waves that are faster than any in the data


@torch.no_grad()
def muscl(problem: Problem, cells: int, times: Sequence[float] | None = None) -> Tensor:
    """Return the conserved cell means [T, 3, cells] at `times`, by default the final time alone."""
    volumes = Volumes(problem, cells, _flux, reach=2)
    proposed = _FIRST_COURANT * volumes.width / volumes.fluxes(0.0, 0.0)[1]

    def step(time: float, longest: float) -> float:
        # The fluxes need dt, and find the speed as they go. So dt comes from the step before.
        nonlocal proposed
        while True:
            dt = min(proposed, longest)
            flux, speed = volumes.fluxes(time + dt / 2, dt)
            proposed = min(2 * proposed, _COURANT * volumes.width / speed)
            if speed * dt <= _LARGEST_COURANT * volumes.width:
                volumes.apply(flux, dt)
                return dt

    return volumes.march(step, times)


def fine_means(
    problem: Problem, bins: int, times: Sequence[float] | None = None, refine: int = FINER
) -> Tensor:
    """Return the conserved means [T, 3, bins] of a run with `refine` cells in each bin."""
    if min(bins, refine) < 1:
        raise InputError(f"bins and refine must be 1 or more, not {bins} and {refine}.")
    return muscl(problem, bins * refine, times).reshape(-1, 3, bins, refine).mean(3)


def _flux(law: Euler, stencil: Tensor, normal: Tensor, ratio: Tensor) -> Tensor:
    primitive = law.to_primitive(stencil)
    steps = primitive[:, 1:] - primitive[:, :-1]
    centre, slope = primitive[:, 1:3], monotonised_central(steps[:, :2], steps[:, 1:])
    density, velocity, pressure = centre
    coupling = [density * slope[1], slope[2] / density, law.gamma * pressure * slope[1]]
    halfway = centre - ratio / 2 * (velocity * slope + torch.stack(coupling))
    edges = halfway + 0.5 * torch.stack([slope[:, 0], -slope[:, 1]], 1)
    edges = torch.where(torch.minimum(edges[0], edges[2]) > 0, edges, centre)
    left, right = law.to_conserved(edges).unbind(1)
    return hllc(law, left, right, normal)
