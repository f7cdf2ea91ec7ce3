"""Gmsh files as users save them."""

import numpy as np
import pytest

from dgav.errors import InputError
from dgav.mesh import MeshSpec, connect, read_gmsh
from dgav.problems import load_problem

TWO_TRIANGLES = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 1 "Entrée air"
$EndPhysicalNames
$Nodes
5
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
5 9 9 0
$EndNodes
$Elements
4
1 1 2 1 1 4 1
2 1 2 7 2 2 3
3 2 2 9 1 1 2 3
4 2 2 9 1 1 4 3
$EndElements
"""


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "a mesh.msh"
    path.write_bytes(text.encode(encoding))
    return path


def conditions_on(path, boundary):
    problem = load_problem("sine_2d", {"boundary": "neumann"})
    problem = load_problem(problem.source | {"boundary": boundary})
    mesh = problem.build_mesh(MeshSpec("gmsh", path=path))
    return mesh, problem.conditions(mesh)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_sides_go_by_name_then_number_then_bounding_box(tmp_path, encoding):
    mesh = read_gmsh(saved(tmp_path, TWO_TRIANGLES.replace("\n", " \r\n"), encoding))
    assert {side: mesh.face_centres(faces).tolist() for side, faces in mesh.sides.items()} == {
        "Entrée air": [[0, 0.5]],
        "7": [[1, 0.5]],
        "bottom": [[0.5, 0]],
        "top": [[0.5, 1]],
    }
    assert mesh.volumes().tolist() == [0.5, 0.5]
    assert mesh.bounds == ((0, 1), (0, 1))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3 1 1 0", "3 1 1 0.5", "not flat"),
        ("3 1 1 0", "3 nan 1 0", "not finite"),
        ("3 1 1 0", "3 2 0 0", "no area"),
        ("4 0 1 0", "4 1 0.5 0", "fold over"),
        ("1 1 4 3", "1 1 44 3", "damaged"),
        ("$Nodes\n5", "$Nodes\n6", "damaged"),
        (TWO_TRIANGLES, "Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
    ],
)
def test_a_broken_mesh_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_gmsh(saved(tmp_path, TWO_TRIANGLES.replace(old, new)))


def test_a_curved_edge_warns(tmp_path):
    nodes = "$Nodes\n6\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 .5 0 0\n5 .6 .6 0\n6 0 .5 0\n$EndNodes\n"
    elements = "$Elements\n1\n1 9 2 0 1 1 2 3 4 5 6\n$EndElements\n"
    with pytest.warns(UserWarning, match="curved"):
        mesh = read_gmsh(
            saved(tmp_path, f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}{elements}")
        )
    assert set(mesh.sides) == {"left", "bottom", "unnamed"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    ["v22", "v41", "v41_bin", "v22_crlf", "cw_v41", "overlap_v22", "nophys_v22", "order2_v41"],
)
def test_every_saving_of_the_square_gives_the_square(shared, name):
    path = shared / "meshes" / f"square_{name}.msh"
    places = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    mesh, _ = conditions_on(path, dict.fromkeys(places, "dirichlet"))
    assert len(mesh.cells) == 198
    assert mesh.volumes().min() > 0
    assert mesh.volumes().sum() == pytest.approx(1)
    for side, (axis, place) in places.items():
        np.testing.assert_allclose(mesh.face_centres(mesh.sides[side])[:, axis], [place] * 9)
    mesh, conditions = conditions_on(path, "neumann")
    assert sum(len(mesh.sides[side]) for side in conditions) == 36


def test_overlapping_groups_may_be_used_but_not_together(shared):
    path = shared / "meshes" / "square_overlap_v22.msh"
    boundary = {"left": "dirichlet", "right": "neumann", "WALL": "neumann"}
    assert set(conditions_on(path, boundary)[1]) == {"left", "right", "wall"}
    with pytest.raises(InputError, match="overlaps"):
        conditions_on(path, boundary | {"top": "dirichlet"})


def test_the_periodic_square_closes_into_a_torus(shared):
    mesh, conditions = conditions_on(shared / "meshes" / "square_periodic_v41.msh", "periodic")
    assert connect(mesh, list(conditions)).vertex_class.max() + 1 == len(mesh.cells) / 2


def test_the_forward_step_takes_its_sides_from_the_file(shared):
    problem = load_problem("forward_step")
    mesh = problem.build_mesh(MeshSpec("gmsh", path=shared / "meshes" / "forward_step_v41.msh"))
    assert mesh.volumes().sum() == pytest.approx(2.52)
    kinds = {side: rule.kind for side, rule in problem.conditions(mesh).items()}
    assert kinds == {"inflow": "dirichlet", "outflow": "neumann", "wall": "wall"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [("quads", "quad elements"), ("nosurface", "Physical Surface"), ("saveall", "Mesh.SaveAll")],
)
def test_unusable_meshes_are_refused_with_the_option_to_change(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        read_gmsh(shared / "meshes" / f"square_{name}_v41.msh")


@pytest.mark.parametrize("name", ["v22", "v41", "v41_bin", "periodic_v41"])
@pytest.mark.parametrize("keep", [5, 60, 4000, -16, -3])
def test_a_file_cut_short_is_refused(shared, tmp_path, name, keep):
    path = tmp_path / "cut.msh"
    path.write_bytes((shared / "meshes" / f"square_{name}.msh").read_bytes()[:keep])
    with pytest.raises(InputError, match="cut short"):
        read_gmsh(path)
