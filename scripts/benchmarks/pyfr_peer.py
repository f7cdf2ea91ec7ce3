"""Time an installed PyFR on the benchmark's mesh and data, with its own ways to take shocks."""

import configparser
import os
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np

from dgav.mesh import Mesh

START, END = 0.025, 0.1  # the stretch of riemann_2d_12 that is timed
STEP = 1e-3
PERIODIC_NAMES = {"left": "0_l", "right": "0_r", "bottom": "1_l", "top": "1_r"}
GMSH_TYPES = {"triangle": 2, "quadrilateral": 3}
FILTER, VISCOSITY = "Euler, entropy filter", "Navier-Stokes, viscosity"
SOLVERS = {
    FILTER: """
system = euler
shock-capturing = entropy-filter
""",
    # PyFR has artificial viscosity only in this solver, which also pays for the physical one.
    VISCOSITY: """
system = navier-stokes
shock-capturing = artificial-viscosity
[solver-artificial-viscosity]
max-artvisc = 0.005
s0 = 0.01
kappa = 5
""",
}


def pyfr_nanoseconds(executable: str, solver: str, mesh: Mesh, threads: int) -> float:
    """PyFR's own wall time for whole steps at degree 3, per node and stage."""
    with tempfile.TemporaryDirectory() as name:
        folder, variables = Path(name), os.environ | {"OMP_NUM_THREADS": str(threads)}
        (folder / "mesh.msh").write_text(_gmsh_text(mesh))
        (folder / "run.ini").write_text(_settings(solver))
        for arguments in ("import mesh.msh mesh.pyfrm", "run -b openmp mesh.pyfrm run.ini"):
            subprocess.run([executable, *arguments.split()], cwd=folder, env=variables, check=True)
        # Differences between files leave out the start-up.
        _, first, *_, last = sorted(folder.glob("*.pyfrs"))
        seconds, stages = np.subtract(_mark(last), _mark(first))
    return float(1e9 * seconds / stages / (mesh.shape.node_count(3) * len(mesh.cells)))


def _mark(path: Path) -> tuple[float, float]:
    """Seconds outside plugins, and right-hand sides evaluated, when a file was written."""
    stats = configparser.ConfigParser()
    with h5py.File(path) as file:
        stats.read_string(file["stats"][()].decode())
    clock = stats["solver-time-integrator"]
    in_plugins = sum(float(value) for key, value in clock.items() if key.startswith("plugin-wall"))
    return float(clock["wall-time"]) - in_plugins, float(clock["nfevals"])


def _gmsh_text(mesh: Mesh) -> str:
    names = [f'1 {tag} "periodic_{name}"' for tag, name in enumerate(PERIODIC_NAMES.values(), 1)]
    names.append('2 5 "fluid"')
    nodes = [f"{index} {x!r} {y!r} 0" for index, (x, y) in enumerate(mesh.vertices.tolist(), 1)]
    elements = [
        (1, 2, tag, tag, *mesh.cells[cell, mesh.shape.faces[face]] + 1)
        for tag, side in enumerate(PERIODIC_NAMES, 1)
        for cell, face in mesh.sides[side]
    ]
    elements += [(GMSH_TYPES[mesh.shape.name], 2, 5, 5, *corners) for corners in mesh.cells + 1]
    rows = [" ".join(map(str, (index, *element))) for index, element in enumerate(elements, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for section, body in (("PhysicalNames", names), ("Nodes", nodes), ("Elements", rows)):
        lines += [f"${section}", str(len(body)), *body, f"$End{section}"]
    return "\n".join([*lines, ""])


def _settings(solver: str) -> str:
    # Lobatto points are PyFR's fastest with the filter, since the faces' are among the cell's.
    # PyFR has no conditionals, but these are jumps to within round-off.
    east, north = "(0.5 + 0.5*tanh(1e9*x))", "(0.5 + 0.5*tanh(1e9*y))"
    return f"""
[backend]
precision = double
[constants]
gamma = 1.4
mu = 0
Pr = 0.72
[solver]
order = 3
{SOLVERS[solver]}
[solver-time-integrator]
formulation = std
scheme = rk45
controller = none
tstart = 0
tend = {END}
dt = {STEP}
[solver-interfaces]
riemann-solver = rusanov
ldg-beta = 0.5
ldg-tau = 0.1
[solver-interfaces-line]
flux-pts = gauss-legendre-lobatto
[solver-elements-tri]
soln-pts = alpha-opt
[solver-elements-quad]
soln-pts = gauss-legendre-lobatto
[soln-plugin-writer]
dt-out = {START}
basedir = .
basename = {{n:03d}}
async-timeout = 0
[soln-ics]
rho = 1 - 0.4687*{east}*{north} - 0.2*(1 - {east})*(1 - {north})
u = 0.7276*(1 - {east})*{north}
v = 0.7276*{east}*(1 - {north})
p = 1 - 0.6*{east}*{north}
"""
