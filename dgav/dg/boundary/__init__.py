"""Boundary conditions, as states that stand in for the missing neighbour."""

from dgav.dg.boundary import open_sides  # noqa: F401  (registers its kinds)
from dgav.dg.boundary.basic import GIVEN_FLUX
from dgav.dg.boundary.data import Boundary, BoundaryData
from dgav.dg.boundary.faces import Faces
from dgav.dg.boundary.kinds import BOUNDARY_KINDS, Face, FaceKind, register_boundary

__all__ = [
    "BOUNDARY_KINDS",
    "GIVEN_FLUX",
    "Boundary",
    "BoundaryData",
    "Face",
    "FaceKind",
    "Faces",
    "register_boundary",
]
