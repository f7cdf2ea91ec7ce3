"""CUDA source, compiled by NVRTC and run on the host, against the torch code it was made from."""

import gc
import threading
from typing import NamedTuple

import pytest
import torch

from dgav.dg import Method
from dgav.errors import RunError
from dgav.fusion import Compiler, exchange
from dgav.fusion.cuda import bindings, nvrtc, phases, source
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import NeuralViscosity


class Links(NamedTuple):
    partner: torch.Tensor


def arguments(cells, dtype=torch.float64, shuffled=True):
    """Cells with two faces, paired at random or in a ring."""
    rng = torch.Generator().manual_seed(cells)
    ring = torch.stack([torch.arange(cells), cells + torch.arange(cells).roll(-1)], 1)
    pairs = torch.randperm(2 * cells, generator=rng).view(-1, 2) if shuffled else ring
    partner = torch.empty(2 * cells, dtype=torch.int64)
    partner[pairs] = pairs.flip(1)
    x = torch.randn(3, 2, cells, generator=rng, dtype=dtype)
    return Links(partner.view(2, cells)), x, torch.tensor(1.5, dtype=dtype)


MATRIX = torch.linspace(-1, 2, 18 * 6).view(18, 6).sin()


def everything(links, x, scale):
    """Uses each kind of operation, across three exchanges."""
    y = exchange(x.exp().log() * x.sin() + x.cos().atan() / (2 + x.abs()), links.partner)
    z = MATRIX.to(x) @ torch.where((y > x) | ~(x <= 0.3), y, -x).flatten(0, 1)
    z = exchange(z.view(9, 2, -1).clamp(-1, 0.5).sigmoid() ** 1.5, links.partner)
    w = exchange(z.amax(0) - z.amin(0) * x.detach()[0] + (1 - z).mean(0).relu(), links.partner)
    return scale * torch.minimum(w, y[1]).roll(1, 0), (x.square() + 1).rsqrt().sum((0, 1)) * z[3, 1]


def simple(links, x, scale):
    return scale * exchange(exchange(x.sin(), links.partner).flip(1) * x, links.partner)


def assert_compiles_without_spills(driver):
    sources = set(driver.images.values())
    assert sources
    for text in sources:
        assert "atomic" not in text
        for architecture in ("sm_80", "sm_90"):
            binary = nvrtc.compiled(text, architecture)
            assert binary.code.startswith(b"\x7fELF")
            assert (binary.registers > 0, binary.spilled_bytes) == (True, 0)


@pytest.mark.parametrize(("dtype", "shared_bytes"), [(torch.float64, 2048), (torch.float32, None)])
def test_values_and_gradients_match_for_any_size(driver, monkeypatch, dtype, shared_bytes):
    monkeypatch.setattr(source, "_CONSTANT_BYTES", 0)  # as at high degrees
    driver.reset(shared_bytes=shared_bytes)  # with 2048, most slots overflow into the scratch
    compiler = Compiler("cuda", required=True)
    compiled = compiler(everything)
    for cells in (16, 64, 101):
        links, x, scale = arguments(cells, dtype)
        results = [f(links, x.requires_grad_(), scale) for f in (everything, compiled)]
        seeds = [torch.randn_like(part) for part in results[0]]
        gradients = [torch.autograd.grad(result, x, seeds) for result in results]
        tolerance = 200 * torch.finfo(dtype).eps
        torch.testing.assert_close(*results, atol=tolerance, rtol=tolerance)
        torch.testing.assert_close(*gradients, atol=tolerance, rtol=tolerance)
    assert not compiler.failures
    assert all("__syncthreads();" in text for text in driver.images.values())
    if dtype == torch.float32:
        assert_compiles_without_spills(driver)


def test_a_nan_passes_through_a_maximum(driver):
    links, x, _ = arguments(16)
    x[0, 0, 3] = x[1, 1, 5] = torch.nan

    def extremes(_, x):
        return torch.stack([x.amax(0), x.amin(0)])

    found = Compiler("cuda", required=True)(extremes)(links, x)
    torch.testing.assert_close(found, extremes(links, x), equal_nan=True)
    assert driver.launches


@pytest.mark.parametrize("launches", [3, 1])
def test_a_sparse_kernel_skips_blocks_but_not_those_that_others_read(driver, monkeypatch, launches):
    if launches > 1:  # else each cell repeats what little its neighbours do
        monkeypatch.setattr(phases, "_PULLED", 0)
    links, x, scale = arguments(160, shuffled=False)
    compiled = Compiler("cuda", required=True).sparse(simple)
    needed = torch.zeros(160, dtype=x.dtype).index_fill(0, torch.tensor([64, 95]), 0.1)
    compiled(links, needed, x, scale)
    monkeypatch.setattr(torch.Tensor, "new_empty", lambda t, size: t.new_full(size, torch.nan))
    driver.launches.clear()
    found = compiled(links, needed, x, scale)
    assert len(driver.launches) == launches
    torch.testing.assert_close(found[..., 64:96], simple(links, x, scale)[..., 64:96])
    assert found[..., :64].isnan().all()
    assert found[..., 96:].isnan().all()


