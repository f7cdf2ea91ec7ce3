"""Learn a viscosity from noisy measurements, and check it on probes that it has never seen.

    python examples/fit_to_probes.py outputs/probes

Sod's exact solution stands in for the experiment. Only velocity and pressure are measured. The
table that this writes, probes.csv, also serves as `reference.path` for `dgav train`.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

import dgav
from dgav.evaluation import exact_solution

SHOTS = 10  # times at which the probes are read
NOISE = 0.01
SOD = dgav.load_problem("sod", {"mesh.cells": 16})
METHOD = dgav.Method(degree=2)


def measure(probes: int, seed: int) -> np.ndarray:
    """Return noisy readings [shots, probes, 4] of t, x, vx and p, at random places."""
    rng, exact = np.random.default_rng(seed), exact_solution(SOD)
    x, shots = rng.uniform(0.2, 0.9, probes), []
    for time in np.linspace(0, SOD.final_time, SHOTS + 1)[1:]:
        _, *values = SOD.law.to_primitive(exact(torch.from_numpy(x)[None], time)).numpy()
        shots.append([np.full(probes, time), x, *rng.normal(values, NOISE)])
    return np.transpose(shots, (0, 2, 1))


def misfit(model: str, readings: np.ndarray) -> float:
    """The mean distance between the readings and a run with the given viscosity."""
    solution = dgav.solve(SOD, method=METHOD, viscosity=model, frames=SHOTS)
    states = [solution.evaluate(shot[:, 1], frame) for frame, shot in enumerate(readings, start=1)]
    predicted = np.stack([SOD.law.to_primitive(u)[1:].T.numpy() for u in states])
    return float(np.abs(predicted - readings[..., 2:]).mean())


def fit(folder: Path, start: str, epochs: int, lr: float = 0.003) -> tuple[float, float]:
    """Return the misfit on held-out probes before and after fitting the model `start`."""
    table, held_out = folder / "probes.csv", measure(200, seed=1)
    folder.mkdir(parents=True, exist_ok=True)
    rows = measure(60, seed=0).reshape(-1, 4)
    np.savetxt(table, rows, fmt="%.6g", delimiter=",", header="t,x,vx,p", comments="")
    settings = dgav.TrainSettings(epochs=epochs, lr=lr, optimizer="adamw", init=start)
    result = dgav.train(SOD, folder, method=METHOD, settings=settings, data=table)
    return misfit(start, held_out), misfit(str(result.model_path), held_out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a new folder for the table and the model")
    parser.add_argument("--start", default="default", help="the model to start from")
    parser.add_argument("--epochs", type=int, default=40)
    arguments = parser.parse_args()
    before, after = fit(arguments.folder, arguments.start, arguments.epochs)
    print(f"Misfit on held-out probes: {before:.4f} before, {after:.4f} after.")
    print(f"The noise alone accounts for {NOISE * np.sqrt(2 / np.pi):.4f}.")
