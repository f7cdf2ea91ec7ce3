#!/usr/bin/env python
"""Print how a model fares on standard 2D flows, on both shapes of cell, and draw each flow.

.venv/bin/python scripts/flows_2d.py --model default --only cylinder sedov --pictures FOLDER
"""

import argparse
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import geometry
import numpy as np
import torch

import dgav
from dgav.display.runs import plot_solution
from dgav.errors import BlowUpError, InputError
from dgav.evaluation import exact_solution
from dgav.evaluation.bins import bin_means
from dgav.evaluation.blind import draw_problem
from dgav.finite_volume.grid import coarsened, gauss_means
from dgav.mesh import Mesh, MeshSpec, deform
from dgav.problems import Problem

PITOT_PRESSURE = 21.068  # behind a normal shock at Mach 4, over the free stream's pressure
LEAST_RATIO = 0.01  # a problem with no overshoot at all would make the geometric mean zero

CYLINDER = {
    "flux": "euler",
    "domain": [[0, 1], ["-pi/2", "pi/2"]],  # from the wall outward, and the angle, until it is bent
    "final_time": 6,
    "initial": {"rho": 1.4, "vx": 4, "vy": 0, "p": 1},
    "boundary": {"left": "wall", "right": "dirichlet", "default": "neumann"},
}
DUCT = {  # a Mach 6 shock
    "flux": "euler",
    "domain": [[0, 60], [0, 6]],
    "final_time": 8,
    "initial": {
        "rho": "where(x < 3, 1.4 * 216/41, 1.4)",
        "vx": "where(x < 3, 175/36, 0)",
        "vy": 0,
        "p": "where(x < 3, 251/6, 1)",
    },
    "boundary": {"left": "dirichlet", "right": "dirichlet", "default": "wall"},
}
NOZZLE = {
    "rho": "where(abs(y) < 0.05, 5, 0.5)",
    "vx": "where(abs(y) < 0.05, 800, 0)",
    "vy": 0,
    "p": 0.4127,
}
JET = {
    "flux": {"name": "euler", "gamma": 5 / 3},
    "domain": [[0, 1], [-0.25, 0.25]],
    "final_time": 0.001,
    "initial": {"rho": 0.5, "vx": 0, "vy": 0, "p": 0.4127},
    "boundary": {"left": {"dirichlet": NOZZLE}, "default": "neumann"},
}


@dataclass(frozen=True)
class Trial:
    """One check on one shape of cell."""

    shape: str
    options: argparse.Namespace
    runs: list[dgav.Solution] = field(default_factory=list)

    def problem(self, keys: str | Mapping[str, Any]) -> Problem:
        final_time = self.options.time * dgav.load_problem(keys).final_time
        return dgav.load_problem(keys, {"final_time": final_time})

    def count(self, cells: int) -> int:
        return max(2, round(self.options.scale * cells))

    def spec(self, *cells: int, kind: str = "structured") -> MeshSpec:
        return MeshSpec(kind, [self.count(count) for count in cells], shape=self.shape)

    def solve(
        self,
        problem: Problem,
        mesh: Mesh | MeshSpec,
        degree: int | None = None,
        baseline: str | None = None,
        frames: int = 1,
    ) -> dgav.Solution:
        """Run the model, or a baseline. The picture that stays is of the model's last run."""
        method = dgav.Method(degree or self.options.degree, compile=self.options.compile)
        viscosity = baseline or self.options.model
        solution = dgav.solve(problem, mesh=mesh, method=method, viscosity=viscosity, frames=frames)
        if not baseline:
            self.runs[:] = [solution]
        return solution


def primitives(solution: dgav.Solution, x: Any, y: Any, frame: int = -1) -> np.ndarray:
    """The primitive variables on a grid of points, [m, len(x), len(y)]."""
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    values = solution.simulation.problem.law.to_primitive(solution.evaluate(points, frame))
    return values.numpy().reshape(-1, *points.shape[:2])


def fronts(solution: dgav.Solution, x: np.ndarray, y: Any, pressure: float) -> np.ndarray:
    """At each y, the first of the x at which the pressure exceeds a level; NaN if there is none."""
    above = primitives(solution, x, y)[-1] > pressure
    return np.where(above.any(axis=0), x[above.argmax(axis=0)], np.nan)


