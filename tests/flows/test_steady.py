"""Steady states against exact ones."""

import itertools
import math

import numpy as np
import pytest
import torch

import dgav
from dgav.dg import Snapshot
from dgav.march.steady import linear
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

GAS = {"domain": [0, 1], "initial": {"rho": 1, "vx": 0, "p": 1}, "mesh": {"cells": 16}}
WALL = {"noslip": {"temperature": 1}}
HEATED = GAS | {
    "flux": {"name": "navier_stokes", "mu": 0.01},
    "boundary": {"left": WALL, "right": {"noslip": {"temperature": 8}}},
}
WEDGE = {
    "flux": "euler",
    "domain": [[0, 1], [0, 0.8]],
    "define": {"mach": 2},
    "initial": {"rho": 1.4, "vx": "mach*cos(pi/18)", "vy": "-mach*sin(pi/18)", "p": 1},
    "boundary": {"default": "dirichlet", "bottom": "wall", "right": "neumann"},
}


def method(degree=2, steady=1e-8, **keys):
    return dgav.Method(degree, steady=steady, **{"compile": "false"} | keys)


def test_cells_that_differ_ten_thousand_times_each_take_their_own_step():
    problem = dgav.load_problem(DUCT, steady=True)
    mesh = deform(problem.build_mesh(), lambda x: np.expm1(10 * x) / np.expm1(10))
    assert mesh.volumes().max() > 1e4 * mesh.volumes().min()
    solution = dgav.solve(problem, mesh=mesh, method=method(), viscosity="none")
    assert (solution.u[-1] - 1 - solution.space.nodes**2).abs().max() < 1e-6
    assert solution.states[-1].steps < 15


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_wall_turns_a_flow_at_mach_2_through_an_oblique_shock(shape):
    """A turn of 10 degrees raises the pressure 1.7066 times."""
    problem = WEDGE | {"mesh": {"cells": [5, 4], "shape": shape}}
    solution = dgav.solve(problem, method=method(1, 1e-2))
    assert solution.states[-1].subcells.blend.max() > 0
    law = solution.simulation.problem.law
    assert float(law.pressure(solution.evaluate([0.9, 0.05]))) == pytest.approx(1.7066, rel=0.02)


def test_a_switch_that_chatters_does_not_stall_the_run():
    class Chattering(EntropyViscosity):
        def sensor(self, scheme):
            rng = torch.Generator().manual_seed(0)

            def sense(snapshot: Snapshot):
                return 0.01 * torch.rand(2, 8, generator=rng, dtype=torch.float64).round()

            return sense

    settings = method(1, 1e-4)
    solution = dgav.solve(DUCT, mesh=8, method=settings, viscosity=Chattering())
    assert (solution.u[-1] - 1 - solution.space.nodes**2).abs().max() < 0.05


