"""The blended scheme with any controls: it is DG without a blend, and conserves with one."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dgav
from dgav.capture.subcell import SubcellConstants
from dgav.dg import Method, Scheme
from dgav.errors import InputError
from dgav.mesh import MeshSpec, deform
from dgav.physics import Euler
from dgav.problems import load_problem
from dgav.scheme.subcells.reconstruction import Shaping, edges
from dgav.simulation import Simulation
from dgav.space.subdivision import subdivision
from dgav.viscosity import Capturing, NoCapturing

GAS = {
    "flux": "euler",
    "domain": [[0, 1]],
    "final_time": 0.02,
    "initial": {"rho": "1 + 0.3*sin(2*pi*x)", "vx": "0.4*cos(2*pi*x)", "p": "1 + 0.5*x*(1 - x)"},
    "boundary": "periodic",
}


@dataclass(frozen=True)
class Fixed(Capturing):
    """The same controls at every step: random ones, or one blend with plain WENO-Z."""

    blend: float | None = None

    name = "fixed"

    def control(self, law, method):
        return "subcells"

    def sensor(self, scheme):
        def sense(snapshot):
            m, *shape = snapshot.u.shape
            rng = torch.Generator().manual_seed(0)
            controls = torch.rand(
                1 + 3 * m,
                len(scheme.unknowns.lattice.parts.axes),
                *shape,
                generator=rng,
                dtype=snapshot.u.dtype,
            )
            if self.blend is not None:
                controls[0], controls[1:] = self.blend, 0
            return controls

        return sense


def solve(problem, viscosity, mesh=8, frames=1, **options):
    method = Method(compile="false", **options)
    return dgav.solve(problem, mesh=mesh, method=method, viscosity=viscosity, frames=frames)


@pytest.mark.parametrize(
    ("degree", "boundary", "options"),
    [
        (1, "periodic", {}),
        (2, "wall", {"integrator": "ssprk3"}),
        (3, "neumann", {"flux_points": "quadrature"}),
        (5, "farfield", {}),
        (2, {"kind": "neumann", "rho": 0, "rho_vx": 0.1, "energy": 0}, {}),
    ],
    ids=str,
)
def test_with_no_blend_it_is_the_dg_method(degree, boundary, options):
    options = {
        "degree": degree,
        "dt": 0.004,
        "numerical_flux": "hllc",
        "flux_points": "nodes",
    } | options
    blended, plain = (
        solve(GAS | {"boundary": boundary}, model, MeshSpec("unstructured", 6), **options)
        for model in (Fixed(0), NoCapturing())
    )
    torch.testing.assert_close(blended.u, plain.u, rtol=0, atol=1e-12)
    points = np.linspace(0.01, 0.99, 17)
    torch.testing.assert_close(blended.evaluate(points), plain.evaluate(points), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("degree", "cells"), [(1, 12), (3, 6)])
def test_with_a_full_blend_it_is_of_fifth_order(degree, cells):
    def error(count):
        problem = load_problem("sine", {"final_time": 0.1})
        simulation = Simulation(
            problem,
            problem.build_mesh(MeshSpec(cells=count)),
            Method(degree, compile="false"),
            Fixed(1),
        )
        ends = np.linspace(0, 1, count * (degree + 1) + 1)

        def means(t):
            rise = np.diff(-np.cos(2 * np.pi * (ends - t))) / (2 * np.pi * ends[1])
            return torch.tensor(0.5 + rise).view(count, -1).T[None]

        start = simulation.space.transfer.polynomial(means(0), None)
        state = simulation.advance(simulation.initial_state(start), 0.1)
        return (state.subcells.means - means(0.1)).abs().mean()

    assert math.log2(error(cells) / error(2 * cells)) > 4.3


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize(("boundary", "kept"), [("periodic", [0, 1, 2]), ("wall", [0, 2])])
def test_any_controls_conserve_and_every_view_has_the_same_integral(degree, boundary, kept):
    rough = GAS["initial"] | {"rho": "where(x < 0.43, 1, 0.3)"}
    problem = GAS | {"boundary": boundary, "initial": rough}
    solution = solve(problem, Fixed(), MeshSpec("unstructured", 7), degree=degree)
    totals = (solution.u * solution.space.weights).sum((2, 3))
    assert totals[0, 0] == pytest.approx(0.43 + 0.3 * 0.57, abs=3e-4)
    assert (solution.u[1] - solution.u[0]).abs().max() > 1e-2
    torch.testing.assert_close(totals[1, kept], totals[0, kept], rtol=0, atol=1e-14)
    subcells, (points, rule) = (
        solution.states[-1].subcells,
        subdivision(solution.space.element).quadrature(degree),
    )
    values = solution.space.in_cells(subcells, points).unflatten(1, rule.shape)
    torch.testing.assert_close((values * torch.tensor(rule)[..., None]).sum(2), subcells.means)


PLANE = {
    "flux": "euler",
    "domain": [[0, 1], [0, 1]],
    "final_time": 0.008,
    "initial": {"rho": "1 + 0.3*sin(2*pi*x)*cos(2*pi*y)", "vx": 0.4, "vy": "-0.3*x", "p": "1 + y"},
    "boundary": "wall",
}
SHAPES = ["triangle", "quadrilateral"]


def bent(shape, order):
    def move(x):
        return x + 0.05 * np.sin(2 * np.pi * x).prod(0)

    return deform(load_problem(PLANE).build_mesh(MeshSpec(cells=4, shape=shape)), move, order)


@pytest.mark.parametrize(
    "mesh", [MeshSpec("unstructured", 4), MeshSpec(cells=[3, 4], shape="quadrilateral")], ids=SHAPES
)
@pytest.mark.parametrize("flux_points", ["nodes", "quadrature"])
def test_with_no_blend_it_is_the_dg_method_in_2d(mesh, flux_points):
    options = {"degree": 2, "dt": 0.004, "numerical_flux": "hllc", "flux_points": flux_points}
    blended, plain = (solve(PLANE, model, mesh, **options) for model in (Fixed(0), NoCapturing()))
    torch.testing.assert_close(blended.u, plain.u, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 3), (4, 1)])
@pytest.mark.parametrize("shape", SHAPES)
def test_any_controls_conserve_and_keep_a_uniform_flow_on_bent_cells(shape, degree, order):
    rough = PLANE["initial"] | {"rho": "where(x + 2*y < 1.3, 1, 0.3)"}
    solution = solve(PLANE | {"initial": rough}, Fixed(), bent(shape, order), degree=degree)
    before, after = (solution.u * solution.space.weights).sum((2, 3))[:, [0, 3]]
    assert before[0] == pytest.approx(0.4 + 0.3 * 0.6, abs=2e-3)
    torch.testing.assert_close(after, before, rtol=0, atol=1e-14)
    uniform = {"initial": {"rho": 1, "vx": 2, "vy": -1, "p": 3}, "boundary": "farfield"}
    start, end = solve(PLANE | uniform, Fixed(), bent(shape, order), degree=degree).u
    torch.testing.assert_close(end, start, rtol=0, atol=1e-12)


def test_finite_volumes_on_irregular_triangles_carry_a_plane_at_its_speed():
    plane = {"flux": {"name": "advection", "velocity": [1, -0.5]}, "initial": {"u": "x + 3*y"}}
    problem = load_problem(PLANE | plane | {"boundary": "dirichlet"})
    mesh = problem.build_mesh(MeshSpec("unstructured", 6))
    simulation = Simulation(problem, mesh, Method(2, dt=1e-9, compile="false"), Fixed(1))
    start = simulation.initial_state()
    rate = (simulation.advance(start, 1e-9).subcells.means - start.subcells.means) / 1e-9
    inner = (simulation.space.nodes.mean(1) - 0.5).abs().amax(0) < 0.25
    # Beyond a cell's face the lattice bends, so only the nearest steps are exact.
    assert (rate[..., inner] - 0.5).abs().mean() < 0.25
    assert rate[..., inner].mean() == pytest.approx(0.5, abs=0.02)


def test_on_squares_a_plane_wave_is_that_of_intervals():
    line = load_problem("sod", {"final_time": 0.02})
    plane = PLANE | {"final_time": 0.02, "initial": line.source["initial"] | {"vy": 0}}
    plane["boundary"] = {"left": "dirichlet", "right": "dirichlet", "default": "periodic"}
    options = {"degree": 2, "dt": 0.005, "flux_points": "nodes"}
    flat = solve(line, Fixed(1), 8, **options).states[-1].subcells.means
    mesh = MeshSpec(cells=[8, 2], shape="quadrilateral")
    wide = solve(plane, Fixed(1), mesh, **options).states[-1].subcells.means
    assert wide[2].abs().max() < 1e-14
    rows = wide[0].view(3, 3, -1)[0].flatten().sort().values[::2]
    torch.testing.assert_close(rows, flat[0].flatten().sort().values, rtol=0, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_kernels_that_skip_smooth_cells_give_what_eager_torch_does(shape):
    square = {"u": "where(abs(x - 0.3) < 0.11 and abs(y - 0.6) < 0.13, 1, 0)"}
    problem = PLANE | {"flux": "burgers", "initial": square, "boundary": "periodic"}
    eager, fused = (
        dgav.solve(
            problem,
            mesh=MeshSpec(cells=21, shape=shape),
            method=Method(1, compile=mode),
            viscosity=SubcellConstants(),
        )
        for mode in ("false", "true")
    )
    assert 0 < (fused.states[-1].viscosity > 0).double().mean() < 0.5
    torch.testing.assert_close(fused.u, eager.u, rtol=0, atol=1e-10)


@pytest.mark.parametrize("degree", [1, 3, 6])
def test_a_contact_at_rest_stays_whatever_the_controls(degree):
    problem = load_problem("sod", {"initial.p": 1, "final_time": 0.05})
    start, end = (state.subcells.means for state in solve(problem, Fixed(), degree=degree).states)
    assert (end - start).abs().max() < 1e-13


def test_a_jump_does_not_ring_in_memory_in_a_file_or_in_a_picture(tmp_path):
    from dgav.display.scene import Scene

    solution = solve(load_problem("sod", {"final_time": 0.05}), SubcellConstants(), 11, 2, degree=5)
    trajectory, points = dgav.load_trajectory(solution.save(tmp_path)), np.linspace(0, 1, 1001)
    torch.testing.assert_close(trajectory.evaluate(points), solution.evaluate(points))
    assert trajectory.solution(0).polynomial[0].min() < 0.1
    for frame in range(3):
        views = solution.evaluate(points, frame)[0], trajectory.u[frame, 0]
        for density in (*views, Scene(trajectory).solution(frame)[0]):
            assert 0.123 < density.min() < density.max() < 1.002


def test_on_triangles_a_front_is_shown_as_steep_as_its_bounds_allow():
    keys = {"flux": "advection", "domain": [[0, 1]] * 2, "final_time": 1, "boundary": "neumann"}
    problem = load_problem(keys | {"initial": {"u": "where(x + 0.37*y < 0.61, 1, 0)"}})
    mesh = MeshSpec(cells=3, shape="triangle").build(problem.domain)
    simulation = Simulation(problem, mesh, Method(compile="false"), Fixed(1))
    start, parts = simulation.initial_state(), subdivision(simulation.space.element)
    shown = simulation.presented(start.subcells.means, start.controls).subcells
    offsets = torch.from_numpy(parts.ends - parts.centroids[:, None]) / parts.pitch
    values = shown.means[0] + torch.einsum("fscd,dsk->fcsk", offsets, shown.slopes[:, 0])
    at_the_front = values[..., (shown.means[0] - 0.5).abs() < 0.3]
    assert [float(x) for x in at_the_front.aminmax()] == pytest.approx([0, 1], abs=1e-12)
    assert [float(x) for x in values.aminmax()] == pytest.approx([0, 1], abs=1e-12)


@settings(max_examples=20)
@given(st.lists(st.floats(-1, 1), min_size=4, max_size=4), st.floats(0, 6), st.floats(-8, 8))
def test_a_steepened_edge_lies_between_the_means_in_any_units(steps, sharpness, exponent):
    steps = torch.tensor(steps, dtype=torch.float64).view(4, 1, 1, 1)
    shaping = Shaping(*torch.tensor([0, 1, sharpness], dtype=torch.float64))
    right, left = edges(steps, shaping).flatten()
    for rise, step in ((right, steps[2]), (left, -steps[1])):
        assert step.clamp_max(0) - 1e-15 <= rise <= step.clamp_min(0) + 1e-15
    mixed = Shaping(*torch.tensor([0.3, 0.4, sharpness], dtype=torch.float64))
    mirrored = edges(10**exponent * steps.flip(0), mixed).flip(1) / -(10**exponent)
    torch.testing.assert_close(mirrored, edges(steps, mixed), rtol=0, atol=1e-9)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_waves_of_a_gas_are_the_eigenvectors_of_its_flux(dimension):
    law, rng = Euler(dimension, 1.3), torch.Generator().manual_seed(dimension)
    primitive = torch.rand(dimension + 2, generator=rng, dtype=torch.float64) + 0.2
    normal = torch.tensor([[-1.0], [0.6, -0.8]][dimension - 1], dtype=torch.float64)
    for speed, wave in zip(law.wave_speeds(primitive, normal), torch.eye(dimension + 2).double()):  # noqa: B905
        change = law.from_waves(primitive, wave, normal)
        torch.testing.assert_close(law.to_waves(primitive, change, normal), wave)
        u, du = torch.func.jvp(law.to_conserved, (primitive,), (change,))
        flux_change = torch.func.jvp(lambda u: law.normal_flux(u, normal), (u,), (du,))[1]
        torch.testing.assert_close(flux_change, speed * du)


def test_nodal_values_put_into_a_state_are_what_it_goes_on_from():
    problem = load_problem(GAS | {"mesh": {"cells": 8}})
    simulation = Simulation(problem, None, Method(compile="false"), Fixed(0))
    state = simulation.initial_state()
    plain, doubled = (simulation.advance(s, 0.01).u for s in (state, replace(state, u=2 * state.u)))
    torch.testing.assert_close(doubled, 2 * plain)


def test_a_cold_gas_that_turns_starts_with_a_pressure_in_every_subcell():
    initial = {"rho": 1, "vx": "cos(9*x*y)", "vy": "sin(9*x*y)", "p": 1e-7}
    problem = load_problem(GAS | {"domain": [[0, 1]] * 2, "initial": initial, "boundary": "wall"})
    mesh = MeshSpec(cells=3, shape="triangle").build(problem.domain)
    simulation = Simulation(problem, mesh, Method(compile="false"), Fixed(1))
    space, nodal = simulation.space, simulation.space.interpolate(problem.initial)
    assert problem.law.pressure(space.transfer.means(nodal, None)).min() < 0
    for means in (simulation.initial_state(u).subcells.means for u in (None, nodal)):
        assert problem.law.pressure(means).min() > 0
    totals = (space.weights * nodal).sum(1, keepdim=True) / space.weights.sum(0)
    torch.testing.assert_close(space.transfer.cell_mean(means, None), totals)


def test_a_jump_inside_a_cell_may_be_given_by_nodal_values():
    problem = load_problem("sod", {"initial.p": "where(x < 0.47, 1, 1e-5)", "mesh.cells": 8})
    simulation = Simulation(problem, None, Method(compile="false"), SubcellConstants())
    start = simulation.initial_state(simulation.space.interpolate(problem.initial))
    assert problem.law.pressure(start.subcells.means).min() > 0
    assert problem.law.pressure(simulation.advance(start, 0.01).subcells.means).min() > 0


def test_subcells_are_refused_where_they_cannot_serve():
    with pytest.raises(InputError, match="diffusion"):
        solve("sod", SubcellConstants(), diffusion="sipg")


@pytest.mark.parametrize("degree", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_the_default_step_is_stable_and_not_far_from_the_limit(shape, degree):
    def growth(z):
        value = register = np.ones_like(z)
        for keep, gain, own, mix, push in scheme.integrator.stages:
            register = keep * register + gain * z * value
            value = own * value + mix * register + push * z * value
        return np.abs(value).max()

    for velocity, width, kind in (
        ([1, 0], 1, "structured"),
        ([1, -1], 4, "structured"),
        ([0.3, 1], 1, "unstructured"),
    ):
        flux = {"name": "advection", "velocity": velocity}
        keys = {"flux": flux, "domain": [[0, width], [0, 1]], "initial": {"u": 0}}
        problem = load_problem(GAS | keys)
        mesh = problem.build_mesh(MeshSpec(kind, cells=2, shape=shape))
        run = Simulation(problem, mesh, Method(degree, compile="false"), Fixed(0.0))
        scheme, cells = run.scheme, run.grid.cells
        u, controls = run.unknowns_and_controls(run.initial_state())
        plain = Scheme(problem.law, scheme.method, (), scheme.compiler, "nothing", mesh.shape)
        basis = torch.eye(u.numel(), dtype=u.dtype).view(-1, *u.shape[1:])
        z = np.linalg.eigvals(plain.rate(cells, basis, None).flatten(1).numpy())
        z /= float(scheme.limits(cells, u, controls, u.new_ones(()))[0].max())
        assert growth(z) < 1 + 1e-9
        assert growth(1.9 * z) > 1.01 or degree == 1  # where the finite volumes set the step
