"""The state on a face between two states: it keeps the waves that leave, and adds those that enter.

Given to a numerical flux as the state outside, it shows no jump to a smooth wave on its way out.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from dgav.physics import Euler, Law

# Gas that enters more slowly than this Mach number counts as running along the side, so that
# round-off does not decide whose density the face has.
GRAZING = 1e-6
# The Mach number by which a contact has entered. A flux that smears contacts would jump at a
# switch, and a steady state could lie within the jump.
_ENTERING = 1e-4
_VACUUM = 1e-6  # the least pressure between two rarefactions, as a share of the lower one given
_CHORD = (0.125, 0.5, 1.0)  # a flux that is not convex can send in a wave from between two states


def face_state(law: Law, inside: Tensor, other: Tensor, normal: Tensor, refine: int = 0) -> Tensor:
    """Solve the Riemann problem between `inside` and `other`; `refine` sharpens strong shocks.

    The waves of other systems than a gas are not known, and are left to the numerical flux.
    """
    if isinstance(law, Euler):
        return _between_gases(law, Gas.of(law, inside, normal), Gas.of(law, other, normal), refine)
    if len(law.variables) > 1:
        return other
    change, flux = other - inside, law.normal_flux(inside, normal)
    speeds = [(law.normal_flux(inside + s * change, normal) - flux) * change for s in _CHORD]
    return torch.where(torch.stack(speeds).amin(0) > 0, inside, other)


class Gas(NamedTuple):
    """A gas at a face."""

    density: Tensor
    velocity: Tensor  # [d, ...]
    pressure: Tensor
    normal: Tensor  # [d, ...]
    speed: Tensor  # along the normal
    impedance: Tensor  # density times the speed of sound

    @staticmethod
    def of(law: Euler, u: Tensor, normal: Tensor) -> "Gas":
        """Describe a state."""
        velocity, pressure = law.transport(u), law.pressure(u)
        speed, impedance = (velocity * normal).sum(0), (law.gamma * pressure * u[0]).sqrt()
        return Gas(u[0], velocity, pressure, normal, speed, impedance)

    def mass_flux(self, law: Euler, pressure: Tensor) -> Tensor:
        """Through the shock that brings the gas to `pressure`; near enough for a rarefaction."""
        mean = (law.gamma + 1) * pressure + (law.gamma - 1) * self.pressure
        return (0.5 * self.density * mean).sqrt()

    def behind_wave(self, law: Euler, pressure: Tensor, speed: Tensor, mass: Tensor) -> Tensor:
        """The state on the face, as a wave against the normal brings `pressure` and `speed`."""
        ratio = (law.gamma - 1) / (law.gamma + 1)
        density = self.density * (pressure + ratio * self.pressure)
        density = density / (ratio * pressure + self.pressure)
        velocity = self.velocity + (speed - self.speed) * self.normal
        head = self.speed - torch.maximum(mass, self.impedance) / self.density
        tail = speed - (law.gamma * pressure / density).sqrt()
        # The face may lie within a rarefaction. A shock is a fan of no width.
        width = torch.maximum(tail - head, GRAZING * self.impedance / self.density)
        passed = (-head / width).clamp(0, 1)
        ahead = torch.cat([self.density[None], self.velocity, self.pressure[None]])
        behind = torch.cat([density[None], velocity, pressure[None]])
        return law.to_conserved(passed * behind + (1 - passed) * ahead)


def _between_gases(law: Euler, inner: Gas, outer: Gas, refine: int) -> Tensor:
    """The acoustic solution, then Newton's method on the two-shock approximation."""
    least = _VACUUM * torch.minimum(inner.pressure, outer.pressure)
    masses = slopes = inner.impedance, outer.impedance
    pressure = inner.pressure
    for remaining in range(refine, -1, -1):
        inner_speed = inner.speed - (pressure - inner.pressure) / masses[0]
        outer_speed = outer.speed + (pressure - outer.pressure) / masses[1]
        push = (inner_speed - outer_speed) * slopes[1] / (slopes[0] + slopes[1])
        pressure, speed = torch.maximum(pressure + push * slopes[0], least), inner_speed - push
        if remaining:
            masses = inner.mass_flux(law, pressure), outer.mass_flux(law, pressure)
            slopes = _slope(inner, masses[0]), _slope(outer, masses[1])
    # Seen along the opposite normal, the outer gas's wave is like the inner one's.
    mirrored = outer._replace(normal=-outer.normal, speed=-outer.speed)
    leaving = inner.behind_wave(law, pressure, speed, masses[0])
    entering = mirrored.behind_wave(law, pressure, -speed, masses[1])
    share = ((-speed * inner.density / inner.impedance - GRAZING) / _ENTERING).clamp(0, 1)
    return (1 - share) * leaving + share * entering


def _slope(gas: Gas, mass: Tensor) -> Tensor:
    """The change of pressure with speed behind a shock with the mass flux `mass`."""
    return 2 * mass**3 / (mass.square() + gas.impedance.square())
