"""The weak divergence, from a flux at any points straight to what a scheme's unknowns lose."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from dgav.space.constants import Constants
from dgav.space.element import Element, Indices
from dgav.space.subdivision import subdivision


class Divergence:
    """Gives J times the divergence at the nodes, or its integrals over the subcells.

    The flux is at the nodes, or at the points of a rule of some `exactness`.
    """

    def __init__(
        self, element: Element, make: Constants, subcells: bool, exactness: int | None = None
    ) -> None:
        factor, self._factors = element.factor, element.factors
        test, face_test = (
            subdivision(part).to_integrals if subcells else np.eye(len(part.mass))
            for part in (factor, element.line)
        )
        project = np.eye(len(test)) if exactness is None else factor.transfers(exactness)[1]
        from_faces = np.asarray(np.linalg.inv(face_test), np.float64)
        self.on_faces, self.from_faces = (
            make.on_faces(matrix, element.dimension) if subcells else lambda flux: flux
            for matrix in (face_test, from_faces)
        )
        """From a flux at the nodes of the faces to the form that a call takes, and back."""
        stiffness = np.linalg.solve(factor.mass, factor.derivative.mT @ factor.mass)
        lift = (
            np.einsum("npf,pq->nqf", factor.lift, from_faces)
            if factor.dimension > 1
            else factor.lift
        )
        along = test @ np.hstack([*(-stiffness @ project), lift.reshape(len(test), -1)])
        # A uniform flux has no divergence; take out what the matrices' own round-off would give it.
        segments = face_test.sum(1, keepdims=True) if factor.dimension > 1 else np.ones((1, 1))
        normals = -factor.shape.taper * factor.shape.inward
        uniform = np.vstack(
            [np.eye(factor.dimension).repeat(project.shape[1], 0), np.kron(segments, normals)]
        )
        along -= (along.astype(np.longdouble) @ uniform).astype(float) @ np.linalg.pinv(uniform)
        self._along = make.real(along)
        self._across = None if exactness is None and not subcells else make.real(test @ project)
        self._points = project.shape[1]
        if self._factors > 1:
            ends = lines(element)[1]
            self._ends = make.index(ends.reshape(len(ends), *[len(test)] * (len(ends) - 1), 2))

    def __call__(self, flux: Tensor, face_flux: Tensor) -> Tensor:
        """`flux` [d, ..., n, K] is along local coordinates. `face_flux` is outward, times face
        measure over cell measure, and has been through `on_faces`."""
        return reduce(torch.add, self.by_factor(flux, face_flux))

    def by_factor(self, flux: Tensor, face_flux: Tensor) -> list[Tensor]:
        """The part of each simplex of which the cell is a product: of each axis, or the whole."""
        on_faces, count = face_flux.flatten(-3, -2), self._factors
        if count == 1:
            return [self._along @ torch.cat([*flux, on_faces], -2)]
        parts = []
        for axis, part in enumerate(torch.unflatten(flux, -2, [self._points] * count)):
            for other in range(count):
                if other != axis and self._across is not None:
                    part = (self._across @ part.movedim(-2 - other, -2)).movedim(-2, -2 - other)
            line = torch.cat([part.movedim(-2 - axis, -2), on_faces[..., self._ends[axis], :]], -2)
            parts.append((self._along @ line).movedim(-2, -2 - axis).flatten(-1 - count, -2))
        return parts


def lines(element: Element) -> tuple[Indices, Indices]:
    """The nodes [d, lines, k + 1] along each axis, and their ends [d, lines, 2] in a flat trace.

    Axis a has the faces 2a and 2a + 1, at its high and its low end, which is an interval's order.
    """
    count, d, on_faces = element.degree + 1, element.dimension, element.face_nodes
    nodes = np.arange(count**d).reshape([count] * d)
    along = np.stack([np.moveaxis(nodes, -1 - axis, -1).reshape(-1, count) for axis in range(d)])
    entries = np.zeros((2 * d, count**d), np.int64)
    entries[np.arange(2 * d), on_faces] = np.arange(on_faces.size).reshape(on_faces.shape)
    return along, entries[np.arange(2 * d).reshape(d, 1, 2), along[..., [-1, 0]]]
