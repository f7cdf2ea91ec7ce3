"""Recover a gas's viscosity and the speed of a wall from four probes, by gradients of the solver.

python examples/recover_viscosity.py
"""

import torch

import dgav

CHANNEL = {  # the upper wall starts to move, and drags the gas along
    "flux": {"name": "navier_stokes", "mu": 0.05},
    "domain": [[0, 1], [0, 1]],
    "final_time": 0.5,
    "define": {"speed": 0.3},
    "initial": {"rho": 1, "vx": 0, "vy": 0, "p": 1},
    "boundary": {"default": "periodic", "bottom": "noslip", "top": {"noslip": {"vx": "speed"}}},
    "mesh": {"cells": [3, 6], "shape": "quadrilateral"},
}
PROBES = [[0.5, y] for y in (0.6, 0.7, 0.8, 0.9)]


def readings(mu: torch.Tensor | float, speed: torch.Tensor | float) -> torch.Tensor:
    """The velocity at the probes. A tensor may stand wherever a problem has a number."""
    problem = dgav.load_problem(CHANNEL, {"flux.mu": mu, "define.speed": speed})
    u = dgav.solve(problem, method=dgav.Method(1, compile="true")).evaluate(PROBES)
    return u[1] / u[0]


def recover(measured: torch.Tensor, mu: float, speed: float, rounds: int = 5) -> list[float]:
    """Improve a guess by the method of Gauss and Newton, on logarithms to keep both positive."""
    guess = torch.tensor([mu, speed], dtype=torch.float64).log()
    for _ in range(rounds):
        misfit = readings(*guess.requires_grad_().exp()) - measured
        rows = [torch.autograd.grad(entry, guess, retain_graph=True)[0] for entry in misfit]
        step = torch.linalg.lstsq(torch.stack(rows), misfit.detach()).solution
        guess = guess.detach() - step.clamp(-0.5, 0.5)
        print("mu = {:.6f}, speed = {:.6f}".format(*guess.exp()))
    return guess.exp().tolist()


if __name__ == "__main__":
    recover(readings(0.05, 0.3), mu=0.02, speed=0.5)
