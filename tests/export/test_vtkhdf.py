"""The export, read back and interpolated by VTK itself."""

import numpy as np
import pytest
import torch
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOHDF import vtkHDFReader

import dgav
from dgav.export.vtkhdf import export_vtkhdf

TUBE = {
    "flux": "euler",
    "domain": [[0, 1]],
    "final_time": 0.02,
    "initial": {"rho": "2 + sin(9*x)", "vx": 1, "p": 1},
    "boundary": "neumann",
}
SQUARE = TUBE | {
    "domain": [[0, 1], [0, 2]],
    "initial": {"rho": "2 + sin(9*x + 4*y*y)", "vx": 1, "vy": 0, "p": 1},
}


@pytest.mark.parametrize(
    ("problem", "degree"), [(TUBE, 1), (TUBE, 4), *((SQUARE, k) for k in (1, 2, 3, 4, 6, 8))]
)
def test_vtk_finds_the_solvers_polynomial_inside_every_cell(tmp_path, problem, degree):
    method = dgav.Method(degree=degree, compile="false")
    solution = dgav.solve(problem, mesh=2, method=method, viscosity="entropy", frames=2)
    trajectory = dgav.load_trajectory(solution.save(tmp_path))
    reader = vtkHDFReader(file_name=str(export_vtkhdf(tmp_path)))
    reader.UpdateInformation()
    assert reader.GetNumberOfSteps() == 3
    for time in trajectory.time:
        reader.UpdateTimeStep(time)
        grid = reader.GetOutput()
        assert grid.GetNumberOfCells() == len(trajectory.mesh.cells)
        data = {
            name: vtk_to_numpy(grid.GetPointData().GetArray(name))
            for name in ("rho", "energy", "p", "viscosity")
        }
        for index in range(grid.GetNumberOfCells()):
            cell = grid.GetCell(index)
            point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
            cell.EvaluateLocation(reference(0), (0.23, 0.41, 0), point, weights)
            ids = [cell.GetPointId(node) for node in range(len(weights))]
            expected = trajectory.evaluate([point[: trajectory.mesh.dimension]], time)
            found = torch.tensor([data[name][ids] @ weights for name in ("rho", "energy")])
            torch.testing.assert_close(found, expected[[0, -1], 0], atol=1e-10, rtol=0)
    assert data["viscosity"].max() == pytest.approx(np.max(trajectory.viscosity[-1]))
    assert data["p"] == pytest.approx(1, abs=0.1)
