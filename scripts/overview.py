#!/usr/bin/env python
"""Draw the README's picture: the default model beside entropy viscosity, in 1D and in 2D."""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes

import dgav
from dgav.display.style import GREY, add_colour_bar, picture
from dgav.evaluation import exact_solution

MODELS = {"default": "neural", "entropy viscosity": "entropy"}


def draw_tube(axes: Axes) -> None:
    problem, x = dgav.load_problem("sod"), torch.linspace(0, 1, 1501, dtype=torch.float64)
    exact = exact_solution(problem)
    assert exact is not None
    axes.plot(x, exact(x[None], problem.final_time)[0], color=GREY, lw=0.8, label="exact")
    for label, model in MODELS.items():
        axes.plot(x, dgav.solve(problem, mesh=30, viscosity=model).evaluate(x)[0], label=label)
    axes.set(title="sod, 30 cells", xlim=(0, 1))
    axes.legend()


def draw_blast(axes: Axes, label: str) -> None:
    mesh = dgav.MeshSpec(cells=60, shape="quadrilateral")
    solution = dgav.solve("lattice", mesh=mesh, viscosity=MODELS[label])
    x = np.linspace(-0.999, 0.999, 600)
    density = solution.evaluate(np.stack(np.meshgrid(x, x), -1).reshape(-1, 2))[0].view(len(x), -1)
    image = axes.imshow(density, origin="lower", extent=(-1, 1, -1, 1), vmin=0, vmax=2.5)
    axes.set(title=f"lattice, 60 x 60 cells: {label}")
    add_colour_bar(axes, image)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "docs" / "pictures" / "overview.png"
    parser.add_argument("picture", nargs="?", type=Path, default=default)
    path = parser.parse_args().picture
    with picture(path, "The density at degree 3", 3, 3, (3.6, 3.1)) as (line, *planes):
        draw_tube(line)
        for axes, label in zip(planes, MODELS, strict=True):
            draw_blast(axes, label)
