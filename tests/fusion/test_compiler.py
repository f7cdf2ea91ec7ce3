"""Whole runs, compiled against eager."""

import pytest
import torch

from dgav.dg import Method
from dgav.mesh import MeshSpec
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import DecayViscosity, EntropyViscosity, NeuralViscosity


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
