"""LeVeque's unsplit wave propagation in 2D (1997), with Roe's waves and the MC limiter.

This is the method of Clawpack's classic solver, written from its description.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from dgav.errors import InputError
from dgav.finite_volume.grid import Counts
from dgav.finite_volume.volumes import Volumes
from dgav.physics import Euler
from dgav.problems import Problem

_COURANT, _LARGEST_COURANT = 0.9, 1.0
_FIRST_COURANT = 0.1  # a jump sends out waves that are faster than any in the data
_REACH = 2


@torch.no_grad()
def wave_propagation(
    problem: Problem, cells: Counts, times: Sequence[float] | None = None
) -> Tensor:
    """Return the conserved cell means [T, 4, *cells] at `times`, by default the final time."""
    if problem.law.dimension != 2:
        raise InputError(f"Wave propagation is for 2D problems, and '{problem.name}' is not one.")
    volumes = Volumes(problem, cells, _fluxes, _REACH)
    proposed = _FIRST_COURANT / max(volumes.fluxes(0.0, 0.0, axis)[1] for axis in (0, 1))

    def step(time: float, longest: float) -> float:
        nonlocal proposed
        while True:
            dt = min(proposed, longest)
            parts, rates = zip(*(volumes.fluxes(time + dt / 2, dt, a) for a in (0, 1)), strict=True)
            proposed = min(2 * proposed, _COURANT / max(rates))
            if max(rates) * dt <= _LARGEST_COURANT:
                break
        for axis, (flux, *_) in enumerate(parts):
            _add_transverse(flux, parts[1 - axis][1:], *volumes.strides[:: 1 - 2 * axis])
            volumes.apply(flux, dt, axis)
        return dt

    return volumes.march(step, times)


def _add_transverse(flux: Tensor, parts: Tensor, stride: int, other_stride: int) -> None:
    """Each face of the other axis sends waves out of both its cells, down and up this axis."""
    for part, (cell, side) in zip(parts, ((0, 0), (0, 1), (1, 0), (1, 1)), strict=True):
        shift = (_REACH - 1 + cell) * other_stride - (_REACH - side) * stride
        start, stop = max(shift, 0), min(flux.shape[1], part.shape[1] + shift)
        flux[:, start:stop] += part[:, start - shift : stop - shift]


def _fluxes(law: Euler, stencil: Tensor, normal: Tensor, ratio: Tensor) -> Tensor:
    """The flux through a face, and the four transverse ones that it causes, [5, 4, faces]."""
    behind, here, ahead = (_Roe(law, stencil[:, i], stencil[:, i + 1]) for i in range(3))
    left, right = stencil[:, 1], stencil[:, 2]
    waves, speeds = here.waves(right - left)
    upwind = torch.where(
        speeds[:, None] > 0,
        behind.waves(left - stencil[:, 0])[0],
        ahead.waves(stencil[:, 3] - right)[0],
    )
    size = waves.square().sum(1)
    smoothness = (upwind * waves).sum(1) / torch.where(size > 1e-30, size, 1.0)
    limiter = torch.minimum((1 + smoothness) / 2, 2 * smoothness).clamp(0, 2)
    correction = ((speeds.abs() * (1 - ratio * speeds.abs()) * limiter)[:, None] * waves).sum(0)

    slow = _leftward(speeds[0], _sound(law, left, -1), _sound(law, left + waves[0], -1))
    fast = _leftward(speeds[3], _sound(law, right - waves[3], 1), _sound(law, right, 1))
    leftward = (torch.stack([slow, *speeds[1:3].clamp_max(0), fast])[:, None] * waves).sum(0)
    rightward = (speeds[:, None] * waves).sum(0) - leftward
    fluxes = [law.normal_flux(left, normal) + leftward + correction / 2]
    across = _Roe(law, _turned(left), _turned(right))
    for fluctuation in (leftward + correction, rightward - correction):
        parts, drifts = across.waves(_turned(fluctuation))
        for drift in (drifts.clamp_max(0), drifts.clamp_min(0)):
            fluxes.append(-ratio / 2 * _turned((drift[:, None] * parts).sum(0)))
    return torch.stack(fluxes)


class _Roe:
    """The equations along x, linearised between two states."""

    def __init__(self, law: Euler, left: Tensor, right: Tensor) -> None:
        roots = left[0].sqrt(), right[0].sqrt()
        a, b = (torch.stack([u[1], u[2], u[3] + law.pressure(u)]) for u in (left, right))
        self.vx, self.vy, self.enthalpy = (a / roots[0] + b / roots[1]) / (roots[0] + roots[1])
        self.kinetic = (self.vx.square() + self.vy.square()) / 2
        self.sound = ((law.gamma - 1) * (self.enthalpy - self.kinetic)).sqrt()

    def waves(self, jump: Tensor) -> tuple[Tensor, Tensor]:
        """Split a jump into sound, shear, entropy and sound [4, m, faces], with their speeds."""
        vx, vy, sound, enthalpy = self.vx, self.vy, self.sound, self.enthalpy
        heat = jump[3] - vx * jump[1] - vy * jump[2] + self.kinetic * jump[0]
        squeeze, motion = heat / (enthalpy - self.kinetic), (jump[1] - vx * jump[0]) / sound
        one, zero = torch.ones_like(vx), torch.zeros_like(vx)
        waves = [
            (squeeze - motion) / 2 * torch.stack([one, vx - sound, vy, enthalpy - vx * sound]),
            (jump[2] - vy * jump[0]) * torch.stack([zero, zero, one, vy]),
            (jump[0] - squeeze) * torch.stack([one, vx, vy, self.kinetic]),
            (squeeze + motion) / 2 * torch.stack([one, vx + sound, vy, enthalpy + vx * sound]),
        ]
        return torch.stack(waves), torch.stack([vx - sound, vx, vx, vx + sound])


def _sound(law: Euler, u: Tensor, direction: int) -> Tensor:
    """The speed of sound waves along x. A state between Roe's waves need not be a gas."""
    return u[1] / u[0] + direction * (law.gamma * law.pressure(u) / u[0]).clamp_min(0).sqrt()


def _leftward(speed: Tensor, before: Tensor, after: Tensor) -> Tensor:
    """A wave's speed if it moves left. Harten and Hyman's fix sends a sonic fan both ways."""
    sonic = torch.minimum(-before, after) > 0
    share = (after - speed) / torch.where(sonic, after - before, 1.0)
    return torch.where(sonic, before * share, speed.clamp_max(0))


def _turned(u: Tensor) -> Tensor:
    return torch.stack([u[0], u[2], u[1], u[3]])