@pytest.mark.parametrize(
    ("problem", "cells", "model", "dtype"),
    [("sod", 40, "default", "float64"), ("kpp", 5, "invariant", "float32")],
)
def test_the_kernels_of_a_solve_and_of_its_gradient(driver, problem, cells, model, dtype):
    results = []
    for mode in ("false", "true"):
        method = Method(1, dt=1e-3, dtype=dtype, compile=mode)
        simulation = Simulation(
            load_problem(problem, {"mesh.cells": cells}), None, method, NeuralViscosity(model)
        )
        final = simulation.advance(simulation.initial_state(), 3e-3)
        unknowns, controls, *_ = simulation.moment_of(final)
        noise = torch.rand(unknowns.shape, generator=torch.Generator().manual_seed(0))
        u = (unknowns * (1 + 0.01 * noise)).requires_grad_()
        new = simulation.scheme.step(simulation.grid.cells, u, controls, u.new_tensor(1e-3))[0]
        results.append((final.u, final.viscosity, torch.autograd.grad(new.square().sum(), u)[0]))
    tolerance = 1e-9 if dtype == "float64" else 1e-4
    torch.testing.assert_close(*results, atol=tolerance, rtol=tolerance)
    assert simulation.compiled
    assert not simulation.scheme.compiler.failures
    assert_compiles_without_spills(driver)


def test_cubins_are_cached_by_architecture_and_rebuilt_if_damaged(driver, tmp_path, monkeypatch):
    monkeypatch.setenv("DGAV_CACHE", str(tmp_path))
    built, compiled, given = [], nvrtc.compiled, arguments(40)
    monkeypatch.setattr(nvrtc, "compiled", lambda *args: built.append(args[1]) or compiled(*args))

    def run(architecture):
        driver.reset(architecture, real_cubins=True)
        torch.testing.assert_close(Compiler("cuda")(simple)(*given), simple(*given))
        assert driver.launches

    for architecture in ("sm_80", "sm_80", "sm_90"):
        run(architecture)
    next(tmp_path.rglob("*sm_90*.cubin")).write_bytes(b"cut short")
    run("sm_90")
    assert built == ["sm_80", "sm_90", "sm_90"]


def test_a_thread_without_a_context_launches_and_old_modules_are_unloaded(driver):
    given, found = arguments(40), []
    compiled = Compiler("cuda")(simple)
    compiled(*given)
    thread = threading.Thread(target=lambda f: found.append(f(*given)), args=[compiled])
    thread.start()
    thread.join()
    torch.testing.assert_close(found[0], simple(*given))
    assert driver.launches[-1][2] == 2
    old = list(driver.modules)[-1]
    del compiled
    gc.collect()
    Compiler("cuda")(simple)(*given)
    assert old not in driver.modules


def test_an_index_that_does_not_pair_the_faces_is_never_followed(driver):
    links, *rest = arguments(40)
    compiled = Compiler("cuda", required=True)(simple)
    compiled(links, *rest)
    driver.launches.clear()
    with pytest.raises(RunError, match="does not pair"):
        compiled(Links(links.partner + 1000), *rest)
    assert not driver.launches


def no_module(name):
    raise ModuleNotFoundError("No module named 'cuda'")


FAULTS = {
    "disagrees with torch": lambda _, patch: patch.setitem(source._VALUES, "sin", "vcos({0})"),
    "cuInit failed with CUDA_ERROR_NO_DEVICE": lambda driver, _: driver.faults.update(cuInit=100),
    "CUDA_ERROR_NO_BINARY_FOR_GPU": lambda driver, _: driver.faults.update(cuModuleLoadData=209),
    "LAUNCH_OUT_OF_RESOURCES": lambda driver, _: driver.faults.update(cuLaunchKernel=701),
    "failed for sm_35": lambda driver, _: driver.reset("sm_35", 49152, real_cubins=True),
    "install cuda-bindings": lambda _, patch: patch.setattr(bindings, "import_module", no_module),
    "could not be built": lambda _, patch: patch.delitem(source._VALUES, "sin"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_any_failure_warns_once_and_falls_back(driver, monkeypatch, caplog, cause):
    given, compiler = arguments(40), Compiler("cuda", required=True)
    FAULTS[cause](driver, monkeypatch)
    for compiled in (compiler(simple), compiler(simple)):
        for _ in range(2):
            assert torch.equal(compiled(*given), simple(*given))
    (message,) = caplog.messages
    assert cause in message
    assert not compiler.used


def test_a_wrong_adjoint_is_caught_though_the_first_step_has_no_length(driver, monkeypatch, caplog):
    monkeypatch.setitem(source._VALUES, "cos", "vsin({0})")
    (links, x, scale), compiled = arguments(40), Compiler("cuda")(simple)
    compiled(links, x, scale)
    assert not caplog.messages
    compiled(links, x.requires_grad_(), 0 * scale)
    assert "disagrees with torch" in caplog.text


@pytest.mark.parametrize("name", ["TritonMissing", "GPUTooOldForTriton"])
def test_inductor_without_a_usable_triton_falls_back(monkeypatch, caplog, name):
    errors = pytest.importorskip("torch._inductor.exc")
    if not hasattr(errors, name):
        pytest.skip("this torch has no such error")
    old = type("Properties", (), {"name": "Tesla K80", "major": 3, "minor": 7})

    def fail(*_):
        raise getattr(errors, name)(*[old] * (name != "TritonMissing"), None)

    monkeypatch.setattr(torch, "compile", lambda _: fail)
    given, compiled = arguments(40), Method(compile="inductor").compiler(0)(simple)
    assert all(torch.equal(compiled(*given), simple(*given)) for _ in range(2))
    (message,) = caplog.messages
    assert "triton" in message.lower()
