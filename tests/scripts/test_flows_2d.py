"""The measures of the 2D flows, on cases so small that their right values are known."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

from dgav.problems import load_problem


@pytest.fixture
def flows(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "scripts")
    return importlib.import_module("flows_2d")


def figures(flows, line):
    options = flows.parse(f"{line} --degree 1 --shapes quadrilateral --compile false".split())
    return [float(n) for n in re.findall(r"\d+\.\d+", " ".join(flows.report(options)))]


def test_the_shock_in_the_duct_is_found_at_its_exact_place_and_drawn(flows, tmp_path):
    line = f"--only quirk --model entropy --time 0.125 --scale 0.5 --pictures {tmp_path}"
    first, last, across, behind, _ = figures(flows, line)
    assert (first, last) == pytest.approx((9, 9), abs=1)
    assert 0 < behind <= across < 0.05
    assert (tmp_path / "quirk_quadrilateral" / "solution.png").is_file()


def test_no_viscosity_overshoots_more_than_entropy_viscosity(flows):
    line = "--only overshoot --model none --degrees 2 --count 2 --scale 0.5 --time 0.2"
    assert min(figures(flows, line)) > 1


def test_the_mesh_of_the_cylinder_starts_on_the_unit_circle(flows):
    wall = flows.around_cylinder(np.array([np.zeros(9), np.linspace(-1.5, 1.5, 9)]))
    np.testing.assert_allclose(np.hypot(*wall), 1)
    assert wall[0].max() < 0  # it faces the stream


def test_the_monotone_scheme_keeps_the_range_and_the_mass(flows):
    problem = load_problem("kpp")
    u = flows.monotone_kpp(problem, 80)
    assert np.pi / 4 - 1e-5 < u.min() < u.max() < 3.5 * np.pi + 1e-5
    assert float(u.mean()) == pytest.approx(np.pi / 4 + 3.25 * np.pi**2 / 16, rel=0.01)
