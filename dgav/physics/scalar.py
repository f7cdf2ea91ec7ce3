"""Scalar laws. Each has the entropy u^2 / 2, whose flux is the integral of u f'(u)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from dgav.errors import InputError
from dgav.physics.law import Law, length


@dataclass(frozen=True)
class Advection(Law):
    """f = velocity u; the velocity is 1 along every axis unless given."""

    velocity: tuple[float, ...] = ()

    name = "advection"

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.velocity if isinstance(self.velocity, tuple | list) else (self.velocity,)
        velocity = tuple(v if isinstance(v, Tensor) else float(v) for v in given)
        velocity = velocity or (1.0,) * self.dimension
        if len(velocity) != self.dimension or not all(abs(v) < math.inf for v in velocity):
            raise InputError(
                f"flux.velocity needs {self.dimension} finite number(s), not {list(velocity)}."
            )
        object.__setattr__(self, "velocity", velocity)

    def flux(self, u: Tensor) -> Tensor:
        return torch.stack([component * u for component in self.velocity])

    def wave_speed(self, u: Tensor) -> Tensor:
        if any(isinstance(component, Tensor) for component in self.velocity):
            return length(self.transport(u))
        return torch.full_like(u[0], math.hypot(*self.velocity))

    def normal_speed(self, a: Tensor, b: Tensor, normal: Tensor) -> Tensor:
        return (self.transport(a) * normal).sum(0).abs()

    def transport(self, u: Tensor) -> Tensor:
        return self.flux(torch.ones_like(u))[:, 0]

    def entropy(self, u: Tensor) -> tuple[Tensor, Tensor]:
        entropy = u.square() / 2
        return entropy[0], self.flux(entropy)[:, 0]


@dataclass(frozen=True)
class Burgers(Law):
    """f = u^2 / 2 along every axis."""

    name = "burgers"

    def flux(self, u: Tensor) -> Tensor:
        return torch.stack([u.square() / 2] * self.dimension)

    def wave_speed(self, u: Tensor) -> Tensor:
        return math.sqrt(self.dimension) * u[0].abs()

    def normal_speed(self, a: Tensor, b: Tensor, normal: Tensor) -> Tensor:
        return torch.maximum(a[0].abs(), b[0].abs()) * normal.sum(0).abs()

    def transport(self, u: Tensor) -> Tensor:
        return torch.cat([u] * self.dimension)

    def entropy(self, u: Tensor) -> tuple[Tensor, Tensor]:
        return u[0].square() / 2, torch.cat([u**3 / 3] * self.dimension)


@dataclass(frozen=True)
class KPP(Law):
    """f = (sin u, cos u), of Kurganov, Petrova and Popov."""

    name = "kpp"
    dimensions = (2,)

    def flux(self, u: Tensor) -> Tensor:
        return torch.stack([u.sin(), u.cos()])

    def wave_speed(self, u: Tensor) -> Tensor:
        return torch.ones_like(u[0])

    def transport(self, u: Tensor) -> Tensor:
        return torch.cat([u.cos(), -u.sin()])

    def entropy(self, u: Tensor) -> tuple[Tensor, Tensor]:
        sine, cosine = u.sin(), u.cos()
        return u[0].square() / 2, torch.cat([u * sine + cosine, u * cosine - sine])


# The roots of 6 u^3 - 9 u^2 + 1, where the Buckley-Leverett flux is steepest.
_INFLECTIONS = tuple(0.5 + math.cos((math.acos(1 / 3) + 2 * math.pi * n) / 3) for n in range(3))


@dataclass(frozen=True)
class BuckleyLeverett(Law):
    """f = u^2 / (u^2 + (1 - u)^2 / 2), for two phases in a porous medium."""

    name = "buckley_leverett"
    dimensions = (1,)

    def flux(self, u: Tensor) -> Tensor:
        return (u.square() / _mobility(u))[None]

    def wave_speed(self, u: Tensor) -> Tensor:
        return self.transport(u)[0].abs()

    def speed_between(self, a: Tensor, b: Tensor) -> Tensor:
        low, high = torch.minimum(a, b), torch.maximum(a, b)
        speed = super().speed_between(a, b)
        for peak in _INFLECTIONS:
            speed = torch.maximum(speed, self.wave_speed(torch.minimum(low.clamp_min(peak), high)))
        return speed

    def transport(self, u: Tensor) -> Tensor:
        return u * (1 - u) / _mobility(u).square()

    def entropy(self, u: Tensor) -> tuple[Tensor, Tensor]:
        angle = ((3 * u - 1) / math.sqrt(2)).atan()
        flux_integral = 2 * u / 3 + 2 / 9 * _mobility(u).log() - math.sqrt(2) / 9 * angle
        return u[0].square() / 2, u * self.flux(u)[0] - flux_integral


def _mobility(u: Tensor) -> Tensor:
    return u.square() + (1 - u).square() / 2
