"""Training on one problem: what it chooses, and that it takes whatever a solve takes."""

import numpy as np
import pytest
import torch

import dgav
from dgav.capture import load_model
from dgav.learning import LossSettings, TrainSettings
from dgav.learning.batches import Runner
from dgav.learning.start import scheduled, tuning
from dgav.learning.study import Study
from dgav.problems import load_problem
from dgav.problems.sources import builtin_problems
from dgav.scheme import Method
from dgav.simulation import Simulation

METHOD = Method(1, compile="false")
TUBE = {"mesh.cells": 6, "final_time": 0.05}
NOZZLE = {
    "flux": "burgers",
    "domain": [0, 1],
    "initial": "1 - 2.2*x",
    "source": "0.5*u*(x - 0.4)",
    "boundary": "dirichlet",
    "mesh": {"cells": 6},
}


def study(name, overrides=None, method=Method(), fineness=None):  # noqa: B008
    return Study(load_problem(name, overrides), None, method, "subcells", fineness, windows=True)


@pytest.mark.parametrize(
    "change",
    [
        {"source": {"rho_vx": "-8*rho*cos(20*t)", "energy": "-8*rho*vx*cos(20*t)"}},
        {"flux": "navier_stokes", "flux.mu": 0.02},
        {"geometry": "spherical", "boundary": "wall"},
    ],
    ids=["source", "friction", "sphere"],
)
def test_a_rollout_solves_the_problem_that_a_solve_does(change):
    method = Method(1, compile="false", dt=0.005)
    found = Study(load_problem("sod", TUBE | change), None, method, "subcells", 2, windows=True)
    environment = found.environment(0)
    runner = Runner(
        environment, load_model("default").double().sensor, TrainSettings(), LossSettings()
    )
    with torch.no_grad():
        error = runner.terms(environment.train[:1]).plain_error[-1, 0]

    def error_of(problem):
        simulation, episode = Simulation(problem, None, method), environment.train[0]
        density = simulation.advance(simulation.initial_state(), 0.05).u[0]
        low, high = episode.bounds[..., 0].aminmax()
        return (density - episode.target[-1, 0, :2]).abs().mean() / (high - low)

    own, plain = error_of(found.own.problem), error_of(load_problem("sod", TUBE))
    assert abs(error - own) < 0.2 * abs(error - plain)


def test_a_steady_problem_trains_and_is_compared_in_its_steady_state(tmp_path):
    method = Method(1, compile="false", steady=1e-3)
    found = Study(load_problem(NOZZLE, steady=True), None, method, "subcells", 3, windows=True)
    own = found.cases(50)[0]
    steady = dgav.solve(own.problem, mesh=18, method=method)
    (state,) = own.states
    nodes = found.own.space.inner_nodes
    torch.testing.assert_close(state, steady.evaluate(nodes.flatten(1)).view_as(state))
    (row,) = dgav.evaluation.evaluate([own], ["default"])
    assert row.status == "done"
    assert 0 < row.figures["l1_final"] < 0.2


@pytest.mark.parametrize("cells", [5, 8, 10])
def test_the_unseen_mesh_is_finer_and_is_neither_trained_nor_tested_on(cells):
    found = study("sod", TUBE | {"mesh.cells": cells}, METHOD)
    environment, (own, unseen) = found.environment(0), found.cases(5)
    seen = {episode.initial.shape[-1] for episode in environment.train + environment.test}
    assert len(own.mesh.cells) in seen
    assert len(unseen.mesh.cells) > len(own.mesh.cells)
    assert len(unseen.mesh.cells) not in seen


def test_the_work_planned_for_a_built_in_2d_problem_is_a_few_minutes():
    flat = [name for name in builtin_problems() if load_problem(name).law.dimension == 2]
    assert len(flat) > 8
    for found in map(study, flat):
        assert found.fineness >= 4
        assert found.reference_seconds + found.epochs * found.epoch_seconds < 600


def test_a_large_problem_trains_on_a_coarser_mesh_unless_the_reference_is_set():
    large, kept = (study("riemann_2d_12", {"mesh.cells": 80}, fineness=n) for n in (None, 3))
    assert len(large.own.mesh.cells) < len(large.given.mesh.cells) / 2
    assert (kept.own, kept.fineness) == (kept.given, 3)


@pytest.mark.parametrize(("name", "side"), [("double_mach", "ramp"), ("forward_step", "wall")])
def test_a_side_ends_at_the_same_place_on_all_the_meshes_that_share_a_reference(name, side):
    found = study(name, {"exact": {"rho": 1, "vx": 0, "vy": 0, "p": 1}, "final_time": 0.001})
    meshes = [found.given.mesh, *(case.mesh for case in found.cases(1))]
    ends = [mesh.cells[:, mesh.shape.faces][tuple(mesh.sides[side].T)] for mesh in meshes]
    lengths = [
        np.ptp(mesh.vertices[end], axis=1).sum() for mesh, end in zip(meshes, ends, strict=True)
    ]
    assert len(meshes[-1].cells) > len(meshes[0].cells)
    assert lengths == pytest.approx([lengths[0]] * 3)
    assert found.own.problem.is_tied_to_mesh == (name == "double_mach")


def test_a_long_run_on_a_given_mesh_ends_early():
    problem = load_problem("riemann_2d_12", {"final_time": 20})
    found = Study(problem, problem.build_mesh(), Method(), "subcells", windows=True)
    assert found.own.mesh is found.given.mesh
    assert 0.1 < found.own.problem.final_time < 2


@pytest.mark.parametrize(
    ("chosen", "others", "expected"),
    [
        ({}, [], {"init": "default", "windows": True, "lr": 3e-3, "epochs": 100, "share": 0.05}),
        ({}, ["loss.share"], {"share": 0.16}),
        ({"init": None}, [], {"init": None, "lr": 2e-2, "share": 0.16}),
        ({}, ["network.width"], {"init": None, "lr": 2e-2}),
        ({"epochs": 3}, ["network.name"], {"epochs": 3, "lr": 5e-3}),
        ({"lr": 0.1, "windows": False}, [], {"lr": 0.1, "windows": False}),
        ({"optimizer": "adamw"}, ["network.name"], {"lr": 5e-3}),
        ({"minutes": 10}, [], {"epochs": 10**6}),
    ],
)
def test_the_defaults_for_one_problem_never_overrule_a_choice(chosen, others, expected):
    given = [*others, *(f"train.{key}" for key in chosen)]
    train = tuning(TrainSettings(**chosen), given)
    train, loss = scheduled(train, LossSettings(), given, study("sod", TUBE))
    assert expected.items() <= (vars(train) | vars(loss)).items()
