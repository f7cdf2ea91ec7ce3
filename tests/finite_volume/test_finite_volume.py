"""The finite volumes against exact solutions, their orders, conservation and each kind of end."""

import math

import pytest
import torch

from dgav.errors import InputError, RunError
from dgav.evaluation import exact_solution
from dgav.finite_volume import fine_means, muscl, weno5
from dgav.finite_volume.volumes import cell_means
from dgav.problems import load_problem

WAVE = {"rho": "1 + 0.2*sin(2*pi*(x - t))", "vx": 1, "p": 1}
GIVEN_FLUX = {"kind": "neumann", "rho": 0, "rho_vx": 1, "energy": 0}
both_schemes = pytest.mark.parametrize("scheme", [weno5, muscl])


def gas(initial, boundary, final_time=0.2, domain=(0, 1)):
    keys = {"initial": initial, "boundary": boundary, "final_time": final_time}
    return load_problem({"flux": "euler", "domain": [list(domain)], **keys})


def error(means, field, time, problem):
    return float((means - cell_means(field, time, problem.domain[0], means.shape[1])).abs().mean())


@pytest.mark.parametrize(("scheme", "cells", "order"), [(weno5, 16, 4.5), (muscl, 128, 1.8)])
def test_order_on_a_smooth_wave(scheme, cells, order):
    problem = gas(WAVE, "periodic")
    coarse, fine = (
        error(scheme(problem, n)[0], problem.initial, 0.2, problem) for n in (cells, 2 * cells)
    )
    assert math.log2(coarse / fine) > order


@pytest.mark.parametrize(("name", "bound"), [("sod", 3e-4), ("leblanc", 1e-4), ("noh", 2e-3)])
def test_the_fine_run_is_near_the_exact_solution_at_each_time(name, bound):
    problem = load_problem(name)
    times, exact = [0, problem.final_time / 2, problem.final_time], exact_solution(problem)
    for time, means in zip(times, fine_means(problem, 90, times), strict=True):
        assert error(means, exact, time, problem) < bound


@both_schemes
@pytest.mark.parametrize(("boundary", "kept"), [("periodic", [0, 1, 2]), ("wall", [0, 2])])
def test_conservation(scheme, boundary, kept):
    initial = {"rho": "1 + x", "vx": "sin(5*x)", "p": "where(x < 0.37, 9, 1)"}
    first, last = scheme(gas(initial, boundary), 51, [0, 0.5]).mean(2)[:, kept]
    torch.testing.assert_close(last, first, rtol=0, atol=1e-12)


@both_schemes
def test_a_wall_is_a_mirror(scheme):
    initial = {"rho": "1 + x^2", "vx": "-x", "p": "where(abs(x) < 0.25, 1, 3)"}
    half, whole = gas(initial, "wall"), gas(initial, "wall", domain=(-1, 1))
    torch.testing.assert_close(scheme(half, 32), scheme(whole, 64)[..., 32:])


@both_schemes
def test_a_wave_enters_by_dirichlet_data_and_leaves_by_neumann(scheme):
    wave = WAVE | {"vx": 2, "rho": "1 + 0.2*sin(pi*(x - 2*t))"}
    problem = gas(wave, {"left": {"kind": "dirichlet", **wave}, "right": "neumann"}, 0.4)
    assert error(scheme(problem, 200)[0], problem.initial, 0.4, problem) < 2e-3


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: weno5(load_problem("composite"), 50), "1D Euler"),
        (lambda: weno5(load_problem("riemann_2d_3"), 50), "1D Euler"),
        (lambda: weno5(load_problem("sod"), 2), "3 cells or more"),
        (lambda: muscl(load_problem("sod"), 50, [0.2, 0.1]), "rise from 0"),
        (lambda: muscl(load_problem("sod"), 50, [math.nan]), "finite"),
        (lambda: fine_means(load_problem("sod"), -5, refine=-5), "1 or more"),
        (
            lambda: muscl(gas(WAVE, {"default": GIVEN_FLUX}), 9),
            "left end",
        ),
    ],
)
def test_what_they_cannot_solve_is_refused(run, message):
    with pytest.raises(InputError, match=message):
        run()


def test_lost_positivity_is_an_error_and_not_a_nan():
    with pytest.raises(RunError, match="positive density or pressure"):
        weno5(load_problem("toro_2"), 200)
