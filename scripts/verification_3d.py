#!/usr/bin/env python
"""Print the 3D figures of docs/gallery.md, and exit with 1 if one misses its right value.

.venv/bin/python scripts/verification_3d.py [--only CASE ...] [--cells N] [--pictures FOLDER]

The vortices need --published, a folder of the curves that docs/gallery.md names. The sphere needs
--mesh, made from examples/sphere.geo, and the explosion --pyclaw for its ratio.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import torch
from benchmarks.pyclaw_peer import pyclaw_runs
from benchmarks.timing import executable
from matplotlib.axes import Axes
from torch import Tensor
from verification import EXAMPLES, Figure, manufactured_error, report, sphere_of_revolution

import dgav
from dgav.capture import LearnedCapturing
from dgav.display.style import FIELD_COLOURS, GREY, add_colour_bar
from dgav.evaluation.bins import bin_means, true_means
from dgav.finite_volume.grid import gauss_means
from dgav.march.integrals import Integrals
from dgav.mesh import MeshSpec
from dgav.mesh.shapes import Floats
from dgav.simulation import Simulation


def explosion_problem(across: str, dimension: int, **keys: object) -> dgav.Problem:
    """Toro's explosion between mirrors, round in the coordinates `across`."""
    inside = f"{' + '.join(f'{axis}^2' for axis in across)} < 0.4^2"
    initial = {"rho": f"where({inside}, 1, 0.125)", "p": f"where({inside}, 1, 0.1)"}
    initial |= {f"v{axis}": "0" for axis in "xyz"[:dimension]}
    box = {"flux": "euler", "domain": [[0, 1]] * dimension, "final_time": 0.25, "boundary": "wall"}
    return dgav.load_problem(box | {"initial": initial} | keys)


def binned_density(problem: dgav.Problem, cells: list[int], options: argparse.Namespace) -> Tensor:
    """Solve, and average the density over one bin for each unknown."""
    mesh = MeshSpec(cells=cells, shape="quadrilateral" if len(cells) == 2 else None)
    compiled = "true" if len(cells) == 3 else "auto"  # all in 3D share their kernels
    solution = dgav.solve(problem, mesh=mesh, method=dgav.Method(options.degree, compile=compiled))
    bins = [count * (options.degree + 1) for count in cells]
    return bin_means(solution.simulation, solution.states[-1], bins)[0]


def plane(axes: Axes, options: argparse.Namespace) -> Iterator[Figure]:
    """A cylindrical explosion along each axis, beside the 2D run."""
    cells, flat = options.cells or 12, explosion_problem("xy", 2)
    truth = true_means(flat, cells * (options.degree + 1))[0, 0]
    in_2d, turned = binned_density(flat, [cells] * 2, options), []
    for axis in range(3):
        counts = [1 if other == axis else cells for other in range(3)]
        problem = explosion_problem("xyz".replace("xyz"[axis], ""), 3)
        turned.append(binned_density(problem, counts, options).mean(axis))
    yield Figure("largest difference between the axes", np.ptp(turned, axis=0).max(), high=1e-9)
    error, error_2d = (float((density - truth).abs().mean()) for density in (turned[2], in_2d))
    yield Figure("error", error)
    yield Figure("over the 2D run's", error / error_2d, 0.9, 1.1)
    x = (np.arange(len(truth)) + 0.5) / len(truth)
    axes.plot(x, truth[0], color=GREY, lw=0.8, label="reference")
    axes.plot(x, in_2d[0], "x", x, turned[2][0], ".")
    axes.legend(["reference", "2D", "3D"])
    axes.set(xlabel="radius", ylabel="density")


def manufactured(axes: Axes, options: argparse.Namespace) -> Iterator[Figure]:
    """In a small box. An order far above k + 1 means that the coarse mesh has troubled cells."""
    for (mu, law), degree in product(((0, "Euler"), (0.002, "Navier-Stokes")), (2, 3)):
        counts = (6, 9) if (law, degree) == ("Euler", 2) else (3, 6)
        errors = [
            manufactured_error(
                mu, "hexahedron", degree, n, 0.005, size=0.08, compile=options.compile
            )
            for n in counts
        ]
        axes.loglog(counts, errors, "o--" if mu else "s-", label=f"{law}, k = {degree}")
        order = math.log(errors[0] / errors[1], counts[1] / counts[0])
        yield Figure(f"{law}, k = {degree}: order", order, degree + 0.5, degree + 1.5)
    axes.set(xlabel="cells a direction", ylabel="L2 error")
    axes.legend(fontsize=6)


