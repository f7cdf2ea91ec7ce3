"""What a user types reaches the program unchanged."""

from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dgav.cli.overrides import quote_override


def parsed(typed):
    return OverridesParser.create().parse_override(quote_override(typed))


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("~/x.yaml", "~/x.yaml"),
        ("données/été (2).yaml", "données/été (2).yaml"),
        ("runs/lr=0.1/model.safetensors", "runs/lr=0.1/model.safetensors"),
        (r"C:\Users\me\it's.yaml", r"C:\Users\me\it's.yaml"),
        ("where(x <= 0.5, 1, 1/8) + sin(2*pi*x)^2", "where(x <= 0.5, 1, 1/8) + sin(2*pi*x)^2"),
        ("'a,b'", "a,b"),
        ("2024_01", "2024_01"),
        ("007", "007"),
        ("1e-3", 0.001),
        ("-.5", -0.5),
        ("null", None),
        ("[]", []),
        ("[entropy, my runs/é.safetensors]", ["entropy", "my runs/é.safetensors"]),
        ("[[0, 2*pi], [-1, 1]]", [[0, "2*pi"], [-1, 1]]),
        (
            "{left: wall, right: {kind: dirichlet, u: max(t, 1)}}",
            {"left": "wall", "right": {"kind": "dirichlet", "u": "max(t, 1)"}},
        ),
    ],
)
def test_values_arrive_as_typed(typed, value):
    assert parsed(f"key={typed}").value() == value


def test_commas_sweep_unless_they_are_in_the_name_of_a_file():
    assert parsed("key=a,b.yaml").is_sweep_override()
    Path("a,b.yaml").touch()
    assert parsed("key=a,b.yaml").value() == "a,b.yaml"
    assert parsed("key=[entropy,a,b.yaml]").value() == ["entropy", "a,b.yaml"]
    assert parsed("key=sod,a,b.yaml").value().list[1].text == "a,b.yaml"
    assert parsed("hydra.run.dir=new, folder").value() == "new, folder"


def test_formulas_and_sweep_functions_sweep():
    assert len(parsed("key=max(x, 0),min(x, 0)").value().list) == 2
    assert parsed("key=tag(log, interval(1e-4, 1e-2))").is_interval_sweep()


@settings(max_examples=200)
@given(st.text(st.characters(exclude_categories=["Cc", "Cs", "Z"], exclude_characters=",")))
@example("\\'\\\\")
def test_any_path_without_a_comma_survives(name):
    assert parsed(f"key=/{name}").value() == f"/{name}"
