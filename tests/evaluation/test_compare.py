"""Metrics against hand calculation, and what becomes of models that fail or do not apply."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgav.dg import Method
from dgav.errors import InputError
from dgav.evaluation import Case, Row, evaluate, mean_ratios, problem_case
from dgav.evaluation.models import resolve_models
from dgav.evaluation.rows import convergence_rate
from dgav.problems import load_problem
from dgav.viscosity import EntropyViscosity, ModalViscosity, NoViscosity


def short(name: str, degree: int = 1, frames: int = 2, dt: float | None = None) -> Case:
    problem = load_problem(name, {"final_time": 0.02, "mesh.cells": 10})
    return problem_case(problem, None, Method(degree=degree, dt=dt, compile="false"), frames)


def test_metrics_are_plain_sums_over_nodes_and_samples():
    # The solution stays 1; the stated truth is t x / 2, at t = 0.5 and 1.
    keys = {"flux": "advection", "domain": [[0, 1]], "final_time": 1, "boundary": "dirichlet"}
    problem = load_problem(keys | {"initial": 1, "exact": "t * x / 2", "mesh": {"cells": 2}})
    (row,) = evaluate([problem_case(problem, None, Method(degree=1), 2)], ["none"])
    expected = {
        "error": 8 - (0.25 + 0.5) * (0 + 0.5 + 0.5 + 1),
        "grad_error": 4 * (0.25 + 0.5) * 0.25,  # the reference cell is 4 times as long
        "jump_error": 0,
        "over_undershoot": 4 * (0.75 + 0.5),
        "mass_variation": 0,
        "viscosity_penalty": 0,
        "l1_final": 0.75,
        "l2_final": math.sqrt(7 / 12),
    }
    assert {name: row.figures[name] for name in expected} == pytest.approx(expected, abs=1e-12)


def test_a_figure_does_not_depend_on_how_many_steps_lie_between_samples():
    few, many = (evaluate([short("composite", dt=dt)], ["none"])[0] for dt in (0.01, 0.001))
    assert (few.figures["steps"], many.figures["steps"]) == (2, 20)
    assert few.figures["courant"] == pytest.approx(0.1)
    assert few.figures["error"] == pytest.approx(many.figures["error"], rel=1e-3)


def test_the_table_goes_on_after_a_blow_up():
    models = {"too much": ModalViscosity(c_a=9, c_max=1e4), "plain": NoViscosity()}
    seen: list[Row] = []
    failed, done = evaluate([short("composite", dt=0.005)], models, on_row=seen.append)
    assert (failed.model, failed.status, failed.figures) == ("too much", "failed", {})
    assert "blew up at t =" in failed.note
    assert done.status == "done"
    assert seen == [failed, done]


def test_a_model_that_suits_only_some_cases_is_marked_and_one_that_suits_none_is_refused():
    low, high = evaluate([short("composite", 1), short("composite", 3)], ["decay"])
    assert (low.status, low.figures, high.status) == ("not_applicable", {}, "done")
    with pytest.raises(InputError, match="degree"):
        evaluate([short("composite", 1)], ["entropy", "decay"], on_row=pytest.fail)


def test_a_case_without_a_reference_has_no_errors_but_shows_positivity():
    (row,) = evaluate([replace(short("sod"), has_reference=False)], ["entropy"])
    assert not {"error", "over_undershoot", "l1_final"} & row.figures.keys()
    assert 0 < row.figures["min_positive"] <= 0.1


def test_the_users_constants_go_over_the_cases_own():
    case = replace(short("sod"), entropy={"c_k": 3.0, "c_max": 1.0})
    assert resolve_models(["Entropy"], {}, [case]) == {"Entropy": [EntropyViscosity(3, 1)]}
    resolved = resolve_models(["entropy", "modal"], {"c_k": 2, "c_a": 1}, [case])
    assert resolved == {"entropy": [EntropyViscosity(2, 1)], "modal": [ModalViscosity(c_a=1)]}


@pytest.mark.parametrize(
    ("models", "parameters", "message"),
    [
        ([], {}, "one or more"),
        (["entropy", "entropy"], {}, "twice"),
        (["entropi"], {}, "Did you mean 'entropy'"),
        (["modal"], {"c_k": 1}, "takes viscosity.c_k"),
        (["supervised"], {}, "viscosity.path"),
        (["no/such.safetensors"], {}, "no model file"),
    ],
)
def test_bad_models_are_refused(models, parameters, message):
    with pytest.raises(InputError, match=message):
        evaluate([short("sod")], models, parameters=parameters)


@given(st.floats(0.5, 9), st.integers(1, 2), st.integers(2, 5))
def test_the_rate_is_the_order_of_a_power_law(order, dimension, factor):
    def row(cells: int, model: str = "a") -> Row:
        figures = {"l2_final": cells**-order}
        return Row("p", "f", 1, 2 * cells**dimension, model, "done", figures, dimension=dimension)

    assert convergence_rate(row(4 * factor), [row(4), row(5, "b")]) == pytest.approx(order)
    assert convergence_rate(row(4), [row(5, "b")]) is None


def test_mean_ratios_skip_the_cases_that_either_model_lacks():
    errors = {"entropy": (1, 1, 1, None), "new": (0.5, 8, None, 1)}
    rows = [
        Row("p", "f", degree, 1, model, "done", {"error": error} if error else {})
        for model, figures in errors.items()
        for degree, error in enumerate(figures)
    ]
    (mean,) = mean_ratios(rows)
    assert (mean.ours, mean.cases, mean.lower, mean.paper) == (pytest.approx(2), 2, 1, None)
