"""The entropy solution of Burgers' equation u_t + (u^2 / 2)_x = 0, by the Lax-Oleinik formula.

Of the characteristics y + t u0(y) that reach x, the one that counts minimises
U(y) + t u0(y)^2 / 2, where U is the integral of u0. The data is replaced once by a polyline that
resolves its kinks and jumps; for a polyline the formula is evaluated exactly.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

TOLERANCE = 1e-7  # Of the polyline, as a fraction of the data's range.
FIRST_SEGMENTS = 1024
MAX_POINTS = 500_000


class BurgersSolution:
    """The solution for data on an interval, continued periodically or by two constants."""

    def __init__(
        self,
        initial: Callable[[Floats], Floats],
        interval: tuple[float, float],
        periodic: bool = True,
        outside: tuple[float, float] | None = None,
    ) -> None:
        """Sample the data. Unless periodic it is `outside` beyond the ends, or its end values."""
        self._periodic = periodic
        self._start, self._length = interval[0], interval[1] - interval[0]
        y, u = _polyline(initial, self._start, self._length)
        ends = (u[0], u[0]) if periodic else outside or (u[0], u[-1])
        # A segment of no width at each end opens into a fan if the data jumps up there.
        self._y = np.concatenate([[0], y, [self._length]])
        self._u = np.concatenate([ends[:1], u, ends[1:]])
        areas = np.diff(self._y) * (self._u[1:] + self._u[:-1]) / 2
        self._integral = np.concatenate([[0], np.cumsum(areas)])

    def __call__(self, x: ArrayLike, t: float) -> Floats:
        """Return the solution at points of any shape."""
        points = np.asarray(x, dtype=np.float64).ravel() - self._start
        reach = self._y + t * self._u
        if self._periodic:
            # Every image of each point that a characteristic from one period can reach.
            points = points % self._length
            shifts = np.arange(reach.min() // self._length - 1, reach.max() // self._length + 2)
            images = points + self._length * shifts[:, None]
            u, cost = (v.reshape(images.shape) for v in self._cheapest(images.ravel(), reach, t))
            cost -= self._integral[-1] * shifts[:, None]
        else:
            inner, inner_cost = self._cheapest(points, reach, t)
            ends = self._u[[0, -1], None]
            beyond = points - reach[[0, -1], None]
            end_cost = self._integral[[0, -1], None] + ends * beyond + t * ends**2 / 2
            cost = np.vstack([inner_cost, np.where(beyond * [[-1], [1]] >= 0, end_cost, np.inf)])
            u = np.vstack([inner, np.broadcast_to(ends, beyond.shape)])
        return np.reshape(u[cost.argmin(axis=0), np.arange(len(points))], np.shape(x))

    def _cheapest(self, points: Floats, reach: Floats, t: float) -> tuple[Floats, Floats]:
        """Return the value and cost of the best characteristic from the interval to each point."""
        best, lowest = np.zeros(len(points)), np.full(len(points), np.inf)
        # Minima lie where the characteristics have kept their order.
        ordered = np.concatenate([[False], reach[1:] >= reach[:-1], [False]])
        slack = 1e-14 * (self._length + max(abs(reach[0]), abs(reach[-1])))
        for first, last in np.flatnonzero(ordered[1:] != ordered[:-1]).reshape(-1, 2):
            hit = np.flatnonzero((points >= reach[first] - slack) & (points <= reach[last] + slack))
            x = points[hit]
            j = first + np.searchsorted(reach[first + 1 : last], x, side="right")
            width = np.maximum(reach[j + 1] - reach[j], 1e-300)
            u = self._u[j] + np.clip(x - reach[j], 0, width) / width * (self._u[j + 1] - self._u[j])
            integral = self._integral[j] + (x - t * u - self._y[j]) * (self._u[j] + u) / 2
            cost = integral + t * u**2 / 2
            better = cost < lowest[hit]
            best[hit[better]], lowest[hit[better]] = u[better], cost[better]
        return best, lowest


def _polyline(
    initial: Callable[[Floats], Floats], start: float, length: float
) -> tuple[Floats, Floats]:
    """Return distances from `start` and values, quartering segments until they fit the data."""
    margin = 1e-13 * max(length, abs(start))

    def sample(y: Floats) -> Floats:
        return initial(start + np.clip(y, margin, length - margin).ravel()).reshape(y.shape)

    points = [np.linspace(0, length, FIRST_SEGMENTS + 1)]
    values = [sample(points[0])]
    fractions = np.linspace(0, 1, 5)
    lefts, width, tolerance = points[0][:-1], length / FIRST_SEGMENTS, 0.0
    while len(lefts) and width > margin and sum(map(len, points)) < MAX_POINTS:
        y = lefts[:, None] + width * fractions
        u = sample(y)
        tolerance = max(tolerance, TOLERANCE * np.ptp(u), 1e-14 * np.abs(u).max())
        chord = u[:, :1] + (u[:, -1:] - u[:, :1]) * fractions
        rough = np.abs(u - chord).max(axis=1) > tolerance
        points.append(y[rough, 1:-1].ravel())
        values.append(u[rough, 1:-1].ravel())
        lefts, width = y[rough, :-1].ravel(), width / 4
    order = np.argsort(np.concatenate(points), kind="stable")
    return np.concatenate(points)[order], np.concatenate(values)[order]
