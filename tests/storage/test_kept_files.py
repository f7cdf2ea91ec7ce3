"""Files that each version of each format wrote still open whole. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from dgav.cli import main
from dgav.learning.checkpoint import Checkpoint
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.storage.records import read_record
from dgav.storage.state import load_state
from dgav.storage.trajectory import load_trajectory
from dgav.viscosity import NeuralViscosity, load_model

DATA = Path(__file__).resolve().parents[1] / "data"


def test_a_trajectory():
    trajectory = load_trajectory(DATA / "solve_v1")
    assert trajectory.time == pytest.approx([0, 0.05, 0.1])
    assert (trajectory.degree, len(trajectory.variables)) == (1, 3)
    assert trajectory.u[:].shape == (3, 3, 4, 2)
    assert trajectory.u[0, 0, :, 0].tolist() == [1, 1, 0.125, 0.125]
    assert trajectory.u[-1, 0, 1] == pytest.approx([0.94082343, 0.56592942])
    assert trajectory.viscosity[-1].max() == pytest.approx(0.20233492)
    assert set(trajectory.mesh.sides) == {"left", "right"}
    assert trajectory.problem().final_time == 0.2


def test_a_trajectory_on_curved_quadrilaterals():
    trajectory = load_trajectory(DATA / "curved_v2.h5")
    assert (trajectory.mesh.shape.name, trajectory.mesh.order) == ("quadrilateral", 2)
    assert float(trajectory.space.weights.sum()) == pytest.approx(1.5, rel=2e-4)
    assert float(trajectory.evaluate([[1.3, 0.6]], 0)) == pytest.approx(1.3 + 2 * 0.6)
    assert float(trajectory.evaluate([[1.3, 0.6]])) == pytest.approx(2.2873, abs=1e-4)


def test_a_solves_state():
    state = load_state(DATA / "solve_v1" / "state.safetensors", torch.device("cpu"))
    assert (state.u.shape, state.viscosity.shape, state.steps) == ((3, 2, 4), (2, 4), 4)


def test_a_solve_on_subcells():
    trajectory = load_trajectory(DATA / "solve_v2")
    values = trajectory.evaluate([[0.55]]).flatten().tolist()
    assert values == pytest.approx([0.3211, 0.2362, 0.8246], abs=1e-4)
    state = load_state(DATA / "solve_v2" / "state.safetensors", torch.device("cpu"))
    assert (state.steps, state.subcells.means.shape) == (6, (3, 2, 6))
    assert float(state.subcells.means[0].mean()) == pytest.approx((1 + 0.125) / 2, abs=1e-4)


def test_a_subcell_model_keeps_the_meaning_of_its_features():
    viscosity = NeuralViscosity(DATA / "solve_v2" / "start_model.safetensors")
    simulation = Simulation(load_problem("shu_osher", {"mesh.cells": 10}), viscosity=viscosity)
    state = simulation.advance(simulation.initial_state(), 0.1)
    assert float(state.subcells.means.square().sum()) == pytest.approx(8756.2652104, rel=1e-9)


def test_a_steady_run_of_newtons_steps(tmp_path):
    folder = shutil.copytree(DATA / "steady_v3", tmp_path / "run")
    state = load_state(folder / "state.safetensors", torch.device("cpu"))
    assert (state.steps, state.time, state.gains.shape) == (3, 0, state.controls.shape)
    assert main(["solve", f"resume={folder}", "time.max_steps=100"]) == 0
    assert float(load_trajectory(folder).evaluate([0.6])) == pytest.approx(1.36, abs=1e-3)


def test_a_model():
    network = load_model(DATA / "train_v1" / "model.safetensors", 1)
    assert (network.spec.name, network.recipe["train"]["epochs"]) == ("paper", 3)
    assert network.layers(torch.ones(1, 19)).item() == pytest.approx(-1.989594)


def test_a_checkpoint():
    checkpoint = Checkpoint.load(DATA / "train_v1" / "checkpoint.safetensors")
    assert len(checkpoint.weights) == len(checkpoint.best) == len(checkpoint.optimizer) == 4
    losses = [row["test_loss"] for row in checkpoint.progress.history]
    assert np.allclose(losses, [0.41320736, 0.41295335])


def test_a_checkpoint_that_counts_its_updates():
    progress = Checkpoint.load(DATA / "checkpoint_v2.safetensors").progress
    assert (progress.epoch, progress.updates, progress.skipped_updates) == (3, 1, 0)


def test_a_checkpoint_within_an_epoch_has_the_weights_that_opened_it():
    checkpoint = Checkpoint.load(DATA / "train_v3" / "checkpoint.safetensors")
    assert (checkpoint.progress.epoch, checkpoint.progress.update) == (0, 1)
    weights, best, opening = (
        getattr(checkpoint, name)["layers.0.bias"] for name in ("weights", "best", "opening")
    )
    assert opening.equal(best)
    assert not opening.equal(weights)


@pytest.mark.parametrize("name", ["solve_v1", "solve_v2", "train_v1", "train_v3"])
def test_the_interrupted_runs_resume(tmp_path, name):
    folder = shutil.copytree(DATA / name, tmp_path / "run")
    assert main([name.partition("_")[0], f"resume={folder}"]) == 0


def test_an_invariant_model_keeps_the_meaning_of_its_features():
    problem = load_problem("riemann_2d_12", {"mesh.cells": 3, "initial.rho": "2 + sin(3*x + y^2)"})
    viscosity = NeuralViscosity(DATA / "invariant_v1.safetensors")
    state = Simulation(problem, viscosity=viscosity).initial_state()
    assert float(state.viscosity.sum()) == pytest.approx(2.6086314, rel=1e-6)


@pytest.mark.parametrize("has_state", [True, False])
def test_a_steady_run_of_explicit_steps_goes_on_by_newtons_method(tmp_path, has_state):
    folder = shutil.copytree(DATA / "steady_v2", tmp_path / "run")
    if not has_state:  # then it ends in fewer steps than its frames have counted
        (folder / "state.safetensors").unlink()
    assert main(["solve", f"resume={folder}", "time.max_steps=100"]) == 0
    trajectory, last = load_trajectory(folder), read_record(folder / "residual.csv")[-1]
    assert trajectory.time[-1] == float(last["step"])
    assert (trajectory.time[-1] > 30) == has_state
    assert not trajectory.subcells
    assert float(trajectory.evaluate([0.6])) == pytest.approx(1.36, abs=3e-3)
