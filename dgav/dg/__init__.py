"""The nodal discontinuous Galerkin method."""

from dgav.dg.boundary import (
    BOUNDARY_KINDS,
    Boundary,
    BoundaryData,
    Face,
    FaceKind,
    register_boundary,
)
from dgav.dg.element import Element, reference_element
from dgav.dg.grid import Cells, Grid
from dgav.dg.method import MAX_DEGREE, Method
from dgav.dg.scheme import Scheme, Sensor, Snapshot
from dgav.dg.solver import Solver, State
from dgav.dg.space import Space
from dgav.dg.subcells.profile import Subcells
from dgav.dg.subcells.scheme import BlendedScheme

__all__ = [
    "BOUNDARY_KINDS",
    "MAX_DEGREE",
    "BlendedScheme",
    "Boundary",
    "BoundaryData",
    "Cells",
    "Element",
    "Face",
    "FaceKind",
    "Grid",
    "Method",
    "Scheme",
    "Sensor",
    "Snapshot",
    "Solver",
    "Space",
    "State",
    "Subcells",
    "reference_element",
    "register_boundary",
]
