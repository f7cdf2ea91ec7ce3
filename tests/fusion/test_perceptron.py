"""The kernel for a network's layers, against torch."""

import pytest
import torch

from dgav.dg import Method
from dgav.fusion import Compiler
from dgav.mesh import MeshSpec
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import NetworkSpec, NeuralViscosity, make_network


def layers(**keys):
    torch.manual_seed(0)
    return make_network(NetworkSpec("invariant", **keys), 2).layers.requires_grad_(False)


@pytest.mark.parametrize(
    ("width", "depth", "dtype"), [(32, 3, torch.float64), (7, 2, torch.float32)]
)
def test_it_equals_torch_and_skips_the_cells_of_no_unit(width, depth, dtype):
    network = layers(width=width, depth=depth).to(dtype)
    kernel = Compiler("fused").perceptron(network, eager=None)
    for cells in (1, 17, 2001):
        features = 3 * torch.randn(56, 3, cells, dtype=dtype)
        for unit in (torch.ones(cells), torch.randn(cells).relu(), torch.zeros(cells)):
            expected = network(features.transpose(0, -1)).transpose(0, -1) * (unit > 0)
            torch.testing.assert_close(kernel(features, unit), expected)
    with pytest.raises(ValueError, match="do not suit"):
        kernel(features[1:], unit)


def test_other_layers_are_left_to_torch():
    for network in (layers(activation="tanh"), layers(width=200), layers().requires_grad_()):
        assert Compiler("fused").perceptron(network, max) is max
    assert Compiler("eager").perceptron(layers(), max) is max


def test_a_compiled_run_equals_an_eager_one_and_keeps_its_gradient():
    problem = load_problem("squares_2d")
    mesh, results = problem.build_mesh(MeshSpec(cells=12)), []
    for compile in ("true", "false"):
        method = Method(2, compile=compile)
        simulation = Simulation(problem, mesh, method, NeuralViscosity("invariant"))
        state = simulation.advance(simulation.initial_state(), 0.02)
        torch.manual_seed(0)
        u = torch.rand_like(state.u, requires_grad=True)
        total = simulation.initial_state(u).viscosity.sum()
        results.append((state.u, state.viscosity, *torch.autograd.grad(total, u)))
    torch.testing.assert_close(*results)
