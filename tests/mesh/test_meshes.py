"""Generated meshes, their connectivity, refinement and search, against elementary geometry."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from dgav.errors import InputError
from dgav.mesh import (
    QUADRILATERAL,
    TRIANGLE,
    Mesh,
    MeshSpec,
    check_memory,
    connect,
    deform,
    locate,
    refine,
    structured_mesh,
    unstructured_mesh,
)

SQUARE = [[0, 1], [0, 1]]


@st.composite
def meshes(draw, dimensions=(1, 2)):
    cells = [draw(st.integers(1, 7)) for _ in range(draw(st.sampled_from(dimensions)))]
    scale = draw(st.sampled_from([1e-6, 1.0, 1e6]))
    domain = [[-scale, 2 * scale], [5 * scale, 6 * scale]][: len(cells)]
    shape = draw(st.sampled_from([None, QUADRILATERAL][: len(cells)]))
    if draw(st.booleans()):
        return structured_mesh(domain, cells, shape=shape)
    return unstructured_mesh(domain, cells, draw(st.integers(0, 1000)), shape=shape)


def quarter_ring(shape, order):
    def polar(x):
        return x[0] * np.array([np.cos(x[1]), np.sin(x[1])])

    return deform(unstructured_mesh([[1, 2], [0, np.pi / 2]], (3, 4), shape=shape), polar, order)


def face_ends(mesh, cell, face):
    return mesh.vertices[mesh.face_vertices(np.stack([cell.ravel(), face.ravel()], axis=1))]


@given(meshes(), st.integers(1, 4))
def test_cells_tile_the_box_and_sides_tile_its_boundary(coarse, factor):
    mesh = refine(coarse, factor)
    assert (mesh.volumes() > 0).all()
    assert mesh.volumes().sum() / np.ptp(mesh.bounds, axis=1).prod() == pytest.approx(1)
    named = sorted(map(tuple, np.concatenate(list(mesh.sides.values()))))
    assert named == sorted(map(tuple, mesh.boundary_faces()))
    for index, side in enumerate(["left", "right", "bottom", "top"][: 2 * mesh.dimension]):
        place = coarse.bounds[index // 2][index % 2]
        assert (mesh.face_centres(mesh.sides[side])[:, index // 2] == place).all()


@given(meshes(), st.integers(2, 4))
def test_refinement_is_nested_and_even(mesh, factor):
    fine, children = refine(mesh, factor), factor**mesh.dimension
    parents, _ = locate(mesh, fine.vertices[fine.cells].mean(axis=1))
    assert (parents == np.arange(len(fine.cells)) // children).all()
    np.testing.assert_allclose(fine.volumes().reshape(-1, children).sum(1), mesh.volumes())
    if mesh.is_affine:
        np.testing.assert_allclose(fine.volumes() * children, mesh.volumes()[parents])


@given(meshes())
def test_periodic_neighbours_are_whole_periods_apart(mesh):
    links = connect(mesh, list(mesh.sides))
    cell, face = np.indices(mesh.cells.shape)
    across = (links.neighbour_cell, links.neighbour_face)
    assert ((across[0] != cell) | (across[1] != face)).all()
    assert (across[0][across] == cell).all()
    assert (across[1][across] == face).all()
    gap = face_ends(mesh, cell, face) - face_ends(mesh, *across)[:, ::-1]
    periods = gap / np.ptp(mesh.bounds, axis=1)
    np.testing.assert_allclose(periods, periods[:, [0] * mesh.dimension].round(), atol=1e-12)
    # Euler's formula for a circle and for a torus.
    assert len(set(links.vertex_class)) == len(mesh.cells) // mesh.shape.taper


@given(meshes(dimensions=[2]), st.floats(0, 6.3), st.integers(0, 99))
def test_pairing_survives_rotation_renumbering_and_one_name_for_all(mesh, angle, seed):
    order = np.random.default_rng(seed).permutation(len(mesh.cells))
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = Mesh(mesh.vertices @ rotation, mesh.cells[order], {})
    moved = replace(moved, sides={"all": moved.boundary_faces()})
    expected = connect(mesh, list(mesh.sides)).neighbour_cell[order]
    assert (order[connect(moved, ["all"]).neighbour_cell] == expected).all()


def test_a_channel_is_joined_along_one_axis_only():
    mesh = unstructured_mesh(SQUARE, (4, 3), 1)
    links = connect(mesh, ["left", "right"])
    assert (links.neighbour_cell == np.arange(24)[:, None]).sum() == 8
    assert links.vertex_class.max() + 1 == 4 * 4


@pytest.mark.parametrize(
    ("cells", "periodic"),
    [((4,), ["left"]), ((4, 4), ["left"]), ((4, 4), ["left", "top"]), ((1, 1), ["top"])],
)
def test_a_lone_periodic_side_is_refused(cells, periodic):
    with pytest.raises(InputError, match="has no partner"):
        connect(structured_mesh(SQUARE[: len(cells)], cells), periodic)


def test_sides_that_do_not_match_are_refused():
    mesh = structured_mesh(SQUARE, (2, 2))
    mesh.vertices[3, 1] += 1e-3
    with pytest.raises(InputError, match="translates"):
        connect(mesh, ["left", "right"])


def test_squares_are_split_from_lower_left_to_upper_right():
    mesh = structured_mesh(SQUARE, (3, 3))
    edges = np.diff(face_ends(mesh, *np.indices(mesh.cells.shape)), axis=1)
    assert (edges.prod(axis=-1) >= 0).all()


@given(st.integers(0, 10**6))
def test_unstructured_triangles_are_well_shaped_and_follow_the_seed(seed):
    mesh = unstructured_mesh(SQUARE, (12, 12), seed)
    edges = np.diff(face_ends(mesh, *np.indices(mesh.cells.shape)), axis=1).reshape(-1, 3, 2)
    longest_two = np.sort(np.linalg.norm(edges, axis=-1))[:, 1:]
    assert len(mesh.cells) == 288
    assert (2 * mesh.volumes() / longest_two.prod(axis=1)).min() > np.sin(np.radians(18))
    assert (unstructured_mesh(SQUARE, (12, 12), seed).vertices == mesh.vertices).all()
    assert (unstructured_mesh(SQUARE, (12, 12), seed + 1).vertices != mesh.vertices).any()


@given(st.integers(0, 10**6))
def test_unstructured_triangles_are_those_of_qhull(seed):
    mesh = unstructured_mesh(SQUARE, (16, 16), seed)
    assert set(map(frozenset, mesh.cells)) == set(map(frozenset, Delaunay(mesh.vertices).simplices))


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
@given(st.sampled_from(["structured", "unstructured"]), st.integers(4, 20), st.integers(0, 99))
def test_a_cutout_is_followed_exactly_at_any_resolution(shape, kind, cells, seed):
    mesh = MeshSpec(kind, cells, seed, shape=shape).build([[0, 3], [0, 1]], [[[0.6, 3], [0, 0.2]]])
    assert mesh.volumes().sum() == pytest.approx(2.52, abs=1e-12)
    step = np.diff(mesh.vertices[mesh.face_vertices(mesh.sides["cutout"])], axis=1)
    assert np.linalg.norm(step, axis=-1).sum() == pytest.approx(2.6)


@given(meshes())
def test_located_points_are_rebuilt_from_their_coordinates(mesh):
    low, high = np.transpose(mesh.bounds)
    points = np.vstack([np.random.default_rng(0).uniform(low, high, (50, len(low))), mesh.vertices])
    cells, barycentric = locate(mesh, points)
    assert barycentric.min() > -1e-12
    rebuilt = np.einsum("nc,ncd->nd", barycentric, mesh.vertices[mesh.cells[cells]])
    assert np.abs((rebuilt - points) / (high - low)).max() < 1e-12


@pytest.mark.parametrize("shape", [TRIANGLE, QUADRILATERAL])
@pytest.mark.parametrize("order", [2, 3, 6])
def test_curved_cells_are_refined_and_searched_along_their_curves(shape, order):
    mesh = quarter_ring(shape, order)
    assert mesh.volumes().sum() == pytest.approx(0.75 * np.pi, rel=0.1 ** (order + 1))
    fine = refine(mesh, 3)
    np.testing.assert_allclose(fine.volumes().reshape(-1, 9).sum(1), mesh.volumes(), rtol=1e-11)
    radii = np.linalg.norm(fine.face_centres(fine.sides["left"]), axis=1)
    np.testing.assert_allclose(radii, [1] * 12, atol=0.1 ** (order + 1))

    inner = shape.quadrature(5)[0]
    cells, barycentric = locate(mesh, mesh.points(inner).T.reshape(-1, 2))
    assert (cells == np.arange(len(cells)) // len(inner)).all()
    np.testing.assert_allclose(barycentric, np.tile(inner, (len(mesh.cells), 1)), atol=1e-12)
    angles = np.linspace(0, np.pi / 2, 50)
    wall = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    assert set(locate(mesh, wall)[0]) >= set(mesh.sides["left"][:, 0])
    with pytest.raises(InputError, match="outside the mesh"):  # though inside the straight cell
        locate(mesh, 0.99 * wall[6:7])


def test_curved_periodic_sides_must_match_between_their_vertices_too():
    def wavy(growth):
        def move(x):
            return np.array([x[0] + 0.05 * (1 + growth * x[0]) * np.sin(2 * np.pi * x[1]), x[1]])

        return deform(structured_mesh(SQUARE, (2, 2), shape=QUADRILATERAL), move, 3)

    assert connect(wavy(0), ["left", "right"]).vertex_class.max() + 1 == 6
    with pytest.raises(InputError, match="translates"):
        connect(wavy(0.1), ["left", "right"])


@pytest.mark.parametrize("point", [[0.5, 0.5], [1.01, 0.1], [np.nan, 0.1], [1e300, 0]])
def test_a_point_outside_the_mesh_is_refused(point):
    mesh = structured_mesh(SQUARE, (8, 8), [[[0.25, 0.75], [0.25, 0.75]]])
    with pytest.raises(InputError, match="outside the mesh"):
        locate(mesh, np.array([[0.1, 0.1], point]))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cells": 10**9}, "memory"),
        ({"cells": 10**400}, "memory"),
        ({"name": "unstructured", "cells": 10**9}, "memory"),
        ({"cells": 0}, "whole number"),
        ({"cells": 2.5}, "whole number"),
        ({"cells": "many"}, "whole number"),
        ({"cells": [2, 2, 2]}, "3 entries"),
        ({"shape": "quadrilaterals"}, "Did you mean 'quadrilateral'"),
        ({"seed": -1}, "seed"),
        ({"name": "structred"}, "Did you mean 'structured'"),
        ({"name": "gmsh"}, "mesh.path"),
        ({"name": "gmsh", "cells": 3}, "Remove mesh.cells"),
        ({"path": "a.msh"}, "mesh=gmsh"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        MeshSpec(**settings).build(SQUARE)


def test_the_memory_estimate_counts_nodes_and_variables(monkeypatch):
    monkeypatch.setattr("dgav.mesh.memory.machine_memory", lambda: 8 * 10**9)
    check_memory(10**6, 3, 1)
    with pytest.raises(InputError, match="has 8 GB"):
        check_memory(10**6, 45, 4)
    check_memory(40**3, 64, 5, dimension=3)
    with pytest.raises(InputError, match="17 GB"):
        check_memory(40**3, 64, 5, dimension=3, subcells=True)
    with pytest.raises(InputError, match="needs about 96 GB"):
        check_memory(100**3, 64, 5, dimension=3)
