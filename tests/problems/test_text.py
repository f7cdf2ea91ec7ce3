"""Encodings, numbers and YAML."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgav.errors import InputError
from dgav.text import parse_number, parse_yaml, read_text, read_yaml

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_gives_the_same_text(tmp_path, monkeypatch, encoding, line_end):
    monkeypatch.setenv("HOME", str(tmp_path))
    text = "# Détente à 20 °C €\na: 1\n"
    (tmp_path / "é, b.txt").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text("~/é, b.txt") == text


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_survive_printing(number):
    assert parse_number(repr(number)) == number
    assert parse_yaml(f"{number:.17e}", "text") == number


def test_other_spellings_of_numbers():
    assert [parse_number(text) for text in ("-.5", " 1/4 ", "+2.", "1D-3")] == [-0.5, 0.25, 2, 1e-3]
    assert parse_yaml("[1e-3, -.5, 010, 1:30, 1/3]", "text") == [1e-3, -0.5, 10, "1:30", "1/3"]


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1/0", "1,5", "", True, None])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(InputError, match="finite number"):
        parse_number(text)


def test_commas_in_a_formula_do_not_split_a_flow_mapping():
    parsed = parse_yaml("{a: where(x < 0, max(x, 1), 1), b: 2}", "text")
    assert parsed == {"a": "where(x < 0, max(x, 1), 1)", "b": 2}


DOUBLING = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\na: 3", "line 3 repeats the key 'a'"),
        ("a: 1\n b: 2", "line 2"),
        ("a: !!python/name:len", "constructor"),
        ("a: &a [*a]", "contains itself"),
        ("a: " + "[" * 100 + "]" * 100, "nesting"),
        (DOUBLING, "aliases expanded"),
        ("#" * 1_000_001, "1 MB"),
        ("# nothing", "is empty"),
        ("just words", "has no keys"),
        ("a: \x07", "not YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_is_refused(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_yaml(tmp_path / "a.yaml")
