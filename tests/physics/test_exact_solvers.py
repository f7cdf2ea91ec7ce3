"""The Riemann solver and the Lax-Oleinik formula, against published values and other methods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from dgav.physics.lax_oleinik import BurgersSolution
from dgav.physics.riemann import RiemannSolution


@pytest.mark.parametrize(
    ("left", "right", "star"),
    [  # Toro's five tests. The star state: pressure, velocity, left and right density.
        ((1, 0, 1), (0.125, 0, 0.1), (0.30313, 0.92745, 0.42632, 0.26557)),
        ((1, -2, 0.4), (1, 2, 0.4), (0.00189, 0, 0.02185, 0.02185)),
        ((1, 0, 1000), (1, 0, 0.01), (460.894, 19.5975, 0.57506, 5.99924)),
        ((1, 0, 0.01), (1, 0, 100), (46.0950, -6.19633, 5.99242, 0.57511)),
        (
            (5.99924, 19.5975, 460.894),
            (5.99242, -6.19633, 46.0950),
            (1691.64, 8.68975, 14.2823, 31.0426),
        ),
    ],
)
def test_star_states_of_toro(left, right, star):
    flow = RiemannSolution(left, right)
    densities = flow(flow.velocity + np.array([-1e-9, 1e-9]), 1)[0]
    assert (flow.pressure, flow.velocity, *densities) == pytest.approx(star, rel=1e-5, abs=1e-5)


def conserved_and_flux(density, velocity, pressure, gamma):
    energy = pressure / (gamma - 1) + density * velocity**2 / 2
    u = np.array([density, density * velocity, energy])
    return u, velocity * u + np.array([0 * pressure, pressure, pressure * velocity])


states = st.tuples(
    st.floats(0.1, 10), st.floats(-15, 15), st.floats(-2.5, 2.5).map(lambda n: 10**n)
)


@given(states, states, st.floats(1.1, 3))
def test_riemann_solutions_conserve_and_raise_entropy(left, right, gamma):
    reach = 3 * max(abs(v) + np.sqrt(gamma * p / rho) for rho, v, p in (left, right))
    x = reach * np.linspace(-1, 1, 100_001)
    primitive = RiemannSolution(left, right, gamma)(x, 1)
    u, flux = conserved_and_flux(*primitive, gamma)
    gained = np.trapezoid(u, x) - reach * (u[:, 0] + u[:, -1])
    allowed = (x[1] - x[0]) * np.abs(np.diff(u)).sum(axis=1) + 1e-9
    assert (np.abs(gained - flux[:, 0] + flux[:, -1]) <= allowed).all()
    density, _, pressure = primitive[:, primitive[2] > 1e-200]
    lowest = min(p / rho**gamma for rho, _, p in (left, right))
    assert (pressure / density**gamma >= lowest * (1 - 1e-9)).all()


@given(states, states)
def test_riemann_solutions_do_not_depend_on_units(left, right):
    units, x = np.array([1e-3, 1e4, 1e5]), np.linspace(-40.123, 40, 99)
    scaled = RiemannSolution(left * units, right * units)(x * units[1], 1)
    expected = RiemannSolution(left, right)(x, 1)
    np.testing.assert_allclose(scaled / units[:, None], expected, rtol=1e-7, atol=1e-9)


def test_a_vacuum_opens_between_the_escape_speeds():
    edge = 10 - 5 * np.sqrt(1.4)
    flow = RiemannSolution((1, -10, 1), (1, 10, 1))
    density = flow(edge * np.array([-1.01, -0.99, 0, 0.99, 1.01]), 1)[0]
    assert (density > 0).tolist() == [True, False, False, False, True]
    np.testing.assert_allclose(flow([-1e-9, 1e-9], 0), [[1, 1], [-10, 10], [1, 1]])


@pytest.mark.parametrize("t", [0, 0.1, 0.5, 30])
def test_a_drifting_sine_follows_its_characteristics(t):
    # In the frame of the mean flow the shock stands at 1/2, and is fed from (0, y_max).
    y_max = np.arccos(-1 / max(2 * np.pi * t, 1)) / (2 * np.pi)
    x = np.linspace(0.01, 0.49, 25)
    feet = [brentq(lambda y, x=x: y + t * np.sin(2 * np.pi * y) - x, 0, y_max) for x in x]
    solution = BurgersSolution(lambda x: 0.7 + np.sin(2 * np.pi * x), (0, 1))
    expected = np.sin(2 * np.pi * np.array(feet))
    np.testing.assert_allclose(solution(x + 0.7 * t, t), 0.7 + expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(solution(0.7 * t - x, t), 0.7 - expected, atol=1e-6, rtol=0)


def test_a_fan_overtakes_a_shock():
    solution = BurgersSolution(lambda x: 1.0 * ((x > 0) & (x < 1)), (-1 / 3, 2), periodic=False)
    x = np.linspace(-2, 5, 1000)
    for t, shock in [(1, 1.5), (8, 4)]:
        expected = np.where(x < shock, np.clip(x / t, 0, 1), 0)
        np.testing.assert_allclose(solution(x, t), expected, atol=1e-9)


@given(st.lists(st.floats(-2, 2), min_size=2, max_size=6), st.floats(0, 1), st.booleans())
def test_burgers_agrees_with_godunov_and_keeps_its_bounds(levels, amplitude, periodic):
    def initial(x):
        return np.array(levels)[(x * len(levels)).astype(int)] + amplitude * np.sin(9 * x)

    solution = BurgersSolution(initial, (0, 1), periodic)
    x = (np.arange(0, 600) + 0.5) / 600 if periodic else (np.arange(-600, 1200) + 0.5) / 600
    u = initial(np.clip(x, 1e-12, 1 - 1e-12))
    low, high = u.min() - amplitude / 100, u.max() + amplitude / 100
    for _ in range(600):
        padded = np.pad(u, 1, mode="wrap" if periodic else "edge")
        flux = np.maximum(padded[:-1].clip(min=0) ** 2, padded[1:].clip(max=0) ** 2) / 2
        u = u - 0.3 * np.diff(flux)
    exact = solution(x, 0.3)
    assert np.abs(exact - u).sum() / 600 <= 0.025 * (high - low) + 1e-12
    assert low <= exact.min() <= exact.max() <= high
