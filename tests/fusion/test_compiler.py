"""Compiled code against the torch code it was made from."""

import logging
from typing import NamedTuple

import pytest
import torch

from dgav.dg import Method
from dgav.errors import RunError
from dgav.fusion import Compiler, exchange
from dgav.mesh import MeshSpec
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import DecayViscosity, EntropyViscosity, NeuralViscosity


class Links(NamedTuple):
    partner: torch.Tensor


def random_links(cells, rng):
    """Faces paired at random, so that no block's neighbours are near it."""
    order = torch.randperm(2 * cells, generator=rng)
    partner = torch.empty_like(order)
    partner[order] = order.view(-1, 2).flip(1).flatten()
    return Links(partner.view(2, cells))


MATRIX = torch.linspace(-1, 2, 14 * 6).view(14, 6).sin()


def everything(links, x, scale):
    """Uses each kind of operation, across three exchanges."""
    y = exchange(x.exp().log() * x.sin() + x.cos().atan() / (2 + x.abs()), links.partner)
    z = MATRIX.to(x) @ torch.where((y > x) | ~(x <= 0.3), y, -x).flatten(0, 1)
    z = exchange(z.view(7, 2, -1).clamp(-1, 0.5).sigmoid() ** 1.5, links.partner)
    w = exchange(z.amax(0) - z.amin(0) * x.detach()[0] + (1 - z).mean(0).relu(), links.partner)
    return scale * torch.minimum(w, y[1]).roll(1, 0), (x.square() + 1).rsqrt().sum((0, 1)) * z[3, 1]


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_values_and_gradients_match_for_any_size_and_number_of_threads(dtype, monkeypatch):
    rng, compiler = torch.Generator().manual_seed(0), Compiler("fused", required=True)
    compiled = compiler(everything)
    for cells, threads in ((16, 1), (17, 1), (1531, 1), (1531, 3)):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        links, scale = random_links(cells, rng), torch.tensor(1.5, dtype=dtype)
        x = torch.randn(3, 2, cells, generator=rng, dtype=dtype, requires_grad=True)
        results = [function(links, x, scale) for function in (everything, compiled)]
        seeds = [torch.randn(part.shape, generator=rng, dtype=dtype) for part in results[0]]
        gradients = [torch.autograd.grad(result, x, seeds) for result in results]
        tolerance = 200 * torch.finfo(dtype).eps
        torch.testing.assert_close(*results, atol=tolerance, rtol=tolerance)
        torch.testing.assert_close(*gradients, atol=tolerance, rtol=tolerance)
    assert compiler.used


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda links, x: x - x.amax(-1, keepdim=True), "different cells"),
        (lambda links, x: x.roll(1, -1), "different cells"),
        (lambda links, x: x.sort(0)[0], "sort"),
        (lambda links, x: x if x.sum() > 0 else -x, "uses"),
    ],
)
def test_what_cannot_be_fused_runs_eagerly(function, reason):
    rng = torch.Generator().manual_seed(0)
    links, x = random_links(20, rng), torch.randn(2, 20, generator=rng)
    assert torch.equal(Compiler("fused")(function)(links, x), function(links, x))
    with pytest.raises(RunError, match=reason):
        Compiler("fused", required=True)(function)(links, x)


def test_without_a_compiler_there_is_one_warning(monkeypatch, caplog):
    monkeypatch.setenv("CXX", "/no/such/compiler")
    monkeypatch.setattr(logging.getLogger("dgav"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("dgav"), "propagate", False)
    problem = load_problem("sod", {"final_time": 100})
    simulation = Simulation(problem, viscosity=EntropyViscosity())
    assert simulation.advance(simulation.initial_state(), 0.005).u.isfinite().all()
    assert not simulation.compiled
    assert caplog.text.count("Running eagerly") == 1


@pytest.mark.parametrize(
    ("name", "cells", "options", "viscosity"),
    [
        ("toro_3", 21, {"degree": 2, "numerical_flux": "hllc"}, NeuralViscosity()),
        ("buckley_leverett", 17, {"degree": 4, "integrator": "ssprk3"}, DecayViscosity()),
        ("double_mach", (12, 3), {"degree": 1, "diffusion": "sipg"}, EntropyViscosity()),
        ("kpp", 3, {"degree": 3}, NeuralViscosity()),
    ],
)
def test_compiled_run_equals_eager_run(name, cells, options, viscosity):
    problem, results = load_problem(name), []
    for compile in ("false", "true"):
        mesh = problem.build_mesh(MeshSpec(cells=cells))
        simulation = Simulation(problem, mesh, Method(compile=compile, **options), viscosity)
        u = simulation.initial_state().u
        # Noise breaks ties, at which either one-sided derivative would be right.
        noise = torch.rand(2, *u.shape, generator=torch.Generator().manual_seed(0), dtype=u.dtype)
        u = (u * (1 + 1e-3 * noise[0]) + 1e-4 * noise[1]).requires_grad_()
        state = simulation.advance(simulation.initial_state(u), problem.final_time / 25)
        results.append((state.u, state.viscosity, *torch.autograd.grad(state.u, u, noise[1])))
    assert simulation.compiled
    for eager, compiled in zip(*results, strict=True):
        assert (eager - compiled).abs().max() <= 1e-9 * eager.abs().max()


def test_another_mesh_or_parameter_needs_no_new_machine_code(tmp_path, monkeypatch):
    monkeypatch.setenv("DGAV_CACHE", str(tmp_path))
    libraries = []
    for cells, gamma in ((20, 1.4), (50, 1.3)):
        problem = load_problem("sod", {"flux.gamma": gamma})
        mesh, method = problem.build_mesh(MeshSpec(cells=cells)), Method(1, compile="true")
        simulation = Simulation(problem, mesh, method, EntropyViscosity())
        simulation.advance(simulation.initial_state(), 0.01)
        libraries.append(sorted(tmp_path.rglob("*.so")))
    assert libraries[0] == libraries[1] != []


def test_torch_compile_captures_each_kernel_whole(monkeypatch):
    """Generating code with inductor takes minutes, so this stops at the captured graph."""
    compile = torch.compile
    monkeypatch.setattr(torch, "compile", lambda f: compile(f, backend="eager", fullgraph=True))
    finals = []
    for mode in ("false", "inductor"):
        simulation = Simulation(load_problem("sod"), None, Method(compile=mode))
        finals.append(simulation.advance(simulation.initial_state(), 0.002).u)
    assert simulation.compiled
    torch.testing.assert_close(*finals)