def least(solution: dgav.Solution) -> str:
    values = solution.simulation.problem.law.to_primitive(solution.states[-1].u)
    return f"least density {float(values[0].min()):.3g}, pressure {float(values[-1].min()):.3g}"


def density_error(solution: dgav.Solution, truth: Any) -> float:
    return solution.space.error_norm(solution.states[-1].solution, truth, solution.time[-1], 2)


def random_problems(trial: Trial) -> Iterator[tuple[Problem, MeshSpec]]:
    """Shock tubes on shaken meshes, and turned plateaus that are advected, in turn."""
    rng = np.random.default_rng(trial.options.seed)
    for number in range(trial.options.count):
        if number % 2 == 0:
            keys = draw_problem("tube", 1 + number // 2, trial.options.seed)[0]
            keys["initial"]["vy"] = 0
            keys["boundary"] = {"left": "dirichlet", "right": "dirichlet", "default": "periodic"}
            keys["domain"].append([0, 0.15])
            yield trial.problem(keys), trial.spec(20, 3, kind="unstructured")
            continue
        turn, heading = rng.uniform(0, 2 * np.pi, 2).tolist()
        a, b = (f"abs(cos({t})*(x - 0.5) + sin({t})*(y - 0.5))" for t in (turn, turn + np.pi / 2))
        inside = f"{a} < {rng.uniform(0.15, 0.3)} and {b} < {rng.uniform(0.15, 0.3)}"
        keys = {
            "flux": {"name": "advection", "velocity": [math.cos(heading), math.sin(heading)]},
            "domain": [[0, 1], [0, 1]],
            "final_time": 0.3,
            "initial": {"u": f"where({inside}, 1, 0)"},
            "boundary": "periodic",
        }
        yield trial.problem(keys), trial.spec(10, 10)


def excess(solution: dgav.Solution) -> float:
    """How far the first variable leaves the exact range, as a mean over points and frames."""
    problem = solution.simulation.problem
    exact, (low, high) = exact_solution(problem), np.transpose(problem.domain)
    assert exact is not None
    points, amounts = np.random.default_rng(0).uniform(low, high, (10_000, 2)), []
    sample = solution.space.sampler(points.T)
    for state in solution.states[1:]:
        own, truth = sample(state.solution)[0], exact(torch.from_numpy(points.T), state.time)[0]
        amounts.append(float((own - own.clamp(truth.min(), truth.max())).abs().mean()))
    return float(np.mean(amounts))


def overshoot(trial: Trial) -> Iterator[str]:
    for degree in trial.options.degrees or range(1, 6):
        amounts = np.array(
            [
                [excess(trial.solve(*case, degree, model, 5)) for model in (None, "entropy")]
                for case in random_problems(trial)
            ]
        )
        ratios = np.divide(*(amounts.T + 1e-12)).clip(LEAST_RATIO, 1 / LEAST_RATIO)
        mean, each = np.exp(np.log(ratios).mean()), ", ".join(f"{r:.2f}" for r in ratios)
        yield f"k = {degree}: {mean:.2f} times entropy viscosity's, the geometric mean of {each}"


def vortex(trial: Trial) -> Iterator[str]:
    problem = trial.problem("isentropic_vortex")
    for degree in trial.options.degrees or (2, 3, 4):
        figures = []
        for cells in (8, 12, 16):
            own, plain = (
                density_error(trial.solve(problem, trial.spec(cells), degree, model), problem.exact)
                for model in (None, "none")
            )
            figures.append(f"{own / plain:.2f} on {trial.count(cells)}")
        yield f"k = {degree}: error over that with no viscosity, {', '.join(figures)} cells"


def ring(trial: Trial) -> Iterator[str]:
    problem, counts = trial.problem(geometry.RING), [trial.count(2) * n for n in (1, 2, 4)]
    for degree in trial.options.degrees or (2, 3):
        errors = []
        for cells in counts:
            box = MeshSpec(cells=(cells, 4 * cells), shape=trial.shape).build(problem.domain)
            solution = trial.solve(problem, deform(box, geometry.polar, degree + 1), degree)
            errors.append(density_error(solution, problem.exact))
        rates = ", ".join(f"{math.log2(a / b):.2f}" for a, b in pairwise(errors))
        yield f"k = {degree}: orders {rates}; error {errors[-1]:.2e} with {counts[-1]} cells across"


def period(trial: Trial) -> Iterator[str]:
    mesh = {"path": str(trial.options.vortex_mesh), "shape": trial.shape}
    problem = trial.problem(geometry.VORTEX | {"mesh": mesh})

    def moved(x: torch.Tensor, t: float) -> torch.Tensor:
        return problem.initial(torch.stack([x[0], (x[1] - t + 10) % 20 - 10]), 0.0)

    error = density_error(trial.solve(problem, problem.mesh), moved)
    yield f"the density's L2 error is {error:.3e}"


def around_cylinder(x: np.ndarray) -> np.ndarray:
    """From the front half of the unit circle out to an ellipse that holds the bow shock."""
    return -np.array([(1 + x[0]) * np.cos(x[1]), (1 + 2.4 * x[0]) * np.sin(x[1])])


def cylinder(trial: Trial) -> Iterator[str]:
    problem, frames = trial.problem(CYLINDER), 12
    mesh = deform(trial.spec(8, 20).build(problem.domain), around_cylinder, 4)
    solution = trial.solve(problem, mesh, frames=frames)
    nose = np.array([primitives(solution, [-1.001], [0], -n)[-1].item() for n in (1, 2, 3, 4)])
    low, high = 100 * (np.array([nose.min(), nose.max()]) / PITOT_PRESSURE - 1)
    yield f"stagnation pressure {nose.mean():.3f}; {low:+.2f} to {high:+.2f}% off in late frames"
    x, y = np.linspace(-1.95, -1.001, 950), np.linspace(-0.6, 0.6, 41)
    shock = fronts(solution, x, y, 9.75)  # midway through the normal shock
    bulge = np.abs(shock - np.polyval(np.polyfit(y, np.nan_to_num(shock), 2), y)).max()
    yield (  # a carbuncle pushes the shock out on the axis, with gas that flows back behind it
        f"the shock stands {-1 - shock[20]:.3f} off, and leaves a parabola by "
        f"{bulge * trial.count(8):.2f} cells; least vx on the axis "
        f"{primitives(solution, x, [0])[1].min():.3f}"
    )


def sedov(trial: Trial) -> Iterator[str]:
    shock, crest, peak = geometry.blast_figures(trial.solve(trial.problem("sedov"), trial.spec(30)))
    yield f"shock radius {shock}, exactly 0.75; the peak of {peak} at {crest}"


def quirk(trial: Trial) -> Iterator[str]:
    problem, columns, rows = trial.problem(DUCT), trial.count(60), 2 * trial.count(3)

    def zigzag(x: np.ndarray) -> np.ndarray:
        shift = 1e-3 * np.cos(np.pi * x[0] * columns / 60) * np.isclose(x[1], 3)
        return np.array([x[0], x[1] + shift])

    box = MeshSpec(cells=(columns, rows), shape=trial.shape).build(problem.domain)
    solution = trial.solve(problem, deform(box, zigzag))
    x, y = np.linspace(59.99, 0.01, 1500), np.linspace(0.05, 5.95, 24)
    shock, across = fronts(solution, x, y, 21.4), np.abs(primitives(solution, x, y)[2])
    behind = across[x < shock.min() - 60 / columns].max(initial=0)
    yield (
        f"shock at {shock.min():.2f} to {shock.max():.2f}, exactly {3 + 6 * problem.final_time:g}; "
        f"largest vy {across.max():.3f}, and {behind:.3f} from a cell behind it on; vx is 4.86"
    )


def step(trial: Trial) -> Iterator[str]:
    solution = trial.solve(trial.problem("forward_step"), trial.spec(30, 10))
    (foot,) = fronts(solution, np.linspace(0.001, 0.599, 600), [0.01], 5.5)
    (stem,) = fronts(solution, np.linspace(0.001, 2.999, 3000), [0.99], 5.5)
    yield f"shock at {foot:.3f} on the floor and {stem:.3f} on the roof; {least(solution)}"


def double_mach(trial: Trial) -> Iterator[str]:
    problem = trial.problem("double_mach")
    solution = trial.solve(problem, trial.spec(48, 12))
    stem, incident = fronts(solution, np.linspace(3.999, 0.001, 4000), [0.01, 0.9], 58)
    exact = 1 / 6 + (0.9 + 20 * problem.final_time) / math.sqrt(3)
    yield f"stem at {stem:.3f}; incident shock at {incident:.3f}, exactly {exact:.3f}"
    yield least(solution)


def jet(trial: Trial) -> Iterator[str]:
    solution = trial.solve(trial.problem(JET), trial.spec(20, 10))
    (head,) = fronts(solution, np.linspace(0.999, 0.001, 1000), [0.001], 1e4)
    yield f"head at {head:.3f}; {least(solution)}"


def monotone_kpp(problem: Problem, cells: int) -> torch.Tensor:
    """Rusanov's first-order scheme, which is monotone and so tends to the entropy solution."""
    u = gauss_means(problem.initial, 0.0, problem.domain, (cells, cells), 1)[0].float()
    ((low, high), _), time = problem.domain, problem.final_time
    steps = math.ceil(time * cells / (high - low) / 0.5)
    ratio = time / steps * cells / (high - low)
    for _ in range(steps):
        for axis, flux in enumerate((torch.sin, torch.cos)):
            own = flux(u)
            face = (own + u + (own - u).roll(-1, axis)) / 2  # no wave is faster than 1
            u = u - ratio * (face - face.roll(1, axis))
    return u


def kpp(trial: Trial) -> Iterator[str]:
    problem, bins = trial.problem("kpp"), 2 * trial.count(30)
    solution = trial.solve(problem, trial.spec(30))
    own = bin_means(solution.simulation, solution.states[-1], bins)[0]
    difference = (own - coarsened(monotone_kpp(problem, 10 * bins), own.shape)).abs()
    yield (  # a wrong shock leaves a whole arm of the spiral off by a large part of 2 pi
        f"differs from a fine monotone scheme by {float(difference.mean()):.3f} in the mean, and "
        f"by over 2 in {float((difference > 2).double().mean()):.2%} of the area"
    )


CHECKS: dict[str, Callable[[Trial], Iterator[str]]] = {
    check.__name__: check
    for check in (
        overshoot,
        vortex,
        ring,
        period,
        cylinder,
        sedov,
        quirk,
        step,
        double_mach,
        jet,
        kpp,
    )
}


def report(options: argparse.Namespace) -> Iterator[str]:
    """Yield a line for each figure. A run that blows up ends its check, and the rest go on."""
    for name in options.only or [n for n in CHECKS if n != "period" or options.vortex_mesh]:
        for shape in options.shapes:
            trial = Trial(shape, options)
            try:
                for line in CHECKS[name](trial):
                    yield f"{name}, {shape}s: {line}"
            except BlowUpError as error:
                yield f"{name}, {shape}s: failed. {error}"
            if options.pictures and trial.runs:
                last = trial.runs[-1]
                last = replace(last, states=[last.states[0], last.states[-1]])
                plot_solution(last.save(options.pictures / f"{name}_{shape}").parent)


def parse(arguments: Sequence[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--model", default="default", help="a viscosity's name, a shipped model's name or a path")
    add("--only", nargs="+", choices=list(CHECKS))
    add("--shapes", nargs="+", choices=geometry.SHAPES, default=geometry.SHAPES)
    add("--degree", type=int, default=3)
    add("--degrees", nargs="+", type=int, help="for overshoot, vortex and ring")
    add("--scale", type=float, default=1, help="a factor on the cells in each direction")
    add("--time", type=float, default=1, help="a factor on the final times")
    add("--count", type=int, default=4, help="random problems for overshoot")
    add("--seed", type=int, default=0)
    add("--vortex-mesh", type=Path, help="euler-vortex.msh of PyFR-Test-Cases, for period")
    add("--compile", choices=("true", "false", "auto"), default="true")
    add("--pictures", type=Path, help="gets a folder for each check and shape")
    options = parser.parse_args(arguments)
    if "period" in (options.only or ()) and not options.vortex_mesh:
        parser.error("period needs --vortex-mesh")
    if not all(0 < value < math.inf for value in (options.scale, options.time, options.count)):
        parser.error("--scale, --time and --count must be above 0")
    return options


def main() -> None:
    torch.set_num_threads(1)
    try:
        for line in report(parse()):
            print(line, flush=True)
    except InputError as error:
        raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
