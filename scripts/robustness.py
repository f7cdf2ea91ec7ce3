#!/usr/bin/env python
"""Run a model on fresh random Riemann problems and over 20 periods of advection."""

import argparse
from dataclasses import replace

import numpy as np

from dgav.dg import MAX_DEGREE, Method
from dgav.errors import BlowUpError
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import Viscosity, viscosity_from_entry


def riemann_problems(viscosity: Viscosity, count: int, seed: int) -> None:
    """Pressure ratios up to 1e5, density ratios up to 1e3, Mach numbers up to 3, vacuum too."""
    rng, failures = np.random.default_rng(seed), 0
    for index in range(count):
        rho, p = np.array([1, 10 ** rng.uniform(-3, 3)]), np.array([1, 10 ** rng.uniform(-5, 5)])
        sound = np.sqrt(1.4 * p / rho)
        vx = rng.uniform(-3, 3, 2) * rng.choice([0, sound.min(), *sound])
        columns = {"rho": rho, "vx": vx, "p": p}
        initial = {name: f"where(x < 0.5, {a:.17g}, {b:.17g})" for name, (a, b) in columns.items()}
        final_time = float(0.25 / (np.abs(vx) + sound).max())
        problem = load_problem("sod", {"initial": initial, "final_time": final_time})
        simulation = Simulation(problem, None, Method(1 + index % 5, compile="true"), viscosity)
        try:
            simulation.advance(simulation.initial_state(), final_time)
        except BlowUpError as error:
            failures += 1
            print(f"Degree {simulation.method.degree}, {initial}: {error}")
    print(f"{failures} of {count} Riemann problems failed.")


def long_advection(viscosity: Viscosity) -> None:
    for degree in range(1, MAX_DEGREE + 1):
        cells = max(16, 120 // (degree + 1))
        problem = replace(load_problem("composite", {"mesh.cells": cells}), final_time=20)
        simulation = Simulation(problem, None, Method(degree, compile="true"), viscosity)
        u = simulation.advance(simulation.initial_state(), 20).u
        error = simulation.space.error_norm(u, problem.initial, 0, 1)
        print(
            f"20 periods at degree {degree}: L1 error {error:.3f}, {u.min():.3f} to {u.max():.3f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="default")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    riemann_problems(viscosity_from_entry(options.model), options.count, options.seed)
    long_advection(viscosity_from_entry(options.model))
