"""The suites that set a model beside WENO5-Z with as many unknowns, and their mean ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import Any

from dgav.dg import Method
from dgav.errors import InputError, choose
from dgav.evaluation.blind import draw_problem
from dgav.evaluation.cases import Case
from dgav.evaluation.rows import Row
from dgav.parameters import require
from dgav.problems import load_problem
from dgav.text import conf_folder, read_yaml

RIVAL_SUITES = ("rivals", "blind")

_DEGREES = (1, 2, 3, 4, 5)  # at which every problem's unknowns fill whole cells


@dataclass(frozen=True)
class _Entry:
    name: str
    family: str
    keys: str | Mapping[str, Any]
    unknowns: int
    overrides: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Standing:
    """A model's errors over WENO5-Z's at one degree."""

    model: str
    degree: int
    mean: float | None
    """The geometric mean. There is none if the model failed, since the rest would flatter it."""
    worst: Row
    lower: int
    """In how many of the cases the model has the lower error."""
    cases: int


def rival_cases(
    name: str,
    method: Method,
    degrees: Sequence[int] | None,
    problems: Sequence[str] | None,
    seed: int | None,
) -> list[Case]:
    """Return the cases of `rivals` or `blind`. An entry of `problems` may name a whole family."""
    settings = read_yaml(conf_folder() / "suite" / f"{name}.yaml")
    entries = _entries(settings, seed or 0)
    if problems is not None:
        known = dict.fromkeys([*(e.family for e in entries), *(e.name for e in entries)])
        wanted = {choose(f"problem of suite {name}", problem, known) for problem in problems}
        entries = [entry for entry in entries if wanted & {entry.name, entry.family}]
    degrees = sorted(set(settings["degrees"] if degrees is None else degrees))
    if not entries or not degrees:
        raise InputError("suite.problems or suite.degrees is empty. Leave it out to run them all.")
    for degree in degrees:
        require(degree in _DEGREES, "suite.degrees", degree, f"from 1 to 5 in suite {name}")
    return [_case(entry, replace(method, degree=k)) for entry in entries for k in degrees]


def standings(rows: Sequence[Row]) -> list[Standing]:
    """Sum up each model at each degree, over the cases in which it ran and WENO5-Z has a figure."""
    if not any("weno_error" in row.figures for row in rows):
        return []
    results = []
    for model in dict.fromkeys(row.model for row in rows):
        for degree in sorted({row.degree for row in rows}):
            own = [row for row in rows if (row.model, row.degree) == (model, degree)]
            failed = [row for row in own if row.status == "failed"]
            scored = [row for row in own if "weno_ratio" in row.figures]
            if not (failed or scored):
                continue
            ratios = [row.figures["weno_ratio"] for row in scored]
            worst = failed[0] if failed else scored[ratios.index(max(ratios))]
            mean = None if failed else geometric_mean(ratios)
            lower = sum(ratio < 1 for ratio in ratios)
            results.append(Standing(model, degree, mean, worst, lower, len(failed + scored)))
    return results


def _entries(settings: Mapping[str, Any], seed: int) -> list[_Entry]:
    entries = [
        _Entry(line["problem"], line["problem"], line["problem"], line["unknowns"], line.get("set"))
        for line in settings.get("problems", [])
    ]
    for family, count in settings.get("families", {}).items():
        for number in range(1, count + 1):
            keys, unknowns = draw_problem(family, number, seed)
            entries.append(_Entry(keys["name"], family, keys, unknowns))
    return entries


def _case(entry: _Entry, method: Method) -> Case:
    cells = entry.unknowns // (method.degree + 1)
    problem = load_problem(entry.keys, {**(entry.overrides or {}), "mesh.cells": cells})
    return Case(problem, problem.build_mesh(), method, 1, has_reference=False, bins=entry.unknowns)
