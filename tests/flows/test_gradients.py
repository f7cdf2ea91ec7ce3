"""Gradients to a law's parameters, a source and boundary data, against finite differences."""

import runpy
from pathlib import Path

import pytest
import torch

import dgav

TUBE = {
    "flux": {"name": "navier_stokes", "mu": 0.01, "prandtl": 0.7, "gamma": 1.4},
    "domain": [0, 1],
    "final_time": 0.006,
    "define": {"drag": 2, "heat": 3, "total": 1.3},
    "initial": {"rho": "1 + 0.2*sin(5*x)", "vx": "0.4 * (1 - x)", "p": "1 + 0.1*x"},
    "source": {"rho_vx": "-drag * rho * vx", "energy": "heat * x * (1 + t)"},
    "boundary": {
        "left": {"inlet": {"total_pressure": "total + t", "total_temperature": 1}},
        "right": {"noslip": {"temperature": 1.2}},
    },
    "mesh": {"cells": 16},
}
VALUES = {"flux.gamma": 1.4, "define.drag": 2.0, "define.heat": 3.0, "define.total": 1.3}
VISCOUS = VALUES | {"flux.mu": 0.01, "flux.prandtl": 0.7, "boundary.right.temperature": 1.2}
INVISCID = TUBE | {"flux": "euler", "boundary": TUBE["boundary"] | {"right": "wall"}}
WAVE = {"flux": "advection", "domain": [0, 1], "final_time": 0.006, "initial": "x^2"}
WAVE |= {"boundary": "periodic", "mesh": {"cells": 16}}


@pytest.mark.parametrize(
    ("problem", "values", "viscosity", "compile"),
    [
        (TUBE, VISCOUS, "none", "true"),
        (TUBE, VISCOUS, "neural", "false"),
        (INVISCID, VALUES, "neural", "false"),
        (WAVE, {"flux.velocity": 0.7}, "neural", "true"),
    ],
)
def test_gradients_equal_finite_differences(problem, values, viscosity, compile):
    def objective(numbers, compile="false"):
        loaded = dgav.load_problem(problem, dict(zip(values, numbers, strict=True)))
        method = dgav.Method(1, dt=0.003, integrator="ssprk3", compile=compile)
        solution = dgav.solve(loaded, method=method, viscosity=viscosity)
        return solution.evaluate([0.02, 0.5, 0.98]).square().sum()

    point = torch.tensor(list(values.values()), dtype=torch.float64, requires_grad=True)
    (gradient,) = torch.autograd.grad(objective(point, compile), point)
    for nudge, found in zip(1e-6 * torch.eye(len(point)).double(), gradient, strict=True):
        above, below = (objective((point + sign * nudge).tolist()) for sign in (1, -1))
        assert float(found) == pytest.approx(float(above - below) / 2e-6, rel=1e-4)
        assert found != 0


def test_a_problem_with_tensors_is_saved_with_their_numbers():
    mu = torch.tensor(0.25, requires_grad=True)
    assert dgav.load_problem(TUBE, {"flux.mu": mu}).source["flux"]["mu"] == 0.25
    with pytest.raises(dgav.InputError, match="No gradient can reach final_time"):
        dgav.load_problem(TUBE, {"final_time": mu})


def test_the_example_recovers_a_viscosity_and_a_speed():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/recover_viscosity.py"))
    found = example["recover"](example["readings"](0.05, 0.3), mu=0.04, speed=0.35, rounds=3)
    assert found == pytest.approx([0.05, 0.3], rel=1e-3)
