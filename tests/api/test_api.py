"""The names that `import dgav` gives."""

import math
import subprocess
import sys
from importlib.metadata import version

import pytest
import torch

import dgav

EAGER = dgav.Method(degree=2, compile="false")


def test_importing_loads_neither_torch_nor_hydra_and_solving_no_hydra():
    script = (
        "import sys, dgav; assert 'torch' not in sys.modules;"
        "dgav.solve; assert not {'hydra', 'omegaconf', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_public_name_resolves():
    assert all(callable(getattr(dgav, name)) for name in dgav.__all__)
    assert not hasattr(dgav, "solv")
    assert dgav.__version__ == version("dgav")


def test_a_solution_and_its_file_give_the_exact_wave_anywhere(tmp_path):
    solution = dgav.solve("sine", mesh=12, method=EAGER, viscosity="none", frames=2)
    assert solution.time == [0, 0.2, 0.4]
    assert solution.u.shape == (3, 1, 3, 12)
    x = torch.tensor([0, 0.123, 0.77, 1], dtype=torch.float64)
    exact = 0.5 + torch.sin(2 * math.pi * (x - 0.2))
    torch.testing.assert_close(solution.evaluate(x, frame=1)[0], exact, atol=3e-3, rtol=0)
    trajectory = dgav.load_trajectory(solution.save(tmp_path / "new"))
    torch.testing.assert_close(trajectory.evaluate(x, 0.2), solution.evaluate(x, frame=1))


@pytest.mark.parametrize("viscosity", ["entropy", "neural"])
def test_the_gradient_in_the_initial_data_matches_finite_differences(viscosity):
    problem = dgav.load_problem("sod", {"final_time": 0.02, "mesh.cells": 8})
    method = dgav.Method(degree=2, dt=0.004, compile="false")

    def density(initial: torch.Tensor) -> torch.Tensor:
        solution = dgav.solve(problem, method=method, viscosity=viscosity, initial=initial)
        return solution.evaluate([0.52])[0, 0]

    generator = torch.Generator().manual_seed(0)
    start = dgav.Simulation(problem, method=method).initial_state().u
    noise, direction = torch.rand(2, *start.shape, generator=generator, dtype=start.dtype)
    start = (start + 0.01 * noise).requires_grad_()  # off the ties of max and abs
    (gradient,) = torch.autograd.grad(density(start), start)
    with torch.no_grad():
        slope = (density(start + 1e-7 * direction) - density(start - 1e-7 * direction)) / 2e-7
    assert float((gradient * direction).sum()) == pytest.approx(float(slope), rel=1e-5)


def test_initial_data_of_the_wrong_shape_or_sign_is_refused():
    with pytest.raises(dgav.InputError, match=r"\[3, 3, 30\]"):
        dgav.solve("sod", method=EAGER, initial=torch.ones(3, 30, 3))
    with pytest.raises(dgav.InputError, match="rho"):
        dgav.solve("sod", method=EAGER, initial=-torch.ones(3, 3, 30))


def test_a_solution_from_other_initial_values_is_not_saved_as_the_problem(tmp_path):
    problem = dgav.load_problem("sine", {"final_time": 0.01, "mesh.cells": 3})
    usual = dgav.solve(problem, viscosity="none")
    other = dgav.solve(problem, viscosity="none", initial=2 * usual.u[0])
    assert dgav.load_trajectory(usual.save(tmp_path / "usual")).problem().name == "sine"
    with pytest.raises(dgav.InputError, match="holds no problem file"):
        dgav.load_trajectory(other.save(tmp_path / "other")).problem()
