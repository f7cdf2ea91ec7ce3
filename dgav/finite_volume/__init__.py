"""Classical finite volumes for the Euler equations in a box: rivals to beat, and a cheap truth."""

from dgav.finite_volume.muscl import FINER, fine_means, muscl
from dgav.finite_volume.wave_propagation import wave_propagation
from dgav.finite_volume.weno import weno5

__all__ = ["FINER", "fine_means", "muscl", "wave_propagation", "weno5"]