def sedov(axes: Axes, options: argparse.Namespace) -> Iterator[Figure]:
    solution = dgav.solve("sedov_3d", mesh=options.cells, method=dgav.Method(options.degree))
    energy = 8 * (solution.space.weights * solution.u[:, -1]).sum((1, 2))
    yield Figure("energy at the start", float(energy[0]), 0.99 * 0.851072, 1.01 * 0.851072)
    yield Figure("its change", abs(float(energy[1] / energy[0]) - 1), high=1e-12)
    r, rays = np.linspace(1e-3, 1.199, 1199), np.array(list(product((0, 1), repeat=3))[1:])
    for count, name in enumerate(("axes", "face diagonals", "space diagonal"), 1):
        lines = [r[:, None] * ray / math.sqrt(count) for ray in rays[rays.sum(1) == count]]
        densities = [solution.evaluate(line)[0].numpy() for line in lines]
        radii = [r[density > (1 + density.max()) / 2].max() for density in densities]
        worst = max(radii, key=lambda radius: abs(radius - 1))
        yield Figure(f"the shock's radius along the {name}", worst, 0.98, 1.02)
        axes.plot(r, densities[0], label=name)
    yield Figure("steps", solution.states[-1].steps)
    axes.axvline(1, color=GREY, lw=0.8, label="exact shock")
    axes.set(xlabel="radius", ylabel="density")
    axes.legend()


def explosion(axes: Axes, options: argparse.Namespace) -> Iterator[Figure]:
    """A spherical explosion, against a fine run along its radius."""
    cells, problem = options.cells or 8, explosion_problem("xyz", 3)
    radial = explosion_problem("x", 1, geometry="spherical", domain=[[0, 1.75]])
    r, bins = np.linspace(0, 1.75, 14001), cells * (options.degree + 1)
    profile = dgav.solve(radial, mesh=350).evaluate(r)[0].numpy()

    def spun(x: Tensor, _: float) -> Tensor:
        return torch.from_numpy(np.interp(x.norm(dim=0).numpy(), r, profile))[None]

    truth = gauss_means(spun, 0.0, problem.domain, [bins] * 3, 5)[0]
    densities = {"dgav": binned_density(problem, [cells] * 3, options)}
    yield Figure("error", error := float((densities["dgav"] - truth).abs().mean()))
    if options.pyclaw:
        densities["PyClaw"] = pyclaw_runs(options.pyclaw, problem, [bins])[0].density
        yield Figure("PyClaw's", theirs := float((densities["PyClaw"] - truth).abs().mean()))
        yield Figure("ours over PyClaw's", error / theirs, high=0.6)
    centres = gauss_means(lambda x, _: x, 0.0, problem.domain, [bins] * 3, 1).norm(dim=0).flatten()
    for name, density in reversed(densities.items()):
        axes.plot(centres, density.flatten(), ".", ms=0.5, label=name)
    axes.plot(r, profile, color=GREY, lw=0.8, label="1D, spherical")
    axes.set(xlabel="radius", ylabel="density of every bin", xlim=(0, 1))
    axes.legend(markerscale=10)


def history(name: str, times: Floats, options: argparse.Namespace) -> dict[str, Floats]:
    """The columns of a vortex's `integrals.csv`, and its `mach` number on x = 0 at t = 2.5."""
    problem = dgav.load_problem(name)
    mesh = problem.build_mesh(replace(problem.mesh, cells=options.cells or problem.mesh.cells))
    viscosity = LearnedCapturing(options.model)
    simulation = Simulation(problem, mesh, dgav.Method(options.degree), viscosity)
    integrals, state, rows = Integrals(simulation), simulation.initial_state(), []
    line = np.linspace(1e-6, math.pi - 1e-6, 200)
    mirror = np.stack([np.full((200, 200), 1e-6), *np.meshgrid(line, line)])
    for time in times:
        state = simulation.advance(state, float(time))
        rows.append([time, *integrals(state).tolist()])
        energy = rows[-1][1 + integrals.names.index("kinetic_energy")]
        print(f"t = {time:.2f}: kinetic energy {energy:.7f}", file=sys.stderr)
        if math.isclose(time, 2.5):
            rho, *velocity, p = problem.law.to_primitive(simulation.sample(state, mirror)).numpy()
            mach = np.linalg.norm(velocity, axis=0) * np.sqrt(rho / (problem.law.gamma * p))
    return dict(zip(("t", *integrals.names), np.transpose(rows), strict=True), mach=mach)


def distance(curve: Floats, reference: Floats) -> float:
    """The mean difference of two curves [2, n] at t = 0.5, 1, ..., 20, over the second's mean."""
    found, right = (np.interp(np.arange(1, 41) / 2, *each) for each in (curve, reference))
    return float(np.abs(found - right).mean() / right.mean())


