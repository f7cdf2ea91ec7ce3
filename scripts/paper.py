#!/usr/bin/env python
"""Print the tables of docs/paper.md, and draw its pictures.

.venv/bin/python scripts/paper.py 3 4 5 6 --pictures docs/pictures
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from dgav.capture import EntropyViscosity
from dgav.display.canvas import Canvas, from_zero
from dgav.display.style import (
    ERROR_COLOURS,
    GREY,
    STYLE,
    VISCOSITY_COLOURS,
    add_colour_bar,
    colour,
    picture,
)
from dgav.evaluation import Case, Row, evaluate, suite_cases
from dgav.evaluation.protocol import Layout, PaperProtocol
from dgav.evaluation.rows import Final, published_ratio
from dgav.scheme import Method
from dgav.storage.tables import format_figure, markdown_table

METHOD = Method(compile="true")
METRICS = ("error", "grad_error", "jump_error", "over_undershoot")

Table = list[list[str]]


def papers_cases(number: int) -> list[Case]:
    suite = "paper_1d" if number < 7 else "paper_2d"
    return [c for c in suite_cases(suite, METHOD, protocol="paper") if c.test_case == number]


def final(row: Row) -> Final:
    assert row.final is not None
    return row.final


def substeps(row: Row) -> str:
    return f"{row.figures['steps'] / final(row).case.samples:.0f}"


def order_table(number: int, model: str, largest: int) -> Table:
    """The order of the final L2 error between the two finest meshes of each series."""
    cases = suite_cases("convergence", METHOD, problems=["sine" if number == 1 else "sine_2d"])
    cases = [case for case in cases if case.method.degree <= largest]
    table = [["mesh", "k", "cells", "error", "order", "without viscosity"]]
    for _, series in groupby(cases, lambda case: (case.series, case.method.degree)):
        row, plain = evaluate([*series][-2:], [model, "none"])[-2:]
        rates = (f"{each.figures['rate']:.2f}" for each in (row, plain))
        error = format_figure(row.figures["l2_final"])
        table.append([row.mesh, str(row.degree), str(row.cells), error, *rates])
    return table


def case_table(rows: Sequence[Row]) -> Table:
    """Each figure of ours, and the printed one in brackets."""
    shown = [name for name in (*METRICS, "mass_variation") if f"paper_{name}" in rows[0].figures]

    def both(row: Row, name: str) -> str:
        form = "{:.0e}".format if name == "mass_variation" else format_figure
        return f"{form(row.figures[name])} ({form(row.figures[f'paper_{name}'])})"

    table = [["k", "model", *(f"`{name}`" for name in shown), "substeps"]]
    for row in rows:
        if "paper_error" in row.figures:
            figures = (both(row, name) for name in shown)
            table.append([str(row.degree), row.model, *figures, substeps(row)])
    return table


def mean_table(rows: Sequence[Row]) -> Table:
    """Geometric means of ours over the printed figures: a network's over the published one's."""
    table = [["over the printed", "rows", *(f"`{name}`" for name in METRICS)]]
    for model in dict.fromkeys(row.model for row in rows):
        own = [row for row in rows if row.model == model and "paper_error" in row.figures]
        ratios = (published_ratio(own, model, name) for name in METRICS)
        if own:
            table.append([model, str(len(own)), *(f"{r:.2f}" if r else "" for r in ratios)])
    return table


def draw_1d(path: Path, title: str, columns: Sequence[Sequence[Row]]) -> None:
    """For each degree the final solutions, and below them each model's viscosity in x and t."""
    with picture(path, title, 3 * len(columns), len(columns), (3.1, 1.75)) as panels:
        for index, rows in enumerate(columns):
            top, *below = panels[index :: len(columns)]
            case, truth = final(rows[0]).case, final(rows[0]).reference
            law, canvas = case.problem.law, Canvas(case.mesh, case.method.degree)
            assert truth is not None
            x, extent = canvas.points[0], (*case.mesh.bounds[0], 0, case.problem.final_time)
            top.plot(x, canvas.reference(law, truth)[0], color=GREY, lw=0.6, label="reference")
            histories = [history(row)[:, cell_order(case)] for row in rows]
            for place, (row, axes) in enumerate(zip(rows, below, strict=True)):
                values = canvas.primitives(law, final(row).solution)[0]
                top.plot(x, values, color=colour(place), lw=0.9, label=row.model)
                image = axes.imshow(
                    histories[place],
                    VISCOSITY_COLOURS,
                    aspect="auto",
                    origin="lower",
                    extent=extent,
                    clim=(0, np.quantile(histories, 0.999)),
                )
                axes.set(title=f"viscosity of {row.model}", ylabel="t")
                add_colour_bar(axes, image)
            top.set(title=f"k = {case.method.degree}", xlim=extent[:2])
        panels[0].legend(fontsize=7)