def test_switches_that_go_round_in_a_long_circle_are_held():
    class Circling(NoViscosity):
        def control(self, law, method):
            return "viscosity"

        def sensor(self, scheme):
            calls = itertools.count()
            return lambda snapshot: snapshot.u.new_full((2, 8), 0.002 * (next(calls) // 6 % 2))

    solution = dgav.solve(DUCT, mesh=8, method=method(1, 1e-6), viscosity=Circling())
    assert (solution.u[-1] - 1 - solution.space.nodes**2).abs().max() < 0.05


def test_a_state_that_is_steady_already_stays():
    solution = dgav.solve(DUCT | {"initial": 1, "source": None}, method=method())
    assert (solution.u[-1] - 1).abs().max() < 1e-14
    assert solution.states[-1].time == 0 < solution.time[-1] == solution.states[-1].steps < 10


def test_a_violent_start_does_not_pass_for_progress():
    solution = dgav.solve(HEATED, method=method(3, 1e-4))
    pressure = solution.simulation.problem.law.pressure(solution.u[-1])
    assert (pressure * math.log(8) / 7 - 1).abs().max() < 5e-3


@pytest.mark.parametrize(
    ("mu", "peak", "cells", "dtype"),
    [(0.01, 0.025, [1, 2], "float32"), (1e-5, 1e-3, [3, 6], "float64")],
)
def test_a_slow_mode_does_not_pass_for_rest(mu, peak, cells, dtype, caplog):
    """Poiseuille's flow on long cells, where a block of the Jacobian that is out of place tells."""
    problem = {
        "flux": {"name": "navier_stokes", "mu": mu},
        "domain": [[0, 100], [0, 1]],
        "initial": {"rho": 1, "vx": 0, "vy": 0, "p": 1},
        "source": {"rho_vx": 8 * peak * mu},
        "boundary": {"left": "periodic", "right": "periodic", "default": WALL},
        "mesh": {"cells": cells, "shape": "quadrilateral"},
    }
    solution = dgav.solve(problem, method=method(2, 1e-3, dtype=dtype), viscosity="none")
    assert float(solution.evaluate([0.5, 0.5])[1]) == pytest.approx(peak, rel=2e-3)
    assert ("works in float64" in caplog.text) == (dtype == "float32")


def test_a_mode_that_outlasts_any_step_does_not_hide_behind_a_fast_one():
    slow = {"flux": {"name": "advection", "velocity": 0}, "mesh": {"cells": 4}}
    problem = DUCT | slow | {"source": "where(x < 0.5, 1, 1e-13) * (x - u)"}
    solution = dgav.solve(problem, method=method(1, 1e-2), viscosity="none")
    assert (solution.u[-1] - solution.space.nodes).abs().max() < 1e-2


@pytest.mark.parametrize("geometry", ["planar", "spherical"])
def test_a_closed_tube_keeps_its_mass(geometry):
    problem = GAS | {
        "flux": {"name": "navier_stokes", "mu": 0.05},
        "geometry": geometry,
        "domain": [1, 2],
        "source": {"rho_vx": "-0.8*rho - where(x < 1.5, 20*rho*vx, 0)", "energy": "-0.8*rho*vx"},
        "boundary": {"default": WALL},
    }
    solution = dgav.solve(problem, mesh=8, method=method(2, 1e-6))
    before, after = (solution.space.weights * solution.u[:, 0]).sum((1, 2))
    assert float(after / before) == pytest.approx(1, abs=1e-12)
    low, high = solution.evaluate([1.05, 1.95])[0]
    assert float(high / low) == pytest.approx(math.exp(-0.8 * 0.9), rel=1e-3)


def test_subdomains_and_groups_of_cells_serve_in_3d(monkeypatch):
    """u = 1 + x y z, with a gradient that the transposed preconditioner has to find."""
    monkeypatch.setattr(linear, "_SUBDOMAIN_CUT", 40)
    monkeypatch.setattr(linear, "_COARSE_CUT", 6)
    problem = {
        "flux": {"name": "advection", "velocity": [1, 1, 1]},
        "domain": [[0, 1]] * 3,
        "initial": 0,
        "define": {"a": 1},
        "source": "a * (x*y + y*z + x*z)",
        "boundary": {"dirichlet": "1 + a*x*y*z"},
    }
    a = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    problem = dgav.load_problem(problem, {"define.a": a}, steady=True)
    solution = dgav.solve(problem, mesh=4, method=method(1, 1e-6), viscosity="none")
    assert (solution.u[-1] - 1 - solution.space.nodes.prod(0)).abs().max() < 1e-6
    (slope,) = torch.autograd.grad(solution.evaluate([0.9, 0.6, 0.8]).sum(), a)
    assert float(slope) == pytest.approx(0.9 * 0.6 * 0.8, rel=1e-6)


def test_a_closed_domain_has_gradients_through_its_walls_and_its_mass():
    """p = rho (T - 1) / ln T."""
    point = torch.tensor([1.0, 2.0], dtype=torch.float64, requires_grad=True)
    keys = dict(zip(("define.mass", "boundary.right.temperature"), point, strict=True))
    problem = HEATED | {"define": {"mass": 1}, "initial": {"rho": "mass", "vx": 0, "p": 1}}
    problem = dgav.load_problem(problem, keys, steady=True)
    solution = dgav.solve(problem, mesh=6, method=method(2, 1e-6))
    (found,) = torch.autograd.grad(solution.forces("right").sum(), point)
    (exact,) = torch.autograd.grad(point[0] * (point[1] - 1) / point[1].log(), point)
    assert found.tolist() == pytest.approx(exact.tolist(), rel=1e-3)


def test_the_gradient_beside_a_shock_takes_in_the_model():
    problem = {
        "flux": "burgers",
        "domain": [0, 1],
        "define": {"a": 1},
        "initial": "1 - 2*x",
        "source": "-0.5 * u",
        "boundary": {"left": {"dirichlet": "a"}, "right": {"dirichlet": -1}},
    }

    def beside(a):
        loaded = dgav.load_problem(problem, {"define.a": a}, steady=True)
        solution = dgav.solve(loaded, mesh=8, method=method(1, 1e-7))
        assert solution.states[-1].viscosity.max() > 0
        return solution.evaluate([0.47, 0.58]).sum()

    a = torch.tensor(1.03, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(beside(a), a)
    assert float(slope) == pytest.approx(float(beside(1.0301) - beside(1.0299)) / 2e-4, rel=0.01)


def test_a_jacobian_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(linear, "machine_memory", lambda: 1000)
    with pytest.raises(dgav.InputError, match="GB for the Jacobian"):
        dgav.solve(DUCT, method=method())


@pytest.mark.parametrize("change", [{"source": 1}, {"source": "1 + x", "mesh": {"cells": 5}}])
def test_a_flow_with_no_steady_state_is_given_up(change):
    problem = dgav.load_problem(DUCT | {"boundary": "periodic"} | change, steady=True)
    run = dgav.Simulation(problem, None, method(1), NoViscosity())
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