def supersonic_vortex(axes: Axes, options: argparse.Namespace) -> Iterator[Figure]:
    def published(name: str) -> Floats:
        rows = np.loadtxt(options.published / f"{name}.txt", delimiter=",", skiprows=1)
        return rows[rows[:, 0].argsort()].T

    names = "solenoidal_dissipation", "kinetic_energy"
    curves = {name: (published(name), published(f"{name}_64_flexi")) for name in names}
    ours = history("taylor_green_supersonic", np.linspace(0, 20, 81), options)
    for name, (reference, flexi) in curves.items():
        found, words = np.stack([ours["t"], ours[name]]), name.replace("_", " ")
        yield Figure(f"{words}: FLEXI's distance at 64^3", bound := distance(flexi, reference))
        yield Figure(f"{words}: distance", distance(found, reference), high=bound)
    unknowns, figure = 2 * (options.cells or 8) * (options.degree + 1), axes.figure
    axes.remove()
    figure.set_size_inches(10, 2.9)
    mirror, *panels = figure.subplots(1, 3, width_ratios=(3, 4, 4))
    image = mirror.imshow(ours["mach"], FIELD_COLOURS, origin="lower", extent=(0, math.pi) * 2)
    mirror.set(title="Mach number, t = 2.5", xlabel="y", ylabel="z")
    add_colour_bar(mirror, image)
    for panel, (name, (reference, flexi)) in zip(panels, curves.items(), strict=True):
        panel.plot(*reference, color=GREY, lw=0.8, label="reference, 2048³")
        panel.plot(ours["t"], ours[name], label=f"dgav, {unknowns}³")
        panel.plot(*flexi, "--", label="FLEXI, 64³")
        panel.set(title=name.replace("_", " "), xlabel="t", xlim=(0, 20), ylim=(0, None))
    panels[1].legend()


def vortex(axes: Axes, options: argparse.Namespace) -> Iterator[Figure]:
    """It ends soon after the peak."""
    times, _, spectral, _ = np.loadtxt(options.published / "spectral_Re1600_512.gdiag").T
    ours = history("taylor_green", np.linspace(0, 10.5, 106), options)
    loss = -np.gradient(ours["kinetic_energy"], ours["t"])
    peak = spectral.max()
    yield Figure("peak of the loss of kinetic energy", loss.max(), 0.95 * peak, 1.05 * peak)
    yield Figure("its time", ours["t"][loss.argmax()])
    axes.plot(times, spectral, color=GREY, lw=0.8, label="spectral, 512³")
    axes.plot(ours["t"], loss, label="dgav")
    axes.set(xlabel="t", ylabel="rate of loss of kinetic energy", xlim=(0, 12))
    axes.legend()


def sphere(axes: Axes, options: argparse.Namespace) -> Iterator[Figure]:
    """The drag of a sphere's front half at Mach 3, on tetrahedra and as a body of revolution."""
    problem = dgav.load_problem(EXAMPLES / "sphere.yaml", {"mesh.path": str(options.mesh)})
    solid = dgav.solve(problem, method=dgav.Method(options.degree), frames=5)
    revolved = sphere_of_revolution()
    drag = float(revolved.forces("bottom")[0, 0])
    yield Figure("hexahedra", len(solid.space.mesh.cells))
    for frame in (-2, -1):
        ratio = 4 * float(solid.forces("sphere", frame)[0, 0]) / drag
        yield Figure(f"drag at t = {solid.time[frame]:g}, over the 2D run's", ratio, 0.97, 1.03)
    surface, line = solid.surface("sphere"), revolved.surface("bottom")
    axes.plot(surface.points[0], surface.pressure, ".", ms=1, label="3D")
    axes.plot(line.points[0], line.pressure, ".", ms=2, color=GREY, label="axisymmetric")
    axes.set(xlabel="x", ylabel="pressure on the sphere")
    axes.legend()


CASES = (plane, manufactured, explosion, sedov, supersonic_vortex, sphere, vortex)  # cheapest first


def main() -> int:
    cases = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--cells", type=int, help="a direction, in place of each case's own")
    parser.add_argument("--degree", type=int, default=3)
    parser.add_argument("--compile", default="false", help="of the manufactured flows")
    parser.add_argument("--model", default="default", help="of the vortices")
    parser.add_argument("--published", type=Path, help="the folder of the vortices' curves")
    parser.add_argument("--mesh", type=Path, help="of the sphere")
    parser.add_argument("--pyclaw", type=executable, help="a Python that has Clawpack")
    parser.add_argument("--pictures", type=Path, default=Path("outputs"))
    options = parser.parse_args()
    for name, key in (
        ("supersonic_vortex", "published"),
        ("vortex", "published"),
        ("sphere", "mesh"),
    ):
        if name in options.only and not getattr(options, key):
            parser.error(f"{name} needs --{key}")
    with torch.no_grad():
        return report([cases[name] for name in options.only], options, suffix="_3d")


if __name__ == "__main__":
    sys.exit(main())
