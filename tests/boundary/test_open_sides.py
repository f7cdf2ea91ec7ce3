"""Open sides, against uniform flows, exact Riemann solutions and isentropic relations."""

import math
import runpy
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch

import dgav
from dgav.dg import BOUNDARY_KINDS
from dgav.evaluation.exact import exact_solution
from dgav.physics import Euler
from dgav.physics.riemann import RiemannSolution
from dgav.scheme.boundary.waves import face_state

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def gas(state, boundary, final_time):
    names = ("rho", "vx", "p") if len(state) == 3 else ("rho", "vx", "vy", "p")
    initial, domain = dict(zip(names, state, strict=True)), [[0, 1]] * (len(state) - 2)
    source = {"flux": "euler", "domain": domain, "initial": initial, "boundary": boundary}
    return dgav.load_problem(source | {"final_time": final_time})


def jump(left, right):
    return [f"where(x < 0.5, {a}, {b})" for a, b in zip(left, right, strict=True)]


@torch.no_grad()
def final(problem, cells, degree=3, viscosity="neural", **options):
    """The primitive variables at the end, and x."""
    method = dgav.Method(degree, **options)
    solution = dgav.solve(problem, mesh=cells, method=method, viscosity=viscosity)
    return problem.law.to_primitive(solution.u[-1]), solution.space.nodes[0]


SOD = jump((1, 0, 1), (0.125, 0, 0.1))


@pytest.mark.parametrize(
    ("state", "kind", "cells", "degree", "time", "region", "pressure", "tolerance"),
    [
        ((1, 0.3, 1), "neumann", 20, 3, 50, (0, 1), 1, 1e-9),
        ((1, 0.3, 0.2, 1), "neumann", 8, 3, 5, (0, 1), 1, 1e-9),
        ((1, 0, "1 + 1e-3*exp(-200*(x - 0.5)^2)"), "neumann", 30, 3, 5, (0, 1), 1, 5e-5),
        (SOD, "neumann", 30, 3, 2, (0.5, 1), 0.30313, 0.03),
        (SOD, "farfield", 30, 3, 2, (0.5, 1), 0.30313, 0.003),
        (jump((1.4, 0, 1), (1, 0, 1)), "neumann", 30, 5, 2, (0, 1), 1, 1e-3),
        (jump((3.86, -0.81, 10.33), (1, -3.44, 1)), "neumann", 50, 3, 2, (0, 0.6), 10.33, 0.3),
    ],
)
def test_waves_leave_for_good(state, kind, cells, degree, time, region, pressure, tolerance):
    values, x = final(gas(state, kind, time), cells, degree)
    assert (values[-1] - pressure)[(region[0] <= x) & (x <= region[1])].abs().max() < tolerance


def test_a_shock_that_runs_along_a_neumann_side_keeps_its_speed_and_its_states():
    problem = dgav.load_problem("riemann_2d_3", {"domain": [[0, 0.1], [0.3, 0.6]]})
    solution = dgav.solve(problem, mesh=[3, 9])
    # The strip is open on both sides, and so a little noisier than in the whole problem.
    assert (problem.law.to_primitive(solution.u[-1])[1] - 1.206).abs().max() < 0.15
    y = np.linspace(0.3, 0.6, 301)
    density = solution.evaluate(np.stack([0 * y + 0.01, y], 1))[0].numpy()
    speed = -0.138 * 1.206 / (0.5323 - 0.138)
    assert y[np.argmax(density > 0.335)] == pytest.approx(0.5 + 0.3 * speed, abs=1 / 200)


@pytest.mark.parametrize(
    ("speed", "right"),
    [
        (0.5, "neumann"),
        (0.5, {"outlet": {"p": 1}}),
        (0.5, {"farfield": {"rho": 3, "vx": 0.5, "p": 1}}),
        (3, {"outlet": {"p": 2}}),
        (3, {"farfield": {"rho": 0.5, "vx": 0, "p": 0.2}}),
    ],
)
def test_a_smooth_wave_leaves_as_well_as_with_the_exact_state_outside(speed, right):
    wave = {"rho": f"1 + 0.2*sin(4*(x - {speed}*t))", "vx": speed, "p": 1}
    errors = []
    for side in (right, {"dirichlet": wave}):
        problem = gas(list(wave.values()), {"left": {"farfield": wave}, "right": side}, 0.1)
        values, x = final(problem, 8, 2, "none", compile="false")
        errors.append((values[0] - 1 - 0.2 * (4 * (x - speed * 0.1)).sin()).abs().max())
    assert errors[0] < 1.2 * errors[1] < 2e-3


