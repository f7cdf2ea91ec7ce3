"""The cost of a node and stage, beside PyFR."""

import argparse
import timeit
from collections.abc import Callable

import torch

from benchmarks.pyfr_peer import SOLVERS, pyfr_nanoseconds
from benchmarks.timing import fastest, report
from dgav.dg import Method
from dgav.mesh import MeshSpec
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import EntropyViscosity, NeuralViscosity, Viscosity

CELLS = 95  # a direction, for 18,050 triangles
MODEL = "invariant"
TINY_STEP = 1e-4  # stable on every mesh here, so that all variants take the same steps


def stepping(viscosity: Viscosity, cells: int, compile: str, steps: int) -> Callable[[], object]:
    """Whole steps of 2D Euler at degree 3: stages, limiter, viscosity and step-size check."""
    problem = load_problem("riemann_2d_12")
    mesh = problem.build_mesh(MeshSpec(cells=cells))
    simulation = Simulation(problem, mesh, Method(3, dt=TINY_STEP, compile=compile), viscosity)
    state = simulation.advance(simulation.initial_state(), steps * TINY_STEP)
    return lambda: simulation.advance(state, 2 * steps * TINY_STEP)


def step_seconds(
    viscosity: Viscosity, cells: int = CELLS, compile: str = "true", steps: int = 10
) -> float:
    return fastest(stepping(viscosity, cells, compile, steps)) / steps


def run(options: argparse.Namespace) -> None:
    per_node_and_stage = 1e9 / (2 * CELLS**2 * 10 * 5)
    for threads in (1, 2):
        torch.set_num_threads(threads)
        ours = step_seconds(EntropyViscosity()) * per_node_and_stage
        eager = step_seconds(EntropyViscosity(), compile="false", steps=1) * per_node_and_stage
        name, unit = f"2D Euler, {threads} thread(s):", "ns a node and stage"
        report(f"{name} eager / compiled", eager, ours, unit, ">= 3")
        if options.inductor:
            other = (
                step_seconds(EntropyViscosity(), compile="inductor", steps=3) * per_node_and_stage
            )
            report(f"{name} torch.compile / compiled", other, ours, unit, ">= 1")
        if options.pyfr:
            mesh = load_problem("riemann_2d_12").build_mesh(MeshSpec(cells=CELLS))
            neural = step_seconds(NeuralViscosity(MODEL)) * per_node_and_stage
            for solver in SOLVERS:
                peer = pyfr_nanoseconds(options.pyfr, solver, mesh, TINY_STEP, threads)
                for model, own in ((MODEL, neural), ("entropy", ours)):
                    report(f"{name} {model} / PyFR {solver}", own, peer, unit, "<= 1")
        else:
            print("PyFR was not found, so it is not timed; name it with --pyfr.")


def network(_: argparse.Namespace) -> None:
    """A machine's speed drifts by more than these two differ, so they take turns."""
    steps = 10
    runs = [stepping(v, CELLS, "true", steps) for v in (NeuralViscosity(MODEL), EntropyViscosity())]
    pairs = [[1e3 * timeit.timeit(run, number=1) / steps for run in runs] for _ in range(15)]
    neural, entropy = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
    report("A step: invariant network / entropy viscosity", neural, entropy, "ms", "<= 1.25")
