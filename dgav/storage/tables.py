"""Rows of results as `metrics.csv`, and as Markdown and LaTeX tables."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from dgav.errors import InputError
from dgav.evaluation.rivals import standings
from dgav.evaluation.rows import (
    BINNED,
    COMPARED,
    METRICS,
    MeanRatio,
    Row,
    Status,
    mean_ratios,
    published_ratio,
)
from dgav.files import replacing

Table = list[list[str]]
"""A header and then the lines, as plain text."""

LABELS = ("problem", "flux", "degree", "cells", "model", "status")
FIGURES = (*METRICS, "l1_final", "l2_final", "rate", "courant", "steps", "seconds")
PUBLISHED = tuple(f"paper_{metric}" for metric in METRICS[:5])
CREDIT = "Paper: Caldana, Antonietti and Dede', J. Comput. Phys. (2024) 113476."
RATIO_TITLE = "Ratios to entropy viscosity, as geometric means"
PUBLISHED_TITLE = "Our figures over the paper's own, as geometric means"
STANDING_TITLE = "Error over the rival's: WENO5-Z in 1D, wave propagation in 2D"
FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
"""Text that a spreadsheet would run, or that only our own guarding quotes keep from being so."""
LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)


def write_metrics(folder: Path, rows: Sequence[Row]) -> None:
    """Write `metrics.csv`, `metrics.md` and `metrics.tex`."""
    documents = {
        "csv": _csv(rows),
        "md": _report(rows, markdown_table),
        "tex": _report(rows, _latex),
    }
    for suffix, text in documents.items():
        with replacing(folder / f"metrics.{suffix}") as scratch:
            scratch.write_text(text, encoding="utf-8", newline="")


def read_metrics(folder: Path) -> list[Row]:
    """Read back the rows of `metrics.csv`."""
    path = folder / "metrics.csv"
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return [_parse(line) for line in csv.DictReader(file, restval="")]
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is not as `dgav eval` wrote it ({error}). Run the evaluation again."
        ) from error


def format_figure(value: float | None) -> str:
    """Round to about four digits; blank if there is no figure."""
    if value is None:
        return ""
    if isinstance(value, int) or value == 0 or 999.5 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.4g}" if 0.01 <= abs(value) < 1000 else f"{value:.2e}"


def ratio_table(rows: Sequence[Row]) -> Table:
    """Lay out each model's geometric mean ratios to entropy viscosity."""
    means = {(mean.model, mean.metric): mean for mean in mean_ratios(rows)}

    def cells(mean: MeanRatio | None) -> list[str]:
        if mean is None:
            return ["", "", ""]
        paper = "" if mean.paper is None else f"{mean.paper:.3f}"
        return [f"{mean.ours:.3f}", paper, f"{mean.lower} of {mean.cases}"]

    table = [["model", "error", "paper", "lower in", "over/under", "paper", "lower in"]]
    for model in dict.fromkeys(model for model, _ in means):
        error, overshoot = (means.get((model, metric)) for metric in COMPARED)
        table.append([model, *cells(error), *cells(overshoot)])
    return without_blank_columns(table)


def published_table(rows: Sequence[Row]) -> Table:
    """Lay out each model's absolute figures over those that the paper gives for its kind."""
    table = [["model", "error", "over/under"]]
    for model in dict.fromkeys(row.model for row in rows):
        if any(ratios := [published_ratio(rows, model, metric) for metric in COMPARED]):
            table.append([model, *(f"{ratio:.3f}" if ratio else "" for ratio in ratios)])
    return table


def standing_table(rows: Sequence[Row]) -> Table:
    """Lay out each model's mean and worst ratio to the rival, by shape and degree."""
    table = [["model", "shape", "k", "lower in", "geometric mean", "worst", "on"]]
    for entry in standings(rows):
        ratios = entry.mean, entry.worst.figures.get("rival_ratio")
        texts = ["failed" if ratio is None else f"{ratio:.3f}" for ratio in ratios]
        lower = f"{entry.lower} of {entry.cases}"
        labels = entry.model, entry.worst.shape, str(entry.degree)
        table.append([*labels, lower, *texts, entry.worst.problem])
    return without_blank_columns(table) if table[1:] else table