@pytest.mark.parametrize(("back", "static"), [(1, 1), (0.2, 1.2 / 1.2**3.5)])
def test_a_duct_settles_to_the_isentropic_flow_and_stays_choked(back, static):
    inlet = {"inlet": {"total_pressure": 1.2, "total_temperature": 1.5}}
    temperature = 1.5 * (static / 1.2) ** (1 / 3.5)
    exact = [static / temperature, math.sqrt(7 * (1.5 - temperature)), static]
    # A duct nears the speed of sound only as 1 / t, so the choked one starts there.
    start = (0.8, 0.9 * exact[1], static) if back == static else exact
    problem = gas(start, {"left": inlet, "right": {"outlet": back}}, 12)
    values, _ = final(problem, 2, 1, "none")
    np.testing.assert_allclose(values[:, 0, 0], exact, rtol=0.01)


def test_gas_flows_back_through_an_outlet_and_out_through_an_inlet():
    totals = {"total_pressure": 0.9, "total_temperature": 5}
    problem = gas((1, -0.3, 1), {"left": {"inlet": totals}, "right": {"outlet": 1}}, 12)
    density, speed, pressure = final(problem, 2, 1, "none")[0][:, 0, 0].tolist()
    assert speed < 0
    assert pressure == pytest.approx(0.9, rel=0.01)
    assert pressure * (1 + density * speed**2 / (7 * pressure)) ** 3.5 == pytest.approx(1, rel=0.01)


def test_a_stream_enters_in_the_inlets_direction_and_grazes_an_outlet():
    temperature = 1 + 0.5**2 / 7
    totals = {"total_pressure": temperature**3.5, "total_temperature": temperature}
    # Backflow loses its dynamic pressure, which is of second order in its speed.
    room = {"outlet": {"p": (1 + 0.3**2 / 7) ** 3.5}}
    sides = {"default": "farfield", "left": {"inlet": totals | {"direction": [8, -6]}}, "top": room}
    values, _ = final(gas((1, 0.4, -0.3, 1), sides, 0.02), 2, 1, "none", compile="false")
    assert (values.flatten(1).T - torch.tensor([1, 0.4, -0.3, 1])).abs().max() < 1e-6


@pytest.mark.parametrize(
    ("direction", "cause"),
    [([-1, 0], "point into"), ([0, 0], "point into"), ([1], "1D problem"), (1, "each dimension")],
)
def test_a_direction_in_which_no_gas_can_enter_is_refused(direction, cause):
    inlet = {"inlet": {"total_pressure": 1, "total_temperature": 1, "direction": direction}}
    with pytest.raises(dgav.InputError, match=cause):
        final(gas((1, 0, 0, 1), {"default": "wall", "left": inlet}, 1), 2)


def test_the_face_state_is_near_the_exact_one_and_always_a_gas():
    law, rng = Euler(1), np.random.default_rng(0)
    normal = torch.ones(1, 1, dtype=torch.float64)
    for spread in [0.3] * 40 + [5] * 40:
        pair = rng.uniform(-spread, spread, (2, 3))
        pair[:, [0, 2]] = np.exp(pair[:, [0, 2]])
        states = [law.to_conserved(torch.from_numpy(side)[:, None]) for side in pair]
        for refine in (0, 4):
            found = law.to_primitive(face_state(law, *states, normal, refine))[:, 0]
            assert found[[0, 2]].min() > 0
        if spread < 1:
            exact = RiemannSolution(*pair.tolist(), 1.4)(np.zeros(1), 1.0)[:, 0]
            np.testing.assert_allclose(found, exact, atol=0.01)


