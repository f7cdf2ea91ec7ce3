"""What the default model does to a gas in 2D: it spares a vortex, and spreads a slow shock."""

import pytest
import torch

import dgav
from dgav.mesh import MeshSpec
from dgav.scheme.subcells.volumes import Controls, subface_fluxes
from dgav.viscosity import NeuralViscosity

METHOD = dgav.Method(3, compile="false")


def jump(flux="euler", boundary="neumann", **initial):
    """A run and its first means and controls, with a jump at x = 0.45 between each two values."""
    fields = {"rho": 1, "vx": 0, "vy": 0, "p": 1}
    fields |= {name: f"where(x < 0.45, {a}, {b})" for name, (a, b) in initial.items()}
    keys = {"flux": flux, "domain": [[0, 1], [0, 1]], "final_time": 1, "boundary": boundary}
    problem = dgav.load_problem(keys | {"initial": fields})
    mesh = problem.build_mesh(MeshSpec(cells=(4, 2), shape="quadrilateral"))
    run = dgav.Simulation(problem, mesh, METHOD, NeuralViscosity())
    return run, *run.unknowns_and_controls(run.initial_state())


def test_a_coarse_vortex_is_as_accurate_as_with_no_shock_capturing():
    problem = dgav.load_problem("isentropic_vortex", {"final_time": 0.5})
    mesh, errors = MeshSpec(cells=12, shape="quadrilateral"), []
    for viscosity in ("neural", "none"):
        solution = dgav.solve(problem, mesh=mesh, method=METHOD, viscosity=viscosity, frames=1)
        errors.append(
            solution.space.error_norm(solution.states[-1].solution, problem.exact, 0.5, 2)
        )
    assert errors[0] < errors[1]


def test_a_slip_line_is_not_taken_for_a_vortex():
    assert jump(vy=(0.5, -0.5))[2][0].max() > 0.5


def test_slow_shear_in_a_viscous_gas_is_left_to_dg_but_a_weak_shock_is_not():
    viscous, shear = {"name": "navier_stokes", "mu": 1e-5}, ("0.1 + 0.1*x", "-0.1*x")
    assert jump(vy=shear)[2][0].max() > 0.5
    assert jump(viscous, vy=shear)[2][0].max() == 0
    assert jump(viscous, vx=(0.01, -0.01))[2][0].max() > 0.5


@pytest.mark.parametrize("across", [0, 1])
def test_a_front_along_one_axis_makes_no_ripple_along_the_other(across):
    run, means, controls = jump(boundary="periodic", rho=(1, 0.2), vx=(0.5, 0), p=(1, 0.1))
    Controls.of(controls).blend[1] = across
    rows = run.scheme.rate(run.grid.cells, means, controls).unflatten(1, (4, 4))
    assert rows.abs().max() > 1
    assert (rows - rows[:, :1]).abs().max() < 1e-11


@pytest.mark.parametrize(("drift", "is_spread"), [(0, True), (4, False)])
def test_a_standing_shock_is_taken_from_the_model_and_one_swept_away_is_not(drift, is_spread):
    run, means, controls = jump(
        rho=(1.4, 6.4), vx=(4 + drift, 0.875 + drift), p=(1, 18.5)
    )  # Mach 4
    lattice, riemann, cells = (
        run.scheme.unknowns.lattice,
        run.scheme.advection.numerical_flux,
        run.grid.cells,
    )
    wanted = torch.ones_like(lattice.by_subface(cells.subface_sizes))
    first, second = (
        subface_fluxes(
            lattice,
            riemann,
            cells,
            means,
            Controls.of(0 * controls + value).shaping,
            wanted[0] > 0,
            wanted,
        )
        for value in (0.1, 0.9)
    )
    assert bool((first - second).abs().max() < 1e-12) == is_spread


@pytest.mark.parametrize("degree", [2, 3, 5])
def test_round_off_in_float32_makes_no_trouble(degree):
    keys = {"flux": "euler", "domain": [[0, 1], [0, 1]], "final_time": 1, "boundary": "periodic"}
    problem = dgav.load_problem(keys | {"initial": {"rho": 0.8, "vx": 0.7, "vy": 0.1, "p": 1}})
    mesh = problem.build_mesh(MeshSpec(cells=4, shape="quadrilateral"))
    run = dgav.Simulation(problem, mesh, dgav.Method(degree, dtype="float32", compile="false"))
    noise = torch.randn(run.first_unknowns.shape, generator=torch.Generator().manual_seed(0))
    for size, is_troubled in ((torch.finfo(torch.float32).eps, False), (1e-3, True)):
        means = run.first_unknowns * (1 + size * noise)
        assert bool(run.march.first_controls(run.grid, means)[0].any()) == is_troubled


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_cold_jet_may_enter_through_part_of_a_face(shape):
    still = {"rho": 1, "vx": 0, "vy": 0, "p": 1}
    nozzle = {"dirichlet": still | {"vx": "where(abs(y - 0.5) < 0.1, 800, 0)"}}
    keys = {"flux": "euler", "domain": [[0, 1]] * 2, "final_time": 2e-5, "initial": still}
    problem = dgav.load_problem(keys | {"boundary": {"left": nozzle, "default": "neumann"}})
    solution = dgav.solve(problem, mesh=MeshSpec(cells=2, shape=shape), method=METHOD, frames=1)
    mass = float((solution.space.weights * solution.u[-1, 0]).sum())
    assert 0 < mass - 1 < 0.2 * 800 * 2e-5  # the gas at rest holds some of it back
