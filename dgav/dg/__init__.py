"""The nodal discontinuous Galerkin method on simplices."""

from dgav.dg.boundary import BOUNDARY_KINDS, Boundary, BoundaryData, FaceKind
from dgav.dg.element import Element, reference_element
from dgav.dg.grid import Cells, Grid
from dgav.dg.method import MAX_DEGREE, Method
from dgav.dg.scheme import Scheme, Sensor, Snapshot
from dgav.dg.solver import Solver, State
from dgav.dg.space import Space

__all__ = [
    "BOUNDARY_KINDS",
    "MAX_DEGREE",
    "Boundary",
    "BoundaryData",
    "Cells",
    "Element",
    "FaceKind",
    "Grid",
    "Method",
    "Scheme",
    "Sensor",
    "Snapshot",
    "Solver",
    "Space",
    "State",
    "reference_element",
]
