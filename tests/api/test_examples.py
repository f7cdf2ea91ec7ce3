"""The examples, against exact solutions."""

import runpy
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

import dgav
from dgav.physics import LAWS
from dgav.viscosity import NETWORKS, VISCOSITIES, make_network, save_model

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture(autouse=True)
def plugins() -> Iterator[None]:
    with patch.dict(LAWS), patch.dict(VISCOSITIES), patch.dict(NETWORKS):
        for name in ("shallow_water", "compression_viscosity", "jump_network"):
            runpy.run_path(str(EXAMPLES / f"{name}.py"))
        yield


def stoker(speed: np.ndarray, deep: float, shallow: float, g: float = 9.81) -> np.ndarray:
    """The depth after a dam break on a wet bed, as a function of x / t."""

    def behind_bore(h: float) -> float:
        return (h - shallow) * np.sqrt(g * (h + shallow) / (2 * h * shallow))

    sound = np.sqrt(g * deep)
    middle = brentq(lambda h: 2 * (sound - np.sqrt(g * h)) - behind_bore(h), shallow, deep)
    bore = middle * behind_bore(middle) / (middle - shallow)
    fan = np.clip((2 * sound - speed) ** 2 / (9 * g), middle, deep)
    return np.where(speed < bore, fan, shallow)


@pytest.mark.parametrize("viscosity", ["entropy", "neural"])
def test_shallow_water_converges_to_the_exact_dam_break(viscosity):
    x, errors = np.linspace(0, 10, 1001), []
    for cells in (10, 40):
        solution = dgav.solve(
            EXAMPLES / "dam_break.yaml", mesh=cells, method=dgav.Method(2), viscosity=viscosity
        )
        errors.append(
            np.abs(solution.evaluate(x)[0].numpy() - stoker((x - 5) / 0.8, 2, 0.5)).mean()
        )
        water = (solution.space.weights * solution.u[-1, 0]).sum()
        assert float(water) == pytest.approx(12.5, rel=1e-12)
    assert errors[1] < min(0.02, 0.4 * errors[0])


def test_shallow_water_hardly_dips_at_the_tail_of_its_rarefaction():
    x = np.linspace(0, 6, 1201)  # up to the middle of the plateau
    depth = dgav.solve(EXAMPLES / "dam_break.yaml").evaluate(x)[0]
    assert float(depth.min()) == pytest.approx(stoker((x - 5) / 0.8, 2, 0.5).min(), rel=0.005)


def test_a_round_dam_break_keeps_its_water_and_its_symmetry():
    keys = {
        "flux": "shallow_water",
        "domain": [[-1, 1], [-1, 1]],
        "final_time": 0.2,
        "initial": {"h": "1 + (x^2 + y^2 < 0.3)", "vx": 0, "vy": 0},
        "boundary": "wall",
    }
    solution = dgav.solve(keys, mesh=6, method=dgav.Method(1), viscosity="compression")
    before, after = (solution.space.weights * solution.u[:, 0]).sum((1, 2)).tolist()
    assert after == pytest.approx(before, rel=1e-12)
    east, north = solution.evaluate([[0.7, 0.1], [0.1, 0.7]]).T.tolist()
    assert east[1] > 0.3
    assert east == pytest.approx([north[0], north[2], north[1]])


def test_the_compression_viscosity_damps_a_shocks_ringing():
    keys = {"flux": "burgers", "domain": [[0, 1]], "final_time": 0.2, "boundary": "dirichlet"}
    keys |= {"initial": "where(x < 0.3, 2, 0)", "mesh": {"cells": 10}}
    plain, damped = dgav.evaluate(keys, ["none", "compression"], method=dgav.Method(2))
    assert damped.figures["over_undershoot"] < 0.3 * plain.figures["over_undershoot"]


def test_a_model_fitted_to_noisy_probes_is_better_on_probes_it_has_not_seen(tmp_path):
    fit = runpy.run_path(str(EXAMPLES / "fit_to_probes.py"))["fit"]
    torch.manual_seed(0)
    save_model(start := tmp_path / "start.safetensors", make_network(dgav.NetworkSpec(), 1))
    before, after = fit(tmp_path, str(start), epochs=3, lr=0.02)
    assert after < 0.99 * before
    with pytest.raises(dgav.InputError, match="holds a training already"):
        dgav.train("sod", tmp_path)


@pytest.mark.parametrize("network", ["invariant", "jumps"])
def test_a_viscosity_is_learned_for_shallow_water(tmp_path, network):
    problem = dgav.load_problem(EXAMPLES / "dam_break.yaml", {"final_time": 0.1, "mesh.cells": 6})
    method, settings = dgav.Method(1, compile="false"), dgav.TrainSettings(epochs=2)
    spec = dgav.NetworkSpec(network)
    result = dgav.train(problem, tmp_path, method=method, network=spec, settings=settings)
    assert result.best_loss < result.initial_loss
    dgav.solve(problem, method=method, viscosity=str(result.model_path))
