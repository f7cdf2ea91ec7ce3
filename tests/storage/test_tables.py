"""The result tables, read back as other programs would."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from dgav.errors import InputError
from dgav.evaluation import Row
from dgav.storage.tables import format_figure, read_metrics, write_metrics

ROW = Row("sod", "euler", 3, 30, "entropy", "done", {"error": 1 / 3, "steps": 120})
names = st.text("aB1_ '\"=+-@,;|*`[]<>\\&%$#{}~^é/.\t\n", min_size=1, max_size=12)


def csv_lines(folder: Path) -> list[dict[str, str]]:
    with (folder / "metrics.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_columns_are_those_that_scripts_rely_on(tmp_path):
    failed = Row("sod", "euler", 3, 30, "outputs/my run/model.safetensors", "failed", test_case=5)
    write_metrics(tmp_path, [ROW, failed])
    first, second = csv_lines(tmp_path)
    assert ", ".join(first).startswith(
        "problem, flux, degree, cells, model, status, error, grad_error, jump_error, "
        "over_undershoot, mass_variation, viscosity_penalty, l1_final, l2_final, rate, courant, "
        "steps, seconds, test_case"
    )
    assert (float(first["error"]), first["steps"], first["rate"]) == (1 / 3, "120", "")
    assert (second["model"], second["status"], second["error"]) == (failed.model, "failed", "")


@given(names)
def test_any_name_comes_back_from_the_csv_and_is_never_a_formula(tmp_path_factory, name):
    folder, row = tmp_path_factory.mktemp("csv"), replace(ROW, problem=name, model=name, note=name)
    write_metrics(folder, [row])
    assert read_metrics(folder) == [row]
    assert not csv_lines(folder)[0]["model"].lstrip().startswith(("=", "+", "-", "@"))


@given(names.filter(str.strip))
def test_markdown_shows_a_name_as_it_is(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("markdown")
    write_metrics(folder, [replace(ROW, model=name)])
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    tokens = parser.parse((folder / "metrics.md").read_text(encoding="utf-8"))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert all(child.type == "text" for cell in cells for child in cell)
    texts = ["".join(child.content for child in cell) for cell in cells]
    assert texts[len(texts) // 2 + texts.index("model")] == " ".join(name.split())


def test_latex_has_no_live_command_from_a_name(tmp_path):
    write_metrics(tmp_path, [replace(ROW, model=r"\input{x} & 5% #1 a_b $")])
    line = (tmp_path / "metrics.tex").read_text().splitlines()[4]
    assert r"\textbackslash{}input\{x\} \& 5\% \#1 a\_b \$" in line
    assert len(re.findall(r"(?<!\\)&", line)) == 7


@given(st.floats(1e-300, 1e300))
def test_a_formatted_figure_is_short_and_close(value):
    text = format_figure(value)
    assert len(text) <= 9
    assert float(text) == pytest.approx(value, rel=5.1e-3, abs=0)


def test_a_table_from_elsewhere_is_refused(tmp_path):
    (tmp_path / "metrics.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="not as `dgav eval` wrote it"):
        read_metrics(tmp_path)
