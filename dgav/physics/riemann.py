"""The exact solution of the Riemann problem for an ideal gas.

The star pressure p solves f_left(p) + f_right(p) + v_right - v_left = 0, where each f is the
change of velocity across one outer wave. The sum increases with p and is concave.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class _Gas:
    """The state left of a left-facing wave. The right wave is treated as its mirror image."""

    density: float
    velocity: float
    pressure: float
    gamma: float

    @property
    def sound(self) -> float:
        return math.sqrt(self.gamma * self.pressure / self.density)

    def mass_flux(self, star_pressure: float) -> float:
        """Return the mass that crosses a shock to this pressure, per unit area and time."""
        mean = ((self.gamma + 1) * star_pressure + (self.gamma - 1) * self.pressure) / 2
        return math.sqrt(self.density * mean)

    def behind(self, star_pressure: float) -> tuple[float, float]:
        """Return the velocity behind the wave, and its derivative by the logarithm of pressure."""
        gamma = self.gamma
        if star_pressure > self.pressure:
            mass_flux = self.mass_flux(star_pressure)
            drop = (star_pressure - self.pressure) / mass_flux
            slope = (1 - (gamma + 1) * self.density * drop / (4 * mass_flux)) / mass_flux
            return self.velocity - drop, -star_pressure * slope
        sound = self.sound * (star_pressure / self.pressure) ** ((gamma - 1) / (2 * gamma))
        return self.velocity + 2 * (self.sound - sound) / (gamma - 1), -sound / gamma

    def sample(self, speed: NDArray[np.float64], star_pressure: float) -> NDArray[np.float64]:
        """Return density, velocity and pressure along rays x / t left of the contact."""
        gamma, star_velocity = self.gamma, self.behind(star_pressure)[0]
        if star_pressure > self.pressure:
            mass_flux = self.mass_flux(star_pressure)
            shock = self.velocity - mass_flux / self.density
            star = (mass_flux / (star_velocity - shock), star_velocity, star_pressure)
            ahead = (self.density, self.velocity, self.pressure)
            return np.stack(
                [np.where(speed < shock, *pair) for pair in zip(ahead, star, strict=True)]
            )
        # The speed of sound over its value ahead, which falls linearly through the fan.
        ratio = (2 + (gamma - 1) * (self.velocity - speed) / self.sound) / (gamma + 1)
        ratio = np.clip(ratio, (star_pressure / self.pressure) ** ((gamma - 1) / (2 * gamma)), 1)
        density = self.density * ratio ** (2 / (gamma - 1))
        velocity = self.velocity + 2 * self.sound * (1 - ratio) / (gamma - 1)
        return np.stack([density, velocity, self.pressure * ratio ** (2 * gamma / (gamma - 1))])


class RiemannSolution:
    """The flow from two states (density, velocity, pressure) that meet at x = 0 when t = 0.

    `pressure` and `velocity` are those between the outer waves. Where the states part so fast
    that a vacuum opens, the pressure is 0 and the velocity is that of the vacuum's middle.
    """

    def __init__(self, left: Sequence[float], right: Sequence[float], gamma: float = 1.4) -> None:
        """Solve for the star state."""
        self._left = _Gas(float(left[0]), float(left[1]), float(left[2]), gamma)
        self._right = _Gas(float(right[0]), -float(right[1]), float(right[2]), gamma)
        self.pressure = _star_pressure(self._left, self._right)
        self.velocity = (
            self._left.behind(self.pressure)[0] - self._right.behind(self.pressure)[0]
        ) / 2

    def __call__(self, x: ArrayLike, t: ArrayLike) -> NDArray[np.float64]:
        """Return density, velocity and pressure [3, ...]; `x` and `t` broadcast."""
        speed = self._speed(x, t)
        left = self._left.sample(speed, self.pressure)
        right = self._right.sample(-speed, self.pressure)
        right[1] *= -1
        return np.where(speed < self.velocity, left, right)

    def left_of_contact(self, x: ArrayLike, t: ArrayLike) -> NDArray[np.bool_]:
        """Tell where the gas came from the left, which fixes anything it carries along."""
        return self._speed(x, t) < self.velocity

    @staticmethod
    def _speed(x: ArrayLike, t: ArrayLike) -> NDArray[np.float64]:
        # At t = 0 every point is on a ray faster than any wave.
        time = np.maximum(np.asarray(t, dtype=np.float64), 1e-150)
        return np.asarray(np.asarray(x, dtype=np.float64) / time)


def _star_pressure(left: _Gas, right: _Gas) -> float:
    gamma = left.gamma
    exponent = (gamma - 1) / (2 * gamma)
    closing = left.sound + right.sound + (gamma - 1) / 2 * (left.velocity + right.velocity)
    if closing <= 0:
        return 0.0
    pressure = min(left.pressure, right.pressure)
    if left.behind(pressure)[0] + right.behind(pressure)[0] <= 0:
        # Two rarefactions, for which there is a closed form.
        weight = sum(gas.sound / gas.pressure**exponent for gas in (left, right))
        return min(pressure, math.pow(closing / weight, 1 / exponent))
    # From below, Newton's method climbs a concave function without overshooting.
    while True:
        (left_velocity, left_slope), (right_velocity, right_slope) = (
            gas.behind(pressure) for gas in (left, right)
        )
        step = -(left_velocity + right_velocity) / (left_slope + right_slope)
        pressure *= 1 + step
        if not step > 1e-12:
            return pressure
