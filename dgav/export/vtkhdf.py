"""A trajectory as transient VTKHDF with high-order Lagrange cells, for ParaView.

Each cell has its own points, so jumps survive. The mesh is stored once, and every frame refers to
it. Values are resampled to VTK's equispaced nodes, which changes no polynomial and no curve.
"""

import logging
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import torch
from numpy.typing import NDArray

from dgav.dg import Subcells
from dgav.errors import InputError
from dgav.files import replacing
from dgav.mesh import INTERVAL, QUADRILATERAL, TRIANGLE, Shape
from dgav.mesh.curves import listed_lattice
from dgav.storage.trajectory import Trajectory, load_trajectory

LAGRANGE_CELL = {INTERVAL: 68, TRIANGLE: 69, QUADRILATERAL: 70}  # VTK's numbers
Fields = dict[str, NDArray[np.float64]]

log = logging.getLogger(__name__)


def export_vtkhdf(run: Path, output: Path | None = None) -> Path:
    """Write `trajectory.vtkhdf` into the folder `output`, by default beside the trajectory."""
    trajectory = load_trajectory(run)
    path = (output or trajectory.path.parent) / "trajectory.vtkhdf"
    mesh, order = trajectory.mesh, max(trajectory.degree, trajectory.mesh.order)
    barycentric = mesh.shape.barycentric(lagrange_nodes(mesh.shape, order) / order)
    points = mesh.points(barycentric).T  # [K, n, d]
    frames, count = len(trajectory.time), points[..., 0].size
    fields = _field_reader(trajectory, barycentric)
    with replacing(path) as scratch, h5py.File(scratch, "x", locking=False) as file:
        root = file.create_group("VTKHDF")
        _write_mesh(root, mesh.shape, points)
        _write_steps(root, trajectory.time)
        for frame in range(frames):
            for name, values in fields(frame).items():
                if frame == 0:
                    root.create_dataset(f"PointData/{name}", (frames * count,), "f8")
                    root[f"Steps/PointDataOffsets/{name}"] = count * np.arange(frames)
                root[f"PointData/{name}"][frame * count : (frame + 1) * count] = values.ravel()
    return path


def lagrange_nodes(shape: Shape, order: int) -> NDArray[np.int64]:
    """Return `order` times the local coordinates of the nodes, in VTK's order.

    Corners come first, then the edges, then the interior. Only on a triangle is that Gmsh's order.
    """
    if shape == TRIANGLE:
        return listed_lattice(shape, order)
    lattice = shape.lattice(order)
    inner = (lattice > 0) & (lattice < order)
    sides = [] if shape == INTERVAL else [(1, 0), (0, order), (1, order), (0, 0)]
    edges = [lattice[(lattice[:, axis] == end) & inner[:, 1 - axis]] for axis, end in sides]
    return np.concatenate([order * shape.corners, *edges, lattice[inner.all(axis=1)]])


def _field_reader(
    trajectory: Trajectory, barycentric: NDArray[np.float64]
) -> Callable[[int], Fields]:
    """Conserved and primitive variables and the viscosity of a frame, each [K, points]."""
    try:
        law = trajectory.problem().law
    except InputError as error:  # a user's law need not be loaded just to look at its run
        log.warning("Exporting no primitive variables. %s", error)
        law = None

    def fields(frame: int) -> Fields:
        space, solution = trajectory.space, trajectory.solution(frame)
        u, named = space.in_cells(solution, barycentric), {}
        if law:  # between nodes a polynomial of conserved variables can lose positivity
            primitive = (
                law.to_primitive(u)
                if isinstance(solution, Subcells)
                else space.in_cells(law.to_primitive(solution), barycentric)
            )
            named = dict(zip(law.primitives, primitive, strict=True))
        named |= zip(trajectory.variables, u, strict=True)
        viscosity = torch.from_numpy(trajectory.viscosity[frame].T)
        named["viscosity"] = space.in_cells(viscosity, barycentric)
        return {name: values.numpy().T for name, values in named.items()}

    return fields


def _write_mesh(root: h5py.Group, shape: Shape, points: NDArray[np.float64]) -> None:
    cells, nodes, dimension = points.shape
    root.attrs["Version"] = (2, 0)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")  # VTK reads fixed-length ASCII only
    root["Points"] = np.pad(points.reshape(-1, dimension), [(0, 0), (0, 3 - dimension)])
    root["Connectivity"] = np.arange(cells * nodes)
    root["Offsets"] = nodes * np.arange(cells + 1)
    root["Types"] = np.full(cells, LAGRANGE_CELL[shape], dtype=np.uint8)
    root["NumberOfCells"] = [cells]
    root["NumberOfPoints"] = root["NumberOfConnectivityIds"] = [cells * nodes]


def _write_steps(root: h5py.Group, times: NDArray[np.float64]) -> None:
    steps = root.create_group("Steps")
    steps.attrs["NSteps"] = len(times)
    steps["Values"] = times
    steps["NumberOfParts"] = np.ones(len(times), dtype=np.int64)
    for name in ("PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets"):
        steps[name] = np.zeros(len(times), dtype=np.int64)
