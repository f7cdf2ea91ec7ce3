"""Formulas mean what a mathematician means, and nothing else."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dgav.errors import InputError
from dgav.problems.formulas import MAX_DEPTH, parse_formula

X = torch.tensor([0.1, 0.3, 0.5], dtype=torch.float64)


def values(text):
    return parse_formula(text, ["x"])({"x": X}).expand(3).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2 + 1", lambda x: 2 * x * x + 1),
        ("-x**2", lambda x: -x * x),
        ("2^3^2", lambda _: 512),
        ("x^-1", lambda x: 1 / x),
        ("1/3 - -.5 + 1E-3", lambda _: 1 / 3 + 0.501),
        ("SIN(2*Pi*X)\n + ln(e)", lambda x: math.sin(2 * math.pi * x) + 1),
        ("\u22122\u00d7\u03c0", lambda _: -2 * math.pi),
        ("mod(-x, 1) + (-x) % 1", lambda x: 2 - 2 * x),
        ("min(x, 0.4, 1) + max(x, 0.2)", lambda x: min(x, 0.4) + max(x, 0.2)),
        ("clip(x, 0.2, 0.4)", lambda x: min(max(x, 0.2), 0.4)),
        ("(x > 0.2) - (x > 0.4)", lambda x: x == 0.3),
        ("where(x > 0.2, sqrt(x - 0.2), 0)", lambda x: math.sqrt(max(x - 0.2, 0))),
        ("1 if x < 0.2 else 2", lambda x: 1 + (x > 0.2)),
        (0.125, lambda _: 0.125),
    ],
)
def test_arithmetic(text, expected):
    assert values(text) == pytest.approx([float(expected(x)) for x in X.tolist()], abs=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "0.2 < x < 0.4",
        "0.4 >= x > 0.2",
        "x > 0.2 and x < 0.4",
        "x > 0.2 & x < 0.4",
        "(x>0.2)&(x<0.4)",
        "x > 0.2 && x != 0.5",
        "not (x < 0.2 | x > 0.4)",
        "~((x < 0.2) || (x > 0.4))",
        "x == 0.3 | x > 0.2 & x < 0",
    ],
)
def test_every_spelling_of_an_interval(text):
    assert values(text) == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9", "not a finite number"),
        ("x + 9^9^9^9", "not a finite number"),
        ("1" + "0" * 400, "not a finite number"),
        ("1/0", "not a finite number"),
        ("sqrt(-1)", "not a finite number"),
        ("nan", "Unknown name"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("y", "Unknown name 'y'"),
        ("where(x < 1, 2)", "takes 3"),
        ("2x", "2\\*x"),
        ("0,5", "with a point"),
        ("x # + 1", "cannot be read"),
        ("2*(x > 0.2) & (x < 0.4)", "comparisons only"),
        ("x.real", "are allowed"),
        ("[x][0]", "are allowed"),
        ("'x'", "are allowed"),
        ("open(x)", "Unknown function"),
        ("x+" * 3000 + "x", "characters long"),
        ("x+" * (MAX_DEPTH + 1) + "x", "deep"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("-" * 4000 + "x", "deep"),
        (None, "number or a formula"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        values(text)


def test_the_deepest_formula_allowed_is_evaluated():
    formula = parse_formula("x+" * MAX_DEPTH + "x", ["x"])
    assert formula.names == {"x"}
    torch.testing.assert_close(formula({"x": X}), (MAX_DEPTH + 1) * X)


@given(st.lists(st.sampled_from([*"x12.+-*/^()<&|~,", "sin(", "where(", " if ", "max("])))
def test_any_text_is_evaluated_or_refused(pieces):
    try:
        formula = parse_formula("".join(pieces), ["x"])
    except InputError:
        return
    assert formula({"x": X}).dtype == torch.float64
