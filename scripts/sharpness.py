#!/usr/bin/env python
"""Print the tables that set models beside WENO5-Z, and draw them on the five standard problems.

.venv/bin/python scripts/sharpness.py --models default entropy --seed 0 --picture rivals.png
"""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import robustness
import torch

from dgav.dg import Method
from dgav.display.rivals import add_legend, draw_bins
from dgav.display.style import picture
from dgav.errors import BlowUpError, InputError
from dgav.evaluation import Row, evaluate, exact_solution, suite_cases
from dgav.evaluation.blind import FAMILIES, draw_problem
from dgav.problems import Problem, load_problem
from dgav.simulation import Simulation
from dgav.storage.tables import Table, markdown_table
from dgav.viscosity import Viscosity, viscosity_from_entry

METHOD = Method(compile="true")
PARTS = ("rivals", "steps", "blind", "ringing", *robustness.CHECKS)
ZOOMS = {
    "sod": (0.65, 0.88),
    "lax": (0.66, 0.86),
    "shu_osher": (0.4, 2.6),
    "blast_wave": (0.62, 0.82),
    "titarev_toro": (-0.3, 0.3),
}
TUBE_SAMPLES = 10
LEAST_RATIO = 0.01  # a tube with no overshoot at all would make the geometric mean zero


def mean_ratio(rows: Sequence[Row]) -> str:
    """The geometric mean of the ratios to WENO5-Z, if every row has one."""
    if lacking := [row for row in rows if "weno_ratio" not in row.figures]:
        return "failed" if lacking[0].status == "failed" else "n/a"
    return f"{geometric_mean(row.figures['weno_ratio'] for row in rows):.2f}"


def lines_of(rows: Sequence[Row], models: Sequence[str]) -> Iterator[tuple[list[str], list[Row]]]:
    """Yield the labels and the rows of each model at each degree."""
    for model, degree in product(models, sorted({row.degree for row in rows})):
        yield [model, str(degree)], [r for r in rows if (r.model, r.degree) == (model, degree)]


def rivals_table(rows: Sequence[Row], models: Sequence[str]) -> Table:
    errors = {r.problem: f"{r.figures['weno_error']:.5f}" for r in rows if r.status == "done"}
    table = [["error over WENO5-Z's", "k", *ZOOMS, "geometric mean"]]
    for labels, own in lines_of(rows, models):
        table.append([*labels, *(mean_ratio([row]) for row in own), mean_ratio(own)])
    return [*table, ["error of WENO5-Z", "", *(errors.get(name, "") for name in ZOOMS), ""]]


def steps_table(rows: Sequence[Row], models: Sequence[str]) -> Table:
    plain = {row.case_key: row.figures.get("steps") for row in rows if row.model == "none"}
    table = [["steps over those with no viscosity", "k", *ZOOMS]]
    for labels, own in lines_of(rows, models):
        pairs = [(row.figures.get("steps"), plain[row.case_key]) for row in own]
        table.append([*labels, *(f"{a / b:.2f}" if a and b else "failed" for a, b in pairs)])
    return table


def blind_table(rows: Sequence[Row], models: Sequence[str], seed: int) -> Table:
    table = [[f"error over WENO5-Z's, seed {seed}", "k", *FAMILIES, "all", "worst", "lower in"]]
    for labels, own in lines_of(rows, models):
        families = [[row for row in own if row.problem.startswith(name)] for name in FAMILIES]
        ratios = [row.figures.get("weno_ratio", float("inf")) for row in own]
        worst = own[ratios.index(max(ratios))]
        lower = f"{sum(ratio < 1 for ratio in ratios)} of {len(own)}"
        table.append([*labels, *map(mean_ratio, [*families, own, [worst]]), lower])
    return table


@torch.no_grad()
def ringing(problem: Problem, degree: int, viscosity: Viscosity) -> tuple[float, float]:
    """Return the density's overshoot, summed over time, and its final excess of total variation.

    Both come from what `evaluate` returns, so they see what happens between the nodes.
    """
    simulation = Simulation(problem, None, Method(degree, compile="true"), viscosity)
    points, exact = robustness.dense_points(simulation), exact_solution(problem)
    assert exact is not None
    truth = exact(torch.from_numpy(points), problem.final_time)[0]  # its range never changes
    state, overshoot = simulation.initial_state(), 0.0
    for sample in range(1, TUBE_SAMPLES + 1):
        state = simulation.advance(state, problem.final_time * sample / TUBE_SAMPLES)
        density = simulation.sample(state, points)[0]
        overshoot += float((density - density.clamp(truth.min(), truth.max())).abs().mean())
    return overshoot, float(density.diff().abs().sum() / truth.diff().abs().sum()) - 1


