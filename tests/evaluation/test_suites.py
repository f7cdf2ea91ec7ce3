"""The suites, against the paper's settings and figures."""

import csv

import pytest

from dgav.dg import Method
from dgav.errors import InputError
from dgav.evaluation import METRICS, Row, evaluate, mean_ratios, suite_cases
from dgav.problems import builtin_problems


@pytest.fixture(scope="module")
def paper():
    return {name: suite_cases(name, Method()) for name in ("paper_1d", "paper_2d")}


def test_the_paper_suites_have_its_meshes_and_its_numbers_of_steps(paper):
    cases = {(c.test_case, c.method.degree): c for suite in paper.values() for c in suite}
    assert list(cases) == [(number, k) for number in range(3, 10) for k in (1, 3, 5)]
    assert [len(cases[8, k].mesh.cells) for k in (1, 3, 5)] == [7200, 1800, 450]
    assert [cases[3, k].samples for k in (1, 3, 5)] == [120, 216, 200]  # 0.4 k^2 / (CFL h)
    assert (cases[5, 1].samples, cases[9, 1].samples) == (45, 100)
    assert cases[4, 3].problem.law.name == "burgers"
    assert all(case.times[-1] == case.problem.final_time for case in cases.values())


def test_the_published_figures_are_the_papers(paper, shared):
    with (shared / "paper_tables.csv").open() as file:
        expected = {
            (int(line["test_case"]), int(line["degree"]), line["model"]): {
                metric: float(line[metric]) for metric in METRICS if line.get(metric)
            }
            for line in csv.DictReader(file)
        }
    assert expected == {
        (case.test_case, case.method.degree, model): figures
        for suite in paper.values()
        for case in suite
        for model, figures in case.published.items()
    }


@pytest.mark.parametrize(
    ("name", "means"), [("paper_1d", (0.773, 0.474)), ("paper_2d", (0.637, 0.668))]
)
def test_the_papers_mean_ratios(paper, name, means):
    rows = []
    for number, case in enumerate(paper[name]):
        for model in ("neural", "entropy"):
            figures = {f"paper_{key}": value for key, value in case.published[model].items()}
            figures |= {"error": 1, "over_undershoot": 1}
            rows.append(Row(str(number), "f", 1, 1, model, "done", figures))
    assert [mean.paper for mean in mean_ratios(rows)] == pytest.approx(means, abs=5e-4)


def test_entropy_viscosity_reproduces_test_case_3():
    cases = suite_cases("paper_1d", Method(compile="false"), problems=["composite"])[:3]
    first, third, fifth = evaluate(cases, ["entropy"])
    assert first.figures["error"] == pytest.approx(1917, rel=0.06)  # the authors' solver
    assert third.figures["error"] == pytest.approx(2194, rel=0.03)
    assert fifth.figures["error"] == pytest.approx(1675, rel=0.03)
    assert fifth.figures["paper_error"] == 1675.3


def test_the_convergence_suite_gives_a_rate_after_each_first_mesh():
    cases = suite_cases("convergence", Method(compile="false"), [2], ["sine"])[:2]
    coarse, fine = evaluate(cases, ["none"])
    assert "rate" not in coarse.figures
    assert fine.figures["rate"] == pytest.approx(3, abs=0.1)


def test_the_stress_suite_needs_no_fine_run_in_2d():
    cases = suite_cases("Stress", Method(), degrees=[5])
    assert len(cases) == 12
    assert {case.problem.name for case in cases} <= set(builtin_problems())
    assert not any(case.has_reference for case in cases if case.mesh.dimension == 2)


@pytest.mark.parametrize(
    ("name", "degrees", "problems", "message"),
    [
        ("paper1d", None, None, "Did you mean 'paper_1d'"),
        ("paper_1d", [1, 2], None, r"degree 2.*\[1, 3, 5\]"),
        ("paper_1d", None, ["sodd"], "Did you mean 'sod'"),
        ("paper_1d", [], None, "empty"),
    ],
)
def test_a_choice_that_matches_nothing_is_refused(name, degrees, problems, message):
    with pytest.raises(InputError, match=message):
        suite_cases(name, Method(), degrees, problems)
