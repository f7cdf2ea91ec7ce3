"""An interval of degree k cut into n = k + 1 equal subcells, numbered from left to right."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from dgav.dg.element import Array, Element, reference_element

_PANELS = 6  # of two Gauss points each: enough to average a jump to a few percent of it


@dataclass(frozen=True)
class Subdivision:
    """The matrices between subcell means and nodal values. A place in the cell is from 0 to 1."""

    count: int

    @property
    def element(self) -> Element:
        """The polynomials that the means fix."""
        return reference_element(1, self.count - 1)

    @property
    def nodes(self) -> Array:
        """The places of the nodes, [n]."""
        return self.element.barycentric[:, 1]

    @cached_property
    def to_means(self) -> Array:
        """From nodal values to subcell means, [n, n]."""
        points, weights = self.element.quadrature
        places = (np.arange(self.count)[:, None] + points[:, 1]) / self.count
        return np.stack([weights @ self._interpolation(row) for row in places])

    @cached_property
    def to_nodes(self) -> Array:
        """From subcell means to nodal values, [n, n]."""
        return np.asarray(np.linalg.inv(self.to_means), np.float64)

    @cached_property
    def overlaps(self) -> Array:
        """From subcell means to the means over intervals as long as the nodes' weights, [n, n]."""
        weights = self.element.mass.sum(0)
        ends, edges = np.append(0, weights.cumsum()), np.linspace(0, 1, self.count + 1)
        shared = np.minimum.outer(ends[1:], edges[1:]) - np.maximum.outer(ends[:-1], edges[:-1])
        return np.asarray(np.where(shared > 1e-12, shared, 0) / weights[:, None])

    def polynomial(self, places: Array) -> Array:
        """From subcell means to the polynomial's values, [places, n]."""
        return self._interpolation(places) @ self.to_nodes

    def locate(self, places: Array) -> tuple[NDArray[np.int64], Array]:
        """The subcell of each place, and the distance from its centre in subcell widths."""
        index = np.floor(places * self.count).astype(np.int64).clip(0, self.count - 1)
        return index, places * self.count - index - 0.5

    def averaging_points(self, panels: int = _PANELS) -> Array:
        """Barycentric points [n * 2 panels, 2] whose plain means, by subcell, are its means."""
        pieces = self.count * panels
        places = (np.arange(pieces)[:, None] + 0.5 + np.array([-0.5, 0.5]) / 3**0.5) / pieces
        return _barycentric(places.ravel())

    def _interpolation(self, places: Array) -> Array:
        return self.element.interpolation(_barycentric(places))


@cache
def subdivision(count: int) -> Subdivision:
    """The shared subdivision into `count` subcells."""
    return Subdivision(count)


def _barycentric(places: Array) -> Array:
    return np.stack([1 - places, places], 1)