def ringing_table(models: Sequence[str], options: argparse.Namespace) -> Table:
    """On Sod's and Lax's tubes at 240 unknowns, and on tubes drawn as for the blind suite."""
    drawn = [draw_problem("tube", 1 + index, options.seed) for index in range(options.tubes)]
    heading = ["overshoot over entropy viscosity's, random tubes", "excess variation: sod", "lax"]
    table = [["ringing", "k", *heading, "random tubes, median", "worst"]]
    for degree in options.degrees or robustness.DEGREES:
        problems = [
            load_problem(keys, {"mesh.cells": unknowns // (degree + 1)})
            for keys, unknowns in [("sod", 240), ("lax", 240), *drawn]
        ]
        figures = {}
        for model in dict.fromkeys(["entropy", *models]):
            run = partial(ringing, degree=degree, viscosity=viscosity_from_entry(model))
            try:
                figures[model] = torch.tensor(list(map(run, problems))).T
            except BlowUpError as error:
                print(f"{model}, k = {degree}: {error}")
        for model in models:
            if not {model, "entropy"} <= figures.keys():
                table.append([model, str(degree), *["failed"] * 5])
                continue
            overshoot, excess = figures[model]
            ratios = (overshoot / figures["entropy"][0])[2:].clamp(LEAST_RATIO, 1 / LEAST_RATIO)
            shares = [
                f"{share:.1%}" for share in (*excess[:2], excess[2:].median(), max(excess[2:]))
            ]
            table.append([model, str(degree), f"{ratios.log().nanmean().exp():.2f}", *shares])
    return table


def draw(path: Path, rows: Sequence[Row], models: Sequence[str]) -> None:
    """A line for each problem: the whole of it, and the part where schemes differ most."""
    degrees = sorted({row.degree for row in rows})
    degree = degrees[len(degrees) // 2]
    title = f"Final density by bin at degree {degree}, beside WENO5-Z with as many unknowns"
    with picture(path, title, 2 * len(ZOOMS), 2, (5, 2.1)) as panels:
        for (name, window), whole, part in zip(
            ZOOMS.items(), panels[::2], panels[1::2], strict=True
        ):
            own = [r for r in rows if (r.problem, r.degree) == (name, degree) and r.model in models]
            whole.set_title(name, loc="left")
            if any(row.final for row in own):
                draw_bins(whole, own, models)
                draw_bins(part, own, models, window)
                whole.axvspan(*window, color="0.93", zorder=0)
            ratios = ", ".join(mean_ratio([row]) for row in own)
            part.set_title(f"the shaded part; whole error over WENO5-Z's: {ratios}", loc="left")
        add_legend(panels)


def tables(options: argparse.Namespace) -> Iterator[str]:
    models, parts = options.models, options.only
    if {"rivals", "steps"} & set(parts) or options.picture:
        entries = dict.fromkeys([*models, "none"] if "steps" in parts else models)
        rows = evaluate(suite_cases("rivals", METHOD, options.degrees), list(entries))
        if options.picture:
            draw(options.picture, rows, models)
        for part, lay_out in (("rivals", rivals_table), ("steps", steps_table)):
            if part in parts:
                yield markdown_table(lay_out(rows, models))
    if "blind" in parts:
        rows = evaluate(suite_cases("blind", METHOD, options.degrees, seed=options.seed), models)
        yield markdown_table(blind_table(rows, models, options.seed))
    if "ringing" in parts:
        yield markdown_table(ringing_table(models, options))
    if checks := [part for part in parts if part in robustness.CHECKS]:
        yield from (robustness.report(model, checks, options) for model in models)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", default=["default"])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=0, help="of all random problems")
    parser.add_argument("--tubes", type=robustness.positive, default=16, help="for the ringing")
    parser.add_argument("--picture", type=Path)
    robustness.add_options(parser)
    options = parser.parse_args()
    if options.picture and not options.picture.parent.is_dir():
        parser.error(f"--picture: there is no folder '{options.picture.parent}'.")
    try:
        for table in tables(options):
            print(table, end="\n\n", flush=True)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
