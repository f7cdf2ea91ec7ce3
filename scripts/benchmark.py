#!/usr/bin/env python
"""Measure each speed and memory target beside its baseline. Run it on an idle machine.

.venv/bin/python scripts/benchmark.py [--only solve train ...] [--pyfr PATH] [--inductor]
"""

import argparse
import ctypes
import multiprocessing
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import torch
from pyfr_peer import SOLVERS, pyfr_nanoseconds

from dgav.dg import Method
from dgav.learning import LossSettings, make_environment
from dgav.learning.episode import Batch
from dgav.learning.rollout import Rollout
from dgav.mesh import MeshSpec
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import EntropyViscosity, NeuralViscosity, Viscosity, load_model

CELLS = 95  # a direction, for 18,050 triangles
MODEL = "invariant"
TINY_STEP = 1e-4  # stable on every mesh here, so that all variants take the same steps


def report(name: str, value: float, baseline: float, unit: str, target: str) -> None:
    sign, bound = target.split()
    ratio = value / baseline
    met = ratio <= float(bound) if sign == "<=" else ratio >= float(bound)
    figures = f"{value:.4g} / {baseline:.4g} {unit}"
    print(f"{name:66}{figures:40}{ratio:8.2f} {target:8}{'met' if met else 'MISSED'}", flush=True)


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few timings, after a first run that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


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


def solve(options: argparse.Namespace) -> None:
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


def rollout(
    family: str, dimension: int, cells: int, count: int, steps: int, compile: str
) -> Callable[..., Any]:
    """Return a function that runs `count` problems at degree 2 and gives their loss."""
    method = Method(2, dt=1e-3, dtype="float32", compile=compile)
    keys = {"dimension": dimension, "degrees": [2], "cells": cells, "final_time": 1e-3 * steps}
    config = keys | {"samples": steps // 4, "sets": [{"family": family, "count": min(count, 8)}]}
    model, loss = load_model(MODEL, dimension), LossSettings()
    environment = make_environment(config, method, 0, model.scheme_type)
    episodes = ((environment.train + environment.test) * count)[:count]
    first = episodes[0]
    parts = model.scheme_type, first.law, method, first.grid.shape, first.boundary.kinds
    run = Rollout(*parts, method.compiler(0), model.sensor, loss)
    batch = Batch(episodes, first.stride)

    def total(chunk: int | None = None) -> torch.Tensor:
        return run(batch, chunk=chunk).loss(loss).sum()

    return total


def train(_: argparse.Namespace) -> None:
    steps = 20
    for name, family, dimension, cells, count, target in (
        ("1D Euler", "shock_tube", 1, 40, 128, 100),
        ("1D Burgers", "burgers", 1, 40, 128, 100),
        ("2D Euler", "shock_tube", 2, 20, 4, 4),
    ):
        rates = []
        for problems, compile in ((1, "false"), (count, "true")):
            total = rollout(family, dimension, cells, problems, steps, compile)
            both = fastest(lambda total=total: total().backward())
            rates.append(problems * steps / both)
        label = f"Training, {name}: {count} compiled / 1 eager"
        report(label, rates[1], rates[0], "problem-steps a second", f">= {target}")
        forward = fastest(total)
        report(f"Training, {name}: backward / forward", both - forward, forward, "s", "<= 3")


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def peak_growth(work: Callable[[], object]) -> float:
    """How far the resident memory rises during `work`."""
    ctypes.CDLL(None).malloc_trim(0)
    readings, done = [resident_megabytes()], threading.Event()

    def watch() -> None:
        while not done.wait(0.002):
            readings.append(resident_megabytes())

    watcher = threading.Thread(target=watch)
    watcher.start()
    work()
    done.set()
    watcher.join()
    return max(*readings, resident_megabytes()) - readings[0]


def solve_memory(cells: int) -> float:
    step_seconds(EntropyViscosity(), 4, steps=1)
    return peak_growth(lambda: step_seconds(EntropyViscosity(), cells, steps=1))


def rollout_memory(steps: int) -> float:
    rollout("shock_tube", 1, 40, 1, 32, "true")(16).backward()
    total = rollout("shock_tube", 1, 40, 64, steps, "true")
    return peak_growth(lambda: total(16).backward())


def in_fresh_process(function: Callable[[int], float], size: int) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, size).result()


def command(*arguments: str, variables: dict[str, str] | None = None) -> tuple[float, float]:
    """Seconds and peak megabytes of a Python process."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | (variables or {}),
            stdout=quiet,
            stderr=quiet,
        )
        peak = 0.0
        while process.poll() is None:  # getrusage would report this process's own peak instead
            status = Path(f"/proc/{process.pid}/status").read_text()
            if found := re.search(r"VmHWM:\s*(\d+)", status):
                peak = float(found[1]) / 1e3
            time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"python {' '.join(arguments)} failed")
    return time.perf_counter() - start, peak


def scaling(_: argparse.Namespace) -> None:
    large, small = (1e3 * step_seconds(EntropyViscosity(), cells, steps=3) for cells in (190, 60))
    report("10 times the cells: time a step", large, small, "ms", "<= 12")
    large, small = (in_fresh_process(solve_memory, cells) for cells in (190, 60))
    report("10 times the cells: memory", large, small, "MB", "<= 12")
    long, short = (in_fresh_process(rollout_memory, steps) for steps in (480, 48))
    report("10 times the training steps: memory", long, short, "MB", "<= 3")
    run = "-m", "dgav", "solve", "problem=squares_2d", "viscosity=entropy", "output.picture=false"
    command(*run, "output.frames=1")
    many, few = (command(*run, f"output.frames={frames}")[1] for frames in (500, 50))
    report("10 times the frames: memory of the process", many, few, "MB", "<= 1.02")


def start_up(_: argparse.Namespace) -> None:
    bare, whole = (
        min(command(*arguments)[0] for _ in range(3))
        for arguments in (("-c", "import torch"), ("-m", "dgav", "solve", "problem=sod"))
    )
    report("dgav solve problem=sod / import torch", whole, bare, "s", "<= 3")
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dgav", "--help"],
        capture_output=True,
        text=True,
        check=True,
    ).stderr.splitlines()
    of_torch = sum(line.endswith(" torch") for line in imports)
    report("dgav --help: imports of torch / all imports", of_torch, len(imports), "", "<= 0")
    with tempfile.TemporaryDirectory() as cache:
        built = []
        for cells in (30, 70):
            run = "-m", "dgav", "solve", "compile=true", f"mesh.cells={cells}"
            command(*run, variables={"DGAV_CACHE": cache})
            built.append(len(list(Path(cache).rglob("*.so"))))
    report("Kernels built: second mesh size / first", built[1] - built[0], built[0], "", "<= 0")


def main() -> None:
    parts = {part.__name__: part for part in (solve, network, train, scaling, start_up)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--pyfr", default=shutil.which("pyfr"), help="the pyfr executable")
    parser.add_argument("--inductor", action="store_true", help="also time torch.compile")
    options = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} CPUs, torch {torch.__version__}")
    for name in options.only:
        torch.set_num_threads(1)
        parts[name](options)


if __name__ == "__main__":
    main()
