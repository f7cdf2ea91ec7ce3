"""Points that are equally near the centres of several cells."""

import numpy as np

from dgav.mesh.location import locate
from dgav.problems import load_problem


def test_every_point_of_a_lattice_is_found_in_its_cell():
    mesh = load_problem("forward_step").build_mesh()
    points = np.stack(np.meshgrid(np.arange(60) / 100, np.arange(100) / 100), -1).reshape(-1, 2)
    cells, barycentric = locate(mesh, points)
    found = np.einsum("nc,ncd->nd", barycentric, mesh.vertices[mesh.cells[cells]])
    np.testing.assert_allclose(found, points, atol=1e-12)
    assert barycentric.min() > -1e-9
