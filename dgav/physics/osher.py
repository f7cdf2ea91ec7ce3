"""The entropy solution of a scalar Riemann problem, for any flux (Osher, 1984)."""

import torch
from torch import Tensor

from dgav.physics.law import Law

_VALUES = 2001  # between the two states, among which the solution is picked


def osher_solution(law: Law, left: float, right: float, distance: Tensor, time: float) -> Tensor:
    """Return the values at distances along x from a jump, which runs across that axis.

    Each is the value between the states at which f(u) - u x / t is least, or for a falling jump
    greatest. So it moves on to the next value where the slope of f's envelope passes x / t.
    """
    if time == 0:
        return torch.where(distance < 0, distance.new_tensor(left), right)
    u = torch.linspace(left, right, _VALUES, dtype=torch.float64)
    corners = _envelope(u.tolist(), law.flux(u[None])[0, 0].tolist())
    values = u[corners]
    slopes = law.flux(values[None])[0, 0].diff() / values.diff()
    return values[torch.searchsorted(slopes, (distance / time).contiguous())]


def _envelope(values: list[float], fluxes: list[float]) -> list[int]:
    """The points, from first to last, between which the slope of the flux only rises."""

    def slope(first: int, second: int) -> float:
        return (fluxes[second] - fluxes[first]) / (values[second] - values[first])

    corners = [0]
    for point in range(1, len(values)):
        while len(corners) > 1 and slope(corners[-1], point) <= slope(*corners[-2:]):
            corners.pop()
        corners.append(point)
    return corners
