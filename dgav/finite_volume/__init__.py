"""Classical finite volumes for the 1D Euler equations: a rival to beat, and a cheap truth."""

from dgav.finite_volume.muscl import FINER, fine_means, muscl
from dgav.finite_volume.weno import weno5

__all__ = ["FINER", "fine_means", "muscl", "weno5"]