def without_blank_columns(table: Table) -> Table:
    """Drop the columns that have nothing under their header."""
    kept = [any(column[1:]) for column in zip(*table, strict=True)]
    return [[cell for cell, keep in zip(line, kept, strict=True) if keep] for line in table]


def _has(rows: Sequence[Row], figure: str) -> bool:
    return any(figure in row.figures for row in rows)


def _csv(rows: Sequence[Row]) -> str:
    header = [*LABELS, *FIGURES]
    if any(row.test_case for row in rows):
        header.append("test_case")
    if _has(rows, "paper_error"):
        header += PUBLISHED
    header += ["min_positive", "dimension", "mesh", "note"]
    if _has(rows, "bin_error"):
        header += ["shape", *BINNED]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    for row in rows:
        values = [getattr(row, name, row.figures.get(name)) for name in header]
        writer.writerow(f"'{v}" if isinstance(v, str) and FORMULA.match(v) else v for v in values)
    return text.getvalue()


def _parse(line: dict[str, str]) -> Row:
    def text(name: str) -> str:
        return line[name].removeprefix("'") if FORMULA.match(line[name]) else line[name]

    figures = (*FIGURES, *PUBLISHED, *BINNED, "min_positive")
    return Row(
        text("problem"),
        text("flux"),
        int(line["degree"]),
        int(line["cells"]),
        text("model"),
        cast(Status, line["status"]),
        {name: float(line[name]) for name in figures if line.get(name)},
        int(line["test_case"]) if line.get("test_case") else None,
        int(line["dimension"]),
        text("mesh"),
        text("note"),
        line.get("shape", ""),
    )


def _report(rows: Sequence[Row], typeset: Callable[[Table], str]) -> str:
    parts = [typeset(_results_table(rows))]
    if len(ratios := ratio_table(rows)) > 1:
        parts += [f"{RATIO_TITLE}:", typeset(ratios)]
    if len(published := published_table(rows)) > 1:
        parts += [f"{PUBLISHED_TITLE}:", typeset(published)]
    if len(standing := standing_table(rows)) > 1:
        parts += [f"{STANDING_TITLE}:", typeset(standing)]
    if _has(rows, "paper_error"):
        parts.append(CREDIT)
    return "\n\n".join(parts) + "\n"


def _results_table(rows: Sequence[Row]) -> Table:
    """Each of the paper's figures stands in brackets after ours."""

    def cell(row: Row, name: str) -> str:
        ours, paper = (format_figure(row.figures.get(key)) for key in (name, f"paper_{name}"))
        return f"{ours} ({paper})" if paper else ours

    labels = ("test_case", "problem", "flux", "mesh", "shape", *LABELS[2:])
    figures = (*BINNED, *FIGURES, "min_positive")
    header = [f"{name} (paper)" if _has(rows, f"paper_{name}") else name for name in figures]
    lines = [
        [str(getattr(row, name) or "") for name in labels] + [cell(row, name) for name in figures]
        for row in rows
    ]
    return without_blank_columns([[*labels, *header], *lines])


def _escaped(table: Table, escape: Callable[[str], str]) -> Table:
    return [[escape(" ".join(cell.split())) for cell in line] for line in table]


def markdown_table(table: Table) -> str:
    """Typeset a table, with its text escaped."""
    # An underscore inside a word marks nothing up, and names read better with it left bare.
    markup = re.compile(r"[\\`*\[\]<>|~&$]|(?<![^\W_])_|_(?![^\W_])")
    header, *lines = _escaped(table, lambda cell: markup.sub(r"\\\g<0>", cell))
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])


def _latex(table: Table) -> str:
    header, *lines = (
        " & ".join(line) + r" \\" for line in _escaped(table, lambda cell: cell.translate(LATEX))
    )
    opening = rf"\begin{{tabular}}{{{'l' * len(table[0])}}}"
    return "\n".join([opening, r"\hline", header, r"\hline", *lines, r"\hline", r"\end{tabular}"])
