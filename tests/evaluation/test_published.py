"""Whole runs against solutions from elsewhere."""

import numpy as np
import pytest

import dgav

METHOD = dgav.Method(degree=1)


@pytest.mark.parametrize(
    ("name", "cells", "bound"),
    [("buckley_leverett", 60, 0.02), ("shu_osher", 100, 1.1), ("blast_wave", 100, 0.3)],
)
def test_refining_approaches_the_published_solution(shared, name, cells, bound):
    x, published = np.loadtxt(shared / "published" / f"{name}.dat", usecols=(0, 1)).T
    distances = []
    for mesh in (cells // 4, cells):
        solution = dgav.solve(name, mesh=mesh, method=METHOD, viscosity="entropy")
        distances.append(np.trapezoid(np.abs(solution.evaluate(x)[0].numpy() - published), x))
    assert distances[1] < min(bound, 0.7 * distances[0])


def test_sod_in_a_channel_is_about_as_good_as_in_1d_whichever_way_it_lies():
    cells, method = 16, dgav.Method(degree=2)

    def mean_error(problem: dgav.Problem, mesh: list[int]) -> float:
        (row,) = dgav.evaluate(problem, ["entropy"], mesh=mesh, method=method, frames=1)
        return row.figures["l1_final"] / np.ptp(problem.domain, axis=1).prod()

    def channel(axis: str, ends: tuple[str, str], order: int) -> float:
        state = {"rho": f"where({axis} < 0.5, 1, 0.125)", "p": f"where({axis} < 0.5, 1, 0.1)"}
        keys = {
            "flux": "euler",
            "domain": [[0, 1], [0, 2 / cells]][::order],
            "final_time": 0.2,
            "initial": state | {"vx": 0, "vy": 0},
            "boundary": {"default": "wall"} | dict.fromkeys(ends, "dirichlet"),
        }
        return mean_error(dgav.load_problem(keys), [cells, 2][::order])

    along_x, along_y = channel("x", ("left", "right"), 1), channel("y", ("bottom", "top"), -1)
    assert along_x == pytest.approx(along_y, rel=1e-6)
    assert along_x < 1.3 * mean_error(dgav.load_problem("sod"), [cells])