def draw_2d(path: Path, title: str, lines: Sequence[Sequence[Row]]) -> None:
    """For each degree the first model's solution, both errors, and the largest viscosities."""
    with picture(path, title, 4 * len(lines), 4, (2.7, 2.1)) as panels:
        for index, rows in enumerate(lines):
            field, *others, curves = panels[4 * index : 4 * index + 4]
            case, truth = final(rows[0]).case, final(rows[0]).reference
            law, canvas = case.problem.law, Canvas(case.mesh, case.method.degree)
            assert truth is not None
            fields = np.stack([canvas.primitives(law, final(row).solution)[0] for row in rows])
            errors = np.abs(fields - canvas.reference(law, truth)[0])
            canvas.show(field, fields[0], f"{rows[0].model}, k = {case.method.degree}")
            for row, axes, error in zip(rows, others, errors, strict=True):
                canvas.show(axes, error, f"error of {row.model}", ERROR_COLOURS, from_zero(errors))
                curves.plot(case.times, history(row).max(1), lw=0.9, label=row.model)
            curves.set(title="largest viscosity", xlabel="t", ylim=(0, None))
        for axes in panels:
            axes.locator_params(axis="x", nbins=4)
        panels[3].legend(fontsize=7)


def history(row: Row) -> np.ndarray:
    viscosities = final(row).viscosities
    assert viscosities is not None
    return viscosities.numpy()


def cell_order(case: Case) -> np.ndarray:
    return np.argsort(case.mesh.vertices[case.mesh.cells[:, 0], 0])


def setup_table() -> Table:
    """What else the paper may have run in 2D: entropy viscosity over the printed, by degree."""
    table = [["case", "with", *(f"`{name}`" for name in METRICS)]]
    for number, label, cases, strength, refine in setups():
        rows = evaluate(cases, {label: EntropyViscosity(strength, strength / 2)}, refine)
        ratios = (
            " / ".join(f"{row.figures[name] / row.figures[f'paper_{name}']:.2f}" for row in rows)
            for name in METRICS
        )
        table.append([str(number), label, *ratios])
    return table


def setups() -> Iterator[tuple[int, str, list[Case], float, int]]:
    """A test case, a label, its runs, a factor on both constants, and the reference's `refine`."""
    squares, kpp, riemann = map(papers_cases, (7, 8, 9))
    yield 7, "half the constants", squares, 0.5, 8
    yield 8, "half the constants", kpp, 0.5, 8
    yield 8, "twice the constants", kpp, 2, 8
    yield 8, "the domain (-2.5, 2.5)²", resized(kpp, 2.5), 1, 8
    yield 8, "a reference twice as fine", kpp, 1, 16
    yield 9, "a reference half as fine", riemann, 1, 4


def resized(cases: Sequence[Case], side: float) -> list[Case]:
    """KPP on (-side, side)^2, with as many cells and the same CFL numbers."""
    problem = replace(cases[0].problem, domain=((-side, side),) * 2)
    factor = side / cases[0].problem.domain[0][1]
    layouts = [
        Layout(
            replace(case.mesh, vertices=factor * case.mesh.vertices),
            case.method.degree,
            round(case.samples / factor),
        )
        for case in cases
    ]
    protocol = PaperProtocol(layouts, layouts[-1].mesh)
    return [
        replace(
            case,
            problem=problem,
            mesh=mesh,
            method=replace(case.method, dt=problem.final_time / samples),
            samples=samples,
            protocol=protocol,
        )
        for case, (mesh, _, samples) in zip(cases, layouts, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("cases", nargs="*", type=int, metavar="CASE", help="the paper's test cases, 1 to 9")
    add("--model", default="paper", help="a shipped name or a path")
    add("--supervised", help="the folder of the published supervised networks")
    add("--refine", type=int, default=8, help="as the key reference.refine")
    add("--max-degree", type=int, default=5, help="for test cases 1 and 2")
    add("--pictures", type=Path, help="the folder to draw in")
    add("--setup", action="store_true", help="vary the set-up of test cases 7 to 9")
    options = parser.parse_args()
    if not (options.cases or options.setup) or not set(options.cases) <= set(range(1, 10)):
        parser.error("give test cases from 1 to 9, or --setup")

    STYLE["savefig.dpi"] = 80  # these pictures are committed

    def show(title: str, table: Table) -> None:
        print(title, markdown_table(table), sep="\n\n", end="\n\n", flush=True)

    models, everything = [options.model, "entropy"], []
    for number in options.cases:
        title = f"Test case {number}"
        if number < 3:
            show(title, order_table(number, options.model, options.max_degree))
            continue
        cases = papers_cases(number)
        rows = evaluate(cases, models, options.refine)
        if options.supervised and (known := [c for c in cases if "supervised" in c.published]):
            path = {"path": options.supervised}
            rows += evaluate(known, ["supervised"], options.refine, parameters=path)
        if failed := [row for row in rows if row.status != "done"]:
            raise SystemExit(f"{title}, {failed[0].model}: {failed[0].note}")
        show(title, case_table(sorted(rows, key=lambda row: row.degree)))
        everything += rows
        if options.pictures:
            pairs = [rows[start : start + 2] for start in range(0, 2 * len(cases), 2)]
            draw = draw_1d if number < 7 else draw_2d
            draw(options.pictures / f"paper_{number}.png", title, pairs)
    if everything:
        show("Geometric means", mean_table(everything))
    if options.setup:
        show("Set-ups", setup_table())


if __name__ == "__main__":
    main()
