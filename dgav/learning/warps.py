"""Structured meshes of a box, bent at random. The box's sides stay where they are."""

import numpy as np

from dgav.errors import InputError
from dgav.mesh import Mesh, deform
from dgav.mesh.shapes import Floats

WARPS = ("stretched", "curved")
_STEEPEST = 0.4  # the most by which a cell's width changes, as a fraction


def warped(mesh: Mesh, kind: str, rng: np.random.Generator) -> Mesh:
    """Grade the cells along each axis, or curve them; any other `kind` leaves the mesh alone."""
    if kind not in WARPS:
        return mesh
    if kind == "curved" and mesh.dimension == 1:
        raise InputError("environment.meshes has 'curved', which is for 2D problems.")
    low, high = np.transpose(mesh.bounds)
    sizes = _STEEPEST * rng.uniform(-1, 1, mesh.dimension) * (high - low) / (2 * np.pi)

    def move(points: Floats) -> Floats:
        waves = np.sin(2 * np.pi * (points.T - low) / (high - low))
        shift = sizes * (waves.prod(-1, keepdims=True) if kind == "curved" else waves)
        return np.asarray(points + shift.T)

    return deform(mesh, move, 2 if kind == "curved" else 1)
