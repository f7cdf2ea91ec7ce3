"""Steady states against exact ones."""

import numpy as np
import pytest
import torch

import dgav
from dgav.dg import Snapshot
from dgav.mesh import deform
from dgav.viscosity import EntropyViscosity, NoViscosity

DUCT = {
    "flux": "advection",
    "domain": [0, 1],
    "initial": 0,
    "source": "2*x",
    "boundary": {"left": {"dirichlet": 1}, "right": "neumann"},
    "mesh": {"cells": 16},
}


def method(degree=2, steady=1e-8, **keys):
    return dgav.Method(degree, steady=steady, **{"compile": "false"} | keys)


def test_cells_that_differ_ten_thousand_times_each_take_their_own_step():
    problem = dgav.load_problem(DUCT, steady=True)
    mesh = deform(problem.build_mesh(), lambda x: np.expm1(10 * x) / np.expm1(10))
    assert mesh.volumes().max() > 1e4 * mesh.volumes().min()
    solution = dgav.solve(problem, mesh=mesh, method=method(), viscosity="none")
    assert (solution.u[-1] - 1 - solution.space.nodes**2).abs().max() < 1e-6
    assert solution.states[-1].steps < 300


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_wall_turns_a_flow_at_mach_2_through_an_oblique_shock(shape):
    """A turn of 10 degrees raises the pressure 1.7066 times."""
    problem = {
        "flux": "euler",
        "domain": [[0, 1], [0, 0.8]],
        "initial": {"rho": 1.4, "vx": "2*cos(pi/18)", "vy": "-2*sin(pi/18)", "p": 1},
        "boundary": {"default": "dirichlet", "bottom": "wall", "right": "neumann"},
        "mesh": {"cells": [5, 4], "shape": shape},
    }
    solution = dgav.solve(problem, method=method(1, 1e-3))
    assert solution.states[-1].viscosity.max() > 0
    law = solution.simulation.problem.law
    assert float(law.pressure(solution.evaluate([0.9, 0.05]))) == pytest.approx(1.7066, rel=0.02)


def test_a_switch_that_chatters_does_not_stall_the_run():
    class Chattering(EntropyViscosity):
        def sensor(self, scheme):
            rng = torch.Generator().manual_seed(0)

            def sense(snapshot: Snapshot):
                return 0.01 * torch.rand(2, 8, generator=rng, dtype=torch.float64).round()

            return sense

    settings = method(1, 3e-3, integrator="ssprk3", max_steps=1000)
    solution = dgav.solve(DUCT, mesh=8, method=settings, viscosity=Chattering())
    assert (solution.u[-1] - 1 - solution.space.nodes**2).abs().max() < 0.05


def test_a_state_that_is_steady_already_ends_at_once():
    problem = DUCT | {"initial": 1, "source": None}
    assert dgav.solve(problem, method=method()).states[-1].steps == 1


def test_a_flow_with_no_steady_state_is_given_up():
    problem = dgav.load_problem(DUCT | {"boundary": "periodic", "source": 1}, steady=True)
    run = dgav.Simulation(problem, None, method(1, compile="true"), NoViscosity())
    with pytest.raises(dgav.NotConvergedError, match="may have no steady state"):
        run.settle(run.initial_state())


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"source": "t"}, {}, "the source .* depends on t"),
        ({"boundary": {"dirichlet": "t"}}, {}, "the side .* depends on t"),
        ({}, {"steady": 2}, "between 0 and 1"),
        ({}, {"dt": 0.1}, "its own step"),
        ({}, {"steady": None, "max_steps": 5}, "bounds a run with time.steady"),
    ],
)
def test_meaningless_settings_are_refused(change, keys, message):
    with pytest.raises(dgav.InputError, match=message):
        dgav.solve(DUCT | change, method=method(**keys))
