"""Draw every built-in problem at its final time, as `dgav solve problem=NAME` computes it.

python scripts/gallery.py [1|2] [--folder docs/pictures]
"""

import argparse
import math
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dgav
from dgav.evaluation.exact import exact_solution
from dgav.problems import builtin_problems

POINTS = 250  # along the shorter side of a 2D picture
COLUMNS = 4


def draw_line(axes: Axes, problem: dgav.Problem, solution: dgav.Solution) -> None:
    """The first variable at the nodes, over the exact solution where one is known."""
    if exact := exact_solution(problem, solution.space.mesh):
        x = torch.linspace(*problem.domain[0], 2002, dtype=torch.float64)[None, 1:-1]
        axes.plot(x[0], exact(x, problem.final_time)[0], color="0.6", lw=2.5)
    axes.plot(solution.space.nodes[0].T.flatten(), solution.u[-1, 0].T.flatten(), lw=0.9)


def draw_map(axes: Axes, problem: dgav.Problem, solution: dgav.Solution) -> None:
    """The first variable in colour, with contours."""
    spacing = min(high - low for low, high in problem.domain) / POINTS
    x, y = np.meshgrid(*(np.arange(a + spacing / 2, b, spacing) for a, b in problem.domain))
    inside = np.ones_like(x, dtype=bool)
    for (left, right), (bottom, top) in problem.cutouts:
        inside &= (x < left) | (x > right) | (y < bottom) | (y > top)
    values = np.full_like(x, np.nan)
    values[inside] = solution.evaluate(np.stack([x[inside], y[inside]], 1))[0].numpy()
    image = axes.pcolormesh(x, y, values)
    axes.contour(x, y, values, 20, colors="k", linewidths=0.2)
    axes.set_aspect("equal")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)


def spans(problems: list[dgav.Problem]) -> list[int]:
    """How many columns each picture takes: two for a long 2D domain."""
    sides = [np.ptp(problem.domain, axis=1) for problem in problems]
    return [2 if side[0] > 2 * side[-1] else 1 for side in sides]


def draw(dimension: int, folder: Path) -> None:
    """Write one picture with a panel for each problem of a dimension."""
    problems = [p for p in map(dgav.load_problem, builtin_problems()) if len(p.domain) == dimension]
    panels = sorted(zip(spans(problems), problems, strict=True), key=lambda panel: -panel[0])
    rows = math.ceil(sum(spans(problems)) / COLUMNS)
    figure = Figure(figsize=(3.6 * COLUMNS, 2.6 * rows), layout="constrained")
    grid, place = figure.add_gridspec(rows, COLUMNS), 0
    for span, problem in panels:
        row, column = divmod(place, COLUMNS)
        axes, place = figure.add_subplot(grid[row, column : column + span]), place + span
        with torch.no_grad():
            solution = dgav.solve(problem, method=dgav.Method(device="cpu"))
        (draw_line if dimension == 1 else draw_map)(axes, problem, solution)
        axes.set_title(f"{problem.name}: {problem.law.variables[0]} at t = {problem.final_time:g}")
        last = solution.states[-1]
        print(f"{problem.name}: {last.steps} steps", flush=True)
    figure.savefig(folder / f"gallery_{dimension}d.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dimension", type=int, nargs="?", choices=(1, 2))
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[1] / "docs/pictures")
    arguments = parser.parse_args()
    for dimension in [arguments.dimension] if arguments.dimension else [1, 2]:
        draw(dimension, arguments.folder)
