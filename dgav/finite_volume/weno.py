"""WENO5-Z (Borges, Carmona, Costa and Don, 2008) on characteristic fields, HLLC and SSP-RK3."""

from collections.abc import Sequence

import torch
from torch import Tensor

from dgav.errors import InputError
from dgav.finite_volume.volumes import Volumes
from dgav.physics import Euler
from dgav.physics.numerical_fluxes import hllc
from dgav.problems import Problem

_COURANT = 0.5
_FIRST_COURANT = 0.1  # a jump sends out waves that are faster than any in the data
_IDEAL_WEIGHTS = (0.1, 0.6, 0.3)  # of the three parabolas, from the one farthest upwind
_EPSILON = 1e-40
# Shu and Osher's later stages: the fraction of dt at which each is, and the old state's share.
_LATER_STAGES = ((1.0, 3 / 4), (0.5, 1 / 3))


@torch.no_grad()
def weno5(problem: Problem, cells: int, times: Sequence[float] | None = None) -> Tensor:
    """Return the conserved cell means [T, 3, cells] at `times`, by default the final time alone."""
    if problem.law.dimension != 1:
        raise InputError(f"WENO5-Z is for 1D problems, and '{problem.name}' is not one.")
    volumes = Volumes(problem, cells, _flux, reach=3)

    def step(time: float, longest: float) -> float:
        start = volumes.u.clone()
        flux, rate = volumes.fluxes(time, 0.0)
        dt = min((_COURANT if time else _FIRST_COURANT) / rate, longest)
        volumes.apply(flux, dt)
        for fraction, share in _LATER_STAGES:
            volumes.apply(volumes.fluxes(time + fraction * dt, 0.0)[0], dt)
            volumes.u.lerp_(start, share)
        return dt

    return volumes.march(step, times)


def _flux(law: Euler, stencil: Tensor, normal: Tensor, ratio: Tensor) -> Tensor:
    beside = stencil[:, 2:4]
    waves = _Waves(law, beside.mean(1))
    fields = waves.split(stencil)
    edges = waves.join(torch.stack([_edge(fields[:, :5]), _edge(fields[:, 1:].flip(1))], 1))
    edges = torch.where(torch.minimum(edges[0], law.pressure(edges)) > 0, edges, beside)
    return hllc(law, edges[:, 0], edges[:, 1], normal)


class _Waves:
    """The eigenvectors of the flux's Jacobian at a state: sound to the left, entropy, sound."""

    def __init__(self, law: Euler, u: Tensor) -> None:
        self.gamma, self.velocity, self.sound = law.gamma, u[1] / u[0], law.sound_speed(u)

    def split(self, u: Tensor) -> Tensor:
        velocity, sound = self.velocity, self.sound
        pressure = (self.gamma - 1) * (u[2] - velocity * u[1] + 0.5 * velocity.square() * u[0])
        acoustic, motion = pressure / sound.square(), (u[1] - velocity * u[0]) / sound
        return torch.stack([0.5 * (acoustic - motion), u[0] - acoustic, 0.5 * (acoustic + motion)])

    def join(self, fields: Tensor) -> Tensor:
        velocity, sound = self.velocity, self.sound
        density, motion = fields.sum(0), sound * (fields[2] - fields[0])
        heat = sound.square() * (fields[0] + fields[2]) / (self.gamma - 1)
        energy = heat + velocity * (motion + 0.5 * velocity * density)
        return torch.stack([density, velocity * density + motion, energy])


def _edge(means: Tensor) -> Tensor:
    """From five cell means [3, 5, faces] to the value at the middle cell's far edge."""
    steps = (means[:, 1:] - means[:, :-1]).unbind(1)
    # Each parabola, by its slope and its second difference in the middle cell.
    slopes = (
        1.5 * steps[1] - 0.5 * steps[0],
        0.5 * (steps[1] + steps[2]),
        1.5 * steps[2] - 0.5 * steps[3],
    )
    slope = torch.stack(slopes)
    bend = torch.stack([steps[i + 1] - steps[i] for i in range(3)])
    roughness = slope.square() + 13 / 12 * bend.square()
    boost = 1 + (roughness[0] - roughness[2]).abs() / (roughness + _EPSILON)
    weights = torch.stack([ideal * b for ideal, b in zip(_IDEAL_WEIGHTS, boost, strict=True)])
    return means[:, 2] + (weights * (slope / 2 + bend / 12)).sum(0) / weights.sum(0)
