"""Network shapes and model files."""

import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from dgav.dg import Method
from dgav.errors import InputError
from dgav.mesh import MeshSpec
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import NetworkSpec, NeuralViscosity, load_model, make_network, save_model


@pytest.mark.parametrize(
    ("dimension", "inputs", "width", "depth"), [(1, 19, 120, 7), (2, 29, 160, 8)]
)
def test_paper_network_has_the_papers_shape(dimension, inputs, width, depth):
    linear = make_network(NetworkSpec("paper"), dimension).layers[::2]
    assert [layer.in_features for layer in linear] == [inputs, *[width] * depth]


def test_a_fresh_paper_network_passes_its_inputs_on_to_its_last_layer():
    torch.manual_seed(0)
    inputs = torch.rand(200, 29) * 2 - 1
    assert make_network(NetworkSpec("paper"), 2).layers[:-1](inputs).std(0).mean() > 0.02


@pytest.mark.parametrize("name", ["sod", "riemann_2d_12"])
@pytest.mark.parametrize(
    "spec",
    [
        NetworkSpec("paper", 8, 2, "tanh", ("flux", "jump"), ("median", "quartiles", "std")),
        NetworkSpec("invariant", 8, 1, "relu", ("shape", "gas")),
    ],
    ids=lambda spec: spec.name,
)
def test_a_saved_network_gives_the_same_viscosity(name, spec, tmp_path):
    problem, path = load_problem(name), tmp_path / "model.safetensors"
    network = make_network(spec, problem.law.dimension)
    save_model(path, network, {"seed": 3})
    mesh, method = problem.build_mesh(MeshSpec(cells=4)), Method(compile="false")
    before, after = (
        Simulation(problem, mesh, method, NeuralViscosity(model)).initial_state().viscosity
        for model in (network, path)
    )
    assert before.max() > 0
    assert torch.equal(before, after)
    assert load_model(path).recipe == {"seed": 3}


def test_bad_model_files_are_refused(tmp_path):
    path = tmp_path / "model.safetensors"
    save_model(path, make_network(NetworkSpec(width=4), 1))
    weights, content = {k: v.clone() for k, v in load_file(path).items()}, path.read_bytes()
    with safe_open(path, "pt") as file:
        metadata = file.metadata()
    with pytest.raises(InputError, match="is for 1D problems"):
        load_model(path, 2)
    for tensors, changes, message in (
        (weights, {"format_version": "99"}, "Upgrade dgav"),
        (weights, {"format": "pt"}, "not a dgav model"),
        (weights, {"network": '{"width": 5}'}, "does not match"),
        (weights, {"network": '{"name": "os.system"}'}, "Unknown network"),
        ({k: v * torch.nan for k, v in weights.items()}, {}, "not finite"),
    ):
        save_file(tensors, path, metadata | changes)
        with pytest.raises(InputError, match=message):
            load_model(path)
    path.write_bytes(content[:-10])
    with pytest.raises(InputError, match="cut off"):
        load_model(path)
    with pytest.raises(InputError, match="Did you mean 'default'"):
        load_model("defualt")


def test_statistics_are_refused_for_the_invariant_network():
    with pytest.raises(InputError, match=r"network\.stats"):
        make_network(NetworkSpec(stats=("mean",)), 1)