def test_the_face_state_does_not_jump_as_a_contact_turns_inward():
    law, speed = Euler(1), torch.linspace(-1e-3, 1e-3, 2001, dtype=torch.float64)
    one = torch.ones_like(speed)
    inside, other = (law.to_conserved(torch.stack([rho * one, speed, one])) for rho in (1, 2))
    density = face_state(law, inside, other, one[None])[0]
    assert density[[0, 1000, -1]].tolist() == pytest.approx([2, 1, 1])
    assert density.diff().abs().max() < 0.02


def test_a_scalar_far_field_is_felt_only_where_the_flow_enters():
    boundary = {"left": {"farfield": 1}, "right": {"farfield": -0.5}}
    changes = {"flux": "burgers", "initial.u": 1, "boundary": boundary}
    assert (final(dgav.load_problem("composite", changes), 4, 2, "none")[0] - 1).abs().max() < 1e-12


def test_a_users_own_kind_drives_the_shock_of_a_piston():
    with patch.dict(BOUNDARY_KINDS):
        runpy.run_path(str(EXAMPLES / "blower.py"))
        left = {"blower": {"rho": 2, "speed": 0.5}}
        problem = gas((1.4, 0, 1), {"left": left, "right": "wall"}, 0.3)
        values, x = final(problem, 20)
        assert exact_solution(problem) is None
    mach = 0.3 + math.sqrt(1.09)
    assert values[2][x < 0.3].mean() == pytest.approx(1 + 0.7 * mach, rel=0.01)


def test_a_kind_may_have_defaults_and_more_values_than_the_law_has_variables():
    with patch.dict(BOUNDARY_KINDS):

        @dgav.register_boundary(values={"a": None, "b": 2})
        def product(law, face):
            return face.data[:1] * face.data[1:]

        changes = {"initial.u": 0, "final_time": 4, "boundary": {"product": {"a": 3}}}
        values, _ = final(dgav.load_problem("composite", changes), 3, 1, "none")
        assert dgav.Boundary.of("product", a=3).data(torch.zeros(1, 1), 0).tolist() == [[3], [2]]
    np.testing.assert_allclose(values, 6, rtol=1e-3)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: dgav.Boundary("outlet"), "needs p"),
        (lambda: dgav.Boundary("outlet", {"p": 1}), "Boundary.of"),
        (lambda: dgav.Boundary.of("inlet", total_presure=1), "Did you mean 'total_pressure'"),
        (lambda: dgav.Boundary("wall", lambda x, t: x), "takes no values"),
        (lambda: dgav.register_boundary(lambda law, face: face.inside), "name="),
        (lambda: dgav.register_boundary(lambda law, face: face.inside, name="wall"), "name="),
    ],
)
def test_mistakes_in_python_are_refused(attempt, cause):
    with pytest.raises(dgav.InputError, match=cause):
        attempt()


@pytest.mark.parametrize("kind", ["dirichlet", "farfield"])
def test_a_side_holds_the_initial_state_that_solve_is_given(kind):
    problem = gas((1, 0.5, 1), kind, 0.05)
    other = dgav.Simulation(gas((2, 0.1, 3), kind, 1)).initial_state().u.requires_grad_()
    last = dgav.solve(problem, initial=other, viscosity="none").u[-1]
    torch.testing.assert_close(last, other)
    # A uniform state stays as it is, so a uniform change of it reaches each node whole.
    last[0, 0, 0].backward()
    np.testing.assert_allclose(other.grad.sum((1, 2)), [1, 0, 0], atol=1e-9)


def test_compiled_open_sides_and_their_gradient_equal_eager_ones():
    inlet = {"inlet": {"total_pressure": 1.2, "total_temperature": 1}}
    sides = {"left": inlet, "right": {"outlet": 1}, "top": "farfield", "bottom": "neumann"}
    problem = gas(("1 + x*y", "0.3*cos(5*y)", "0.2*sin(7*x + 1)", "1 + 0.3*x"), sides, 0.002)
    results = []
    for compile in ("false", "true"):
        method = dgav.Method(1, "hllc", dt=0.002, compile=compile)
        arguments = {"mesh": 3, "method": method, "viscosity": "none"}
        u = dgav.solve(problem, **arguments).u[0].requires_grad_()
        last = dgav.solve(problem, initial=u, **arguments).u[-1]
        results.append((last, *torch.autograd.grad(last.square().sum(), u)))
    torch.testing.assert_close(*results)
