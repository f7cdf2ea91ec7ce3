"""What the default model does to a gas in 2D: it spares a vortex, and spreads a slow shock."""

import pytest
import torch

import dgav
from dgav.dg.subcells.volumes import subface_fluxes
from dgav.mesh import MeshSpec
from dgav.physics.numerical_fluxes import hllc
from dgav.viscosity import NeuralViscosity

METHOD = dgav.Method(3, compile="false")


def jump(**initial):
    """A run and its first moment, with a jump at x = 0.45 from the first values to the second."""
    fields = {"rho": 1, "vx": 0, "vy": 0, "p": 1}
    fields |= {name: f"where(x < 0.45, {a}, {b})" for name, (a, b) in initial.items()}
    keys = {"flux": "euler", "domain": [[0, 1], [0, 1]], "final_time": 1, "boundary": "neumann"}
    problem = dgav.load_problem(keys | {"initial": fields})
    mesh = problem.build_mesh(MeshSpec(cells=(4, 2), shape="quadrilateral"))
    run = dgav.Simulation(problem, mesh, METHOD, NeuralViscosity())
    return run, run.moment_of(run.initial_state())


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
    assert jump(vy=(0.5, -0.5))[1].controls[0].max() > 0.5


@pytest.mark.parametrize(("drift", "is_spread"), [(0, True), (4, False)])
def test_a_standing_shock_is_taken_from_the_model_and_one_swept_away_is_not(drift, is_spread):
    run, moment = jump(rho=(1.4, 6.4), vx=(4 + drift, 0.875 + drift), p=(1, 18.5))  # Mach 4
    means, scheme = moment.unknowns.flatten(-2), run.scheme
    subgrid = scheme.subgrid(run.grid.cells)
    controls = moment.controls.flatten(-2)
    first, second = (
        subface_fluxes(scheme.subfaces, hllc, subgrid, means, torch.full_like(controls, value))[0]
        for value in (0.1, 0.9)
    )
    assert bool((first - second).abs().max() < 1e-12) == is_spread
