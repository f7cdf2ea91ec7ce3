#!/usr/bin/env python
"""Print how a model fares where schemes tend to break: strong tubes, long runs and sonic points.

.venv/bin/python scripts/robustness.py --model default --count 2000 --only tubes leblanc
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from dgav.capture import Capturing, viscosity_from_entry
from dgav.errors import BlowUpError, InputError
from dgav.evaluation.bins import bin_means, true_means
from dgav.march import State
from dgav.physics import BuckleyLeverett, osher
from dgav.problems import Problem, load_problem
from dgav.scheme import MAX_DEGREE, Method
from dgav.simulation import Simulation
from dgav.storage.tables import markdown_table

DEGREES = (1, 2, 3, 4, 5)
TUBE_TIME = 0.25  # in units in which the fastest wave of the data has the speed 1
PLATEAU_CELLS, RING_CELLS = 8, 24
LEBLANC_MIDWAY = 2.5e-3  # between the densities ahead of the shock and behind it


@dataclass(frozen=True)
class Trial:
    """A model at one degree, and how long the checks may take."""

    viscosity: Capturing
    degree: int
    tubes: int
    blasts: int
    seed: int
    periods: int

    def simulation(self, problem: Problem) -> Simulation:
        return Simulation(problem, None, Method(self.degree, compile="true"), self.viscosity)

    def solve(self, problem: Problem) -> tuple[Simulation, State]:
        simulation = self.simulation(problem)
        return simulation, simulation.advance(simulation.initial_state(), problem.final_time)

    def error(self, problem: Problem) -> float:
        """The mean error of the first variable by bin, with a bin for each unknown."""
        simulation, state = self.solve(problem)
        bins = state.u[0].numel()
        difference = bin_means(simulation, state, bins) - true_means(problem, bins)[0]
        return float(difference[0].abs().mean())


Check = tuple[str, Callable[[Trial], str]]
"""The heading of a line of the table, and what fills each of its cells."""


def dense_points(simulation: Simulation) -> np.ndarray:
    """Twelve points [1, n] for each unknown, from left to right. None lies on a face."""
    ((low, high),), count = simulation.space.mesh.bounds, 12 * simulation.space.weights.numel()
    return low + (high - low) * (np.arange(count)[None] + 0.5) / count


def random_tubes(count: int, seed: int) -> Iterator[np.ndarray]:
    """Pressure ratios up to 1e5, density ratios up to 1e3, Mach numbers up to 3, vacuum too.

    Each is rho, vx and p on both sides, [3, 2], scaled so that its fastest wave has the speed 1.
    """
    rng = np.random.default_rng(seed)
    for _ in range(count):
        rho, p = np.array([1, 10 ** rng.uniform(-3, 3)]), np.array([1, 10 ** rng.uniform(-5, 5)])
        sound = np.sqrt(1.4 * p / rho)
        vx = rng.uniform(-3, 3, 2) * rng.choice([0, sound.min(), *sound])
        fastest = (np.abs(vx) + sound).max()
        yield np.stack([rho, vx / fastest, p / fastest**2])


def failures(trial: Trial, count: int, run: Callable[[np.ndarray], object]) -> str:
    """The degrees take turns at so many random tubes."""
    tubes, failed = list(random_tubes(count, trial.seed))[(trial.degree - 1) % 5 :: 5], 0
    for tube in tubes:
        try:
            run(tube)
        except BlowUpError as error:
            failed += 1
            print(f"Degree {trial.degree}, rho, vx, p = {tube.tolist()}: {error}")
    return f"{failed} of {len(tubes)}"


def failed_tubes(trial: Trial) -> str:
    """One simulation serves all, so that it compiles once."""
    simulation = trial.simulation(load_problem("sod", {"final_time": TUBE_TIME}))
    law, on_the_right = simulation.problem.law, (simulation.space.inner_nodes[0] > 0.5).long()

    def run(tube: np.ndarray) -> State:
        initial = law.to_conserved(torch.from_numpy(tube))[:, on_the_right]
        return simulation.advance(simulation.initial_state(initial), TUBE_TIME)

    return failures(trial, trial.tubes, run)


def failed_blasts(shape: str, trial: Trial) -> str:
    """A tube's states inside and outside a random circle between walls, moving along its radii."""
    rng = np.random.default_rng([trial.seed, trial.degree])
    mesh = {"cells": 40 // (trial.degree + 1), "shape": shape}
    box = {"flux": "euler", "domain": [[-1, 1]] * 2, "boundary": "wall", "mesh": mesh}

    def blast(tube: np.ndarray) -> Problem:
        radius, (x, y) = rng.uniform(0.2, 0.5), rng.uniform(-0.5, 0.5, 2)
        rho, speed, p = (f"where(r < {radius}, {inside}, {outside})" for inside, outside in tube)
        define = {"a": f"x - ({x})", "b": f"y - ({y})", "r": "sqrt(a^2 + b^2)"}
        initial = {"rho": rho, "vx": f"{speed} * a / r", "vy": f"{speed} * b / r", "p": p}
        keys = {"final_time": 2 * TUBE_TIME, "define": define, "initial": initial}
        return load_problem(box | keys)

    return failures(trial, trial.blasts, lambda tube: trial.solve(blast(tube)))


def contact_drift(trial: Trial) -> str:
    simulation, state = trial.solve(load_problem("sod", {"initial.p": 1, "final_time": 1}))
    points = dense_points(simulation)
    start = simulation.problem.initial(torch.from_numpy(points), 0.0)
    return f"{(simulation.sample(state, points) - start)[0].abs().max():.1e}"


def uniform_viscosity(trial: Trial) -> str:
    inflow = {"initial": {"rho": 1.4, "vx": 3, "p": 1}, "boundary.right": "neumann"}
    return f"{trial.solve(load_problem('sod', inflow))[1].viscosity.max():.1e}"


def plateau_height(flux: str, trial: Trial) -> str:
    """The mean over the middle two cells, which ringing at the edges does not raise."""
    raised = f"where(abs(x - 0.5) < {PLATEAU_CELLS / RING_CELLS / 2}, 2, 1)"
    initial = {"rho": raised, "vx": 1, "p": 1} if flux == "euler" else {"u": raised}
    keys = {"domain": [[0, 1]], "boundary": "periodic", "mesh": {"cells": RING_CELLS}}
    problem = load_problem({"flux": flux, "initial": initial, "final_time": trial.periods, **keys})
    means = bin_means(*trial.solve(problem), RING_CELLS)[0]
    return f"{means[RING_CELLS // 2 - 1 : RING_CELLS // 2 + 1].mean() - 1:.3f}"


def long_advection(trial: Trial) -> str:
    cells = max(16, 120 // (trial.degree + 1))
    problem = load_problem("composite", {"mesh.cells": cells, "final_time": trial.periods})
    simulation, state = trial.solve(problem)
    points = dense_points(simulation)
    u = simulation.sample(state, points)
    error = (u - problem.initial(torch.from_numpy(points), 0.0)).abs().mean()
    return f"{error:.3f}; {u.min():.3f} to {u.max():.3f}"


def leblanc_shock(trial: Trial) -> str:
    simulation, state = trial.solve(load_problem("leblanc"))
    points = dense_points(simulation)
    dense = simulation.sample(state, points)[0].numpy() > LEBLANC_MIDWAY
    return f"{points[0, dense].max():.3f}"


def noh_error(trial: Trial) -> str:
    return f"{trial.error(load_problem('noh')):.4f}"


def osher_solution(left: float, right: float, x: Tensor, t: float) -> Tensor:
    """The entropy solution of Buckley and Leverett's law from a jump at x = 0.5."""
    return osher.osher_solution(BuckleyLeverett(1), left, right, x - 0.5, t)


def water_flood(left: float, right: float) -> Problem:
    initial = f"where(x < 0.5, {left}, {right})"
    problem = load_problem("buckley_leverett", {"initial.u": initial, "final_time": 0.3})
    return replace(problem, exact=partial(osher_solution, left, right))


def expansion(flux: str) -> Problem:
    """A standing shock turned round. It is a weak solution, but must open into a sonic fan."""
    sides = {"u": (-1, 1)}
    if flux == "euler":  # Mach 2
        sides = {"rho": ("8/3", 1), "vx": ("0.75*sqrt(1.4)", "2*sqrt(1.4)"), "p": (4.5, 1)}
    initial = {name: f"where(x < 0.5, {left}, {right})" for name, (left, right) in sides.items()}
    return load_problem("sod", {"flux": flux, "initial": initial, "final_time": 0.12})


def error_decay(make: Callable[[], Problem], trial: Trial) -> str:
    """Near 4 on the way to the entropy solution, and near 1 on the way to any other."""
    problem = make()
    coarse, fine = (
        trial.error(replace(problem, mesh=replace(problem.mesh, cells=cells)))
        for cells in (30, 120)
    )
    return f"{coarse / fine:.1f}"


DECAY = "error at 30 cells over that at 120"
CHECKS: dict[str, list[Check]] = {
    "tubes": [("Random tubes that fail", failed_tubes)],
    "blasts": [
        (f"Random blasts on {shape}s that fail", partial(failed_blasts, shape))
        for shape in ("triangle", "quadrilateral")
    ],
    "rest": [
        ("Contact at rest: largest change of density", contact_drift),
        ("Uniform inflow: largest viscosity", uniform_viscosity),
    ],
    "plateau": [
        ("Advected plateau: height kept", partial(plateau_height, "advection")),
        ("Plateau of density: height kept", partial(plateau_height, "euler")),
    ],
    "advection": [("Advected ramps and steps: error; range", long_advection)],
    "leblanc": [("LeBlanc: place of the shock, exactly 7.975", leblanc_shock)],
    "noh": [("Noh: error", noh_error)],
    "entropy": [
        (f"Buckley-Leverett, falling: {DECAY}", partial(error_decay, partial(water_flood, 1, 0))),
        (f"Buckley-Leverett, rising: {DECAY}", partial(error_decay, partial(water_flood, 0, 1))),
        (f"Sonic fan of Burgers: {DECAY}", partial(error_decay, partial(expansion, "burgers"))),
        (f"Sonic fan of a gas: {DECAY}", partial(error_decay, partial(expansion, "euler"))),
    ],
}


def outcome(measure: Callable[[], str]) -> str:
    """A figure, or why there is none."""
    try:
        return measure()
    except BlowUpError:
        return "failed"
    except InputError as refusal:
        print(refusal)
        return "n/a"


@torch.no_grad()
def report(model: str, names: Sequence[str], options: argparse.Namespace) -> str:
    """Return a table with a line for each check, and a column for each degree."""
    viscosity, degrees = viscosity_from_entry(model), options.degrees or DEGREES
    sizes = options.count, options.blasts, options.seed, options.periods
    trials = [Trial(viscosity, degree, *sizes) for degree in degrees]
    table = [[model, *(f"k = {degree}" for degree in degrees)]]
    for heading, check in (check for name in names for check in CHECKS[name]):
        table.append([heading, *(outcome(partial(check, trial)) for trial in trials)])
    return markdown_table(table)


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be 1 or more, not {text}")
    return int(text)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--degrees", nargs="+", type=int, choices=range(1, MAX_DEGREE + 1))
    parser.add_argument("--count", type=positive, default=200, help="of tubes, over five degrees")
    parser.add_argument("--blasts", type=positive, default=10, help="on each shape, likewise")
    parser.add_argument("--periods", type=positive, default=20, help="of the long runs")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="default")
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--seed", type=int, default=1000)
    add_options(parser)
    arguments = parser.parse_args()
    try:
        print(report(arguments.model, arguments.only, arguments))
    except InputError as error:
        parser.error(str(error))
