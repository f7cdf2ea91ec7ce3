"""What the shipped models promise: invariance, order, robustness and size."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dgav
from dgav.capture.model_file import SHIPPED_FOLDER
from dgav.cli.environments import read_environment
from dgav.cli.inputs import FIRST_RELEASE_MODELS
from dgav.dg import Boundary, Method
from dgav.evaluation import evaluate, problem_case
from dgav.mesh import Mesh, MeshSpec
from dgav.physics import Advection, Burgers, Euler
from dgav.physics.osher import osher_solution
from dgav.problems import Problem, load_problem
from dgav.simulation import Simulation
from dgav.text import conf_folder, read_yaml
from dgav.viscosity import LearnedCapturing, load_model


def final(problem, mesh=None, **options):
    simulation = Simulation(
        problem, mesh, Method(**{"compile": "false"} | options), LearnedCapturing()
    )
    return simulation.advance(simulation.initial_state(), problem.final_time).u


def scalar(law, size=1.0, offset=0.0, length=1.0, time=1.0, mirror=False):
    composite = load_problem("composite").initial

    def initial(x, t):
        return offset + size * composite(1 - x / length if mirror else x / length, t)

    mesh = MeshSpec(cells=24)
    return Problem(
        "test", law, ((0, length),), 0.05 * time, initial, Boundary("periodic"), mesh=mesh
    )


def tube(left, right, length=1.0, time=0.05, cells=20):
    law = Euler(1)

    def initial(x, t):
        states = (x.new_tensor(state).view(3, *[1] * (x.ndim - 1)) for state in (left, right))
        return law.to_conserved(torch.where(x < length / 2, *states))

    return Problem(
        "tube",
        law,
        ((0, length),),
        time,
        initial,
        Boundary("dirichlet"),
        mesh=MeshSpec(cells=cells),
    )


def assert_same(a, b):
    assert (a - b).abs().max() < 1e-6 * a.abs().max()


def test_scalar_solutions_do_not_depend_on_units_or_direction():
    advection, burgers = final(scalar(Advection(1))), final(scalar(Burgers(1)))
    for size in (1e-4, 1e4):
        assert_same(advection, final(scalar(Advection(1), size)) / size)
        assert_same(burgers, final(scalar(Burgers(1), size, time=1 / size)) / size)
    assert_same(advection, final(scalar(Advection(1), offset=300.0)) - 300)
    assert_same(advection, final(scalar(Advection(1), length=700.0, time=700.0)))
    assert_same(advection, final(scalar(Advection(1, (-1,)), mirror=True)).flip(1, 2))
    assert_same(burgers, -final(scalar(Burgers(1), -1.0, mirror=True)).flip(1, 2))


def test_a_shock_tube_is_the_same_in_si_units_and_in_a_mirror():
    plain, speed = final(tube((1, 0, 1), (0.125, 0, 0.1))), (1e5 / 1.2) ** 0.5
    si = final(tube((1.2, 0, 1e5), (0.15, 0, 1e4), length=10.0, time=0.5 / speed))
    assert_same(plain, si / si.new_tensor([1.2, 1.2 * speed, 1e5])[:, None, None])
    mirrored = final(tube((0.125, 0, 0.1), (1, 0, 1))).flip(1, 2)
    assert_same(plain, mirrored * plain.new_tensor([1, -1, 1])[:, None, None])


def test_rotating_and_renumbering_the_mesh_changes_nothing():
    problem = load_problem("riemann_2d_12", {"boundary": "wall", "final_time": 0.1})
    mesh, rng = problem.build_mesh(MeshSpec("unstructured", 6)), np.random.default_rng(0)
    turn = torch.eye(4, dtype=torch.float64)
    turn[1:3, 1:3] = turn.new_tensor([[math.cos(1), -math.sin(1)], [math.sin(1), math.cos(1)]])
    order = rng.permutation(len(mesh.cells))
    turned = Mesh(mesh.vertices @ turn[1:3, 1:3].numpy().T, np.roll(mesh.cells[order], 1, 1), {})
    turned = replace(turned, sides={"all": turned.boundary_faces()})

    def initial(x, t):
        return torch.tensordot(turn, problem.initial(torch.tensordot(turn[1:3, 1:3].T, x, 1), t), 1)

    def means(u):
        return u.mean(1)  # which does not depend on the order of a cell's nodes

    result = means(final(replace(problem, initial=initial), turned, degree=2))
    assert_same(turn @ means(final(problem, mesh, degree=2))[:, order], result)


@pytest.mark.parametrize(("degree", "cells"), [(1, 80), (2, 40), (3, 20), (4, 10), (5, 8)])
def test_smooth_solutions_keep_their_order(degree, cells):
    problem = load_problem("sine", {"final_time": 0.05})
    meshes = [problem.build_mesh(MeshSpec(cells=n)) for n in (cells, 2 * cells)]
    rows = evaluate(
        [problem_case(problem, mesh, Method(degree, compile="false"), 1) for mesh in meshes],
        ["neural", "none"],
    )
    assert rows[2].figures["l2_final"] < 1.1 * rows[3].figures["l2_final"]
    assert rows[2].figures["rate"] > degree + 0.8


def test_smooth_solutions_keep_their_order_on_triangles():
    problem = load_problem("sine_2d")
    meshes = [problem.build_mesh(MeshSpec(cells=n)) for n in (24, 48)]
    cases = [problem_case(problem, mesh, Method(2, compile="true"), 1) for mesh in meshes]
    assert evaluate(cases, ["neural"])[1].figures["rate"] > 2.8


@settings(max_examples=10)
@given(
    density=st.floats(-2, 2), pressure=st.floats(-5, 0), speeds=st.tuples(*[st.floats(-3, 3)] * 2)
)
def test_random_strong_shock_tubes_stay_positive(density, pressure, speeds):
    problem = tube((1, speeds[0], 1), (10**density, speeds[1], 10**pressure), time=0.03)
    assert problem.law.to_primitive(final(problem, compile="true"))[[0, -1]].min() > 0


def test_default_model_beats_entropy_viscosity_on_sod():
    case = problem_case(load_problem("sod"), None, Method(compile="true"), 25)
    neural, entropy = (row.figures for row in evaluate([case]))
    assert neural["error"] < 0.85 * entropy["error"]
    assert neural["over_undershoot"] < 0.6 * entropy["over_undershoot"]


def carried(density, viscosity, periods):
    keys = {"flux": "euler", "domain": [0, 1], "final_time": periods, "boundary": "periodic"}
    keys |= {"initial": {"rho": density, "vx": 1, "p": 1}, "mesh": {"cells": 24}}
    method = Method(numerical_flux="hllc", compile="true")
    solution = dgav.solve(keys, method=method, viscosity=viscosity)
    points = (np.arange(480) + 0.5) / 480
    return solution.evaluate(points)[0], solution.evaluate(points, frame=0)[0]


@pytest.mark.parametrize("waves", [8, 12, 16, 21])
def test_the_default_carries_a_short_wave_as_well_as_plain_dg_and_never_amplifies_it(waves):
    density = f"1 + 0.2*sin(2*pi*{waves}*x)"
    (ours, start), (plain, _) = (carried(density, model, 10) for model in ("default", "none"))
    assert (ours - start).abs().mean() < 1.5 * (plain - start).abs().mean()
    assert (ours - 1).abs().max() < 0.205


@pytest.mark.parametrize(("name", "degree"), [("lax", 3), ("lax", 5), ("sod", 5)])
def test_a_user_is_shown_no_more_ringing_than_the_subcell_means_have(name, degree):
    problem = load_problem(name, {"mesh.cells": 120 // (degree + 1)})
    simulation = Simulation(problem, None, Method(degree, compile="true"))
    state, x = simulation.initial_state(), (torch.arange(2400.0) + 0.5) / 2400
    for time in np.linspace(0.5, 1, 6) * problem.final_time:
        state = simulation.advance(state, time)
        shown, means = simulation.sample(state, x[None])[0], state.subcells.means[0].T.flatten()
        assert shown.diff().abs().sum() < 1.026 * means.diff().abs().sum()


@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
def test_gauss_points_keep_a_vortex_as_well_as_more_points_and_better_than_the_nodes(shape):
    keys = {"mesh.shape": shape, "mesh.cells": 14, "final_time": 0.3}
    problem, errors = load_problem("isentropic_vortex", keys), []
    for points in ("auto", "quadrature", "nodes"):
        u = final(problem, flux_points=points)
        errors.append(Simulation(problem).space.error_norm(u, problem.exact, 0.3, 2))
    assert errors[0] != errors[1]
    assert errors[0] < 1.05 * errors[1] < 0.8 * errors[2]


@pytest.mark.parametrize(("left", "right"), [(1, 0), (0, 1)])
def test_the_default_converges_to_the_entropy_solution_of_a_non_convex_law(left, right):
    keys = {"initial.u": f"where(x < 0.5, {left}, {right})", "final_time": 0.3}
    problem, x = load_problem("buckley_leverett", keys), (torch.arange(3000.0) + 0.5) / 2000
    exact, errors = osher_solution(problem.law, left, right, x.double() - 0.5, 0.3), []
    for cells in (30, 120):
        solution = dgav.solve(problem, mesh=cells, method=Method(5, compile="true"))
        errors.append((solution.evaluate(x.numpy())[0] - exact).abs().mean())
    assert errors[1] < 0.5 * errors[0]


def test_each_shipped_model_is_small_and_has_a_recipe():
    recipes = sorted((conf_folder() / "recipe").glob("*.yaml"))
    models = sorted(SHIPPED_FOLDER.glob("*.safetensors"))
    assert [path.stem for path in models] == [path.stem for path in recipes] != []
    assert max(model.stat().st_size for model in models) < 1e6


@pytest.mark.parametrize("name", sorted(path.stem for path in SHIPPED_FOLDER.glob("*.safetensors")))
def test_a_shipped_model_was_made_by_its_recipe_or_says_that_it_is_only_kept(name):
    recipe = conf_folder() / f"recipe/{name}.yaml"
    stored, stated = load_model(name).recipe, read_yaml(recipe)
    environment = read_environment({"name": stated["environment"]})
    if "kept only so that its name still works" in recipe.read_text():
        assert name in FIRST_RELEASE_MODELS.values(), "only a released model may be kept"
        return
    for group in ("train", "loss", "viscosity"):
        assert stated.get(group, {}).items() <= stored[group].items()
    assert stored["environment"] == json.loads(json.dumps(environment))
