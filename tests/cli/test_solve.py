"""`dgav solve`: its files, its folder, and what follows a failure."""

import re
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

from dgav.cli.folder import locked
from dgav.storage.trajectory import load_trajectory
from dgav.viscosity import VISCOSITIES

QUICK = "solve degree=2 mesh.cells=8 output.frames=2 output.picture=false compile=false"
SOD = f"{QUICK} viscosity=entropy"
WAVE = """flux: advection
domain: [[0, 1]]
final_time: 0.05
initial: {u: sin(2*pi*x)}
boundary: periodic
"""
PLUGIN = """
from dataclasses import dataclass
from pathlib import Path

import dgav
from dgav.viscosity import CellViscosity

Path("imported").touch()


@dgav.register_viscosity
@dataclass(frozen=True)
class Constant(CellViscosity):
    level: float = 0.0
    name = "constant"

    def per_cell(self, scheme, cells, u):
        return self.level + 0 * cells.diameter
"""


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir() if path.name != ".lock"}


def test_the_default_run_leaves_the_files_of_the_interface(dgav, summary):
    outcome = dgav("solve problem=sod").done()
    (folder,) = Path("outputs").iterdir()
    assert re.search(r"_\d{6}_solve$", folder.name)  # microseconds keep runs apart
    assert "\x1b" not in outcome.out
    assert (folder / "solution.png").stat().st_size
    facts = summary(folder)
    assert (facts["status"], facts["error"], facts["nodes"]) == ("done", None, 30 * 4)
    assert facts["stages"] >= 5 * facts["steps"] > 0
    assert {"version", "compiled", "seconds"} <= facts.keys()
    with h5py.File(folder / "trajectory.h5") as file:
        assert (file.attrs["format_version"], file.attrs["frames"]) == (2, 51)
        assert file["u"].shape == (51, 3, 30, 4)
        assert file["viscosity"].shape == (51, 30, 4)
        assert file["time"][()].tolist() == np.linspace(0, 0.2, 51).tolist()
        assert (np.diff(file["mesh/nodes"][:, :, 0]) > 0).all()
        assert (file["mesh/weights"][()] * file["u"][0, 0]).sum() == pytest.approx(0.5625)


def test_paths_and_formulas_work_as_typed(dgav, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("mes problèmes, a=1 (bis).yaml").write_text(WAVE)
    words = "problem=~/mes problèmes, a=1 (bis).yaml", "hydra.run.dir=~/été, 1"
    dgav(SOD, *words, "problem.initial.u=where(x <= 1/2, 3, max(1, 2))").done()
    assert set(load_trajectory("été, 1").u[0].ravel()) == {2, 3}


def test_a_side_amends_a_word_for_all_sides(dgav):
    dgav(f"{SOD} problem.boundary=wall problem.boundary.left=neumann hydra.run.dir=run").done()
    kinds = {side: rule.kind for side, rule in load_trajectory("run").problem().boundary.items()}
    assert kinds == {"default": "wall", "left": "neumann"}
    dgav("train resume=run").fails(2, "`dgav solve`")


def test_the_trajectorys_config_runs_it_again_without_the_problem_file(dgav):
    Path("wave.yaml").write_text(WAVE)
    choices = "flux=burgers mesh=unstructured mesh.seed=3 viscosity.c_k=2 diffusion=sipg"
    dgav(f"{SOD} problem=wave.yaml {choices} time.integrator=ssprk3 hydra.run.dir=first").done()
    Path("wave.yaml").unlink()
    with h5py.File("first/trajectory.h5") as file:
        Path("again.yaml").write_text(file.attrs["config"])
    dgav("solve --config-name again.yaml hydra.run.dir=second").done()
    first, second = load_trajectory("first"), load_trajectory("second")
    assert np.array_equal(first.u[:], second.u[:])
    assert first.config == second.config


def test_a_blow_up_says_when_and_where_and_leaves_a_trajectory(dgav, summary):
    outcome = dgav(f"{QUICK} viscosity=none limiter=none time.dt=0.05 hydra.run.dir=run")
    outcome.fails(1, "t = ", "x = ", "Try")
    assert summary("run")["status"] == "failed"
    assert summary("run")["error"] in outcome.err
    assert "Traceback" in Path("run/solve.log").read_text()
    assert np.isfinite(load_trajectory("run").u[:]).all()


def test_a_surprise_leaves_its_traceback_in_the_log_only(dgav, monkeypatch):
    monkeypatch.setattr("dgav.cli.solve.append_frame", lambda *_: 1 / 0)
    dgav(f"{SOD} hydra.run.dir=run").fails(1, "ZeroDivisionError", "solve.log")
    assert "Traceback" in Path("run/solve.log").read_text()


def test_bad_input_is_recorded_and_does_not_use_up_the_folder(dgav, summary):
    dgav(f"{SOD} viscosity.c_kk=1 hydra.run.dir=run").fails(2)
    assert summary("run")["status"] == "failed"
    dgav(f"{SOD} hydra.run.dir=run").done()


def test_a_finished_run_is_never_overwritten(dgav):
    dgav(f"{SOD} hydra.run.dir=run").done()
    before = contents("run")
    dgav(f"{SOD} hydra.run.dir=run").fails(2, "finished run")
    dgav("solve resume=run degree=3").fails(2, "degree=2, not 3")
    dgav("solve resume=run degre=3").fails(2, "Did you mean")
    dgav(f"{SOD} -m hydra.sweep.dir=run").fails(2, "another run")
    assert "finished already" in dgav("solve resume=run").done().out
    assert contents("run") == before


def test_a_folder_has_one_writer(dgav):
    Path("run").mkdir()
    with locked(Path("run")):
        dgav(f"{SOD} hydra.run.dir=run").fails(2, "Another run")


def test_a_foreign_trajectory_is_left_alone(dgav):
    Path("run").mkdir()
    Path("run/trajectory.h5").write_text("precious")
    dgav(f"{SOD} hydra.run.dir=run").fails(2, "something else")
    assert Path("run/trajectory.h5").read_text() == "precious"


def test_warnings_are_one_plain_line(dgav):
    Path("wave.yaml").write_text(WAVE + "exact: {u: sin(2*pi*(x - t))}")
    (line,) = dgav(f"{SOD} problem=wave.yaml flux=burgers").done().err.splitlines()
    assert line.startswith("dgav: warning:")


def test_a_terminal_gets_a_bar(dgav, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "━" in dgav(SOD).done().out


def test_a_plugins_fields_are_keys_and_no_saved_config_loads_it(dgav, monkeypatch):
    monkeypatch.setitem(VISCOSITIES, "constant", None)  # so that it is gone after the test
    Path("mine.py").write_text(PLUGIN)
    line = f"{QUICK} plugins=[mine.py] viscosity=constant problem=sine"
    dgav(f"{line} viscosity.levl=1").fails(2, "Did you mean 'level'")
    dgav(f"{line} viscosity.level=1/128 hydra.run.dir=run").done()
    assert load_trajectory("run").viscosity[-1] == pytest.approx(1 / 128)

    del VISCOSITIES["constant"]
    Path("imported").unlink()
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    config["plugins"] = [shutil.copy("mine.py", "other.py")]
    Path("run/config.yaml").write_text(yaml.safe_dump(config))
    dgav("solve resume=run").fails(2, "plugins=")
    dgav("export run=run").done()
    assert not Path("imported").exists()
    VISCOSITIES["constant"] = None


def test_a_broken_plugin_names_its_line(dgav):
    Path("mine.py").write_text("import math\nmath.nothing")
    dgav("solve plugins=mine.py").fails(2, "line 2", "nothing")


def test_plot_and_export_write_beside_the_run_or_where_told(dgav):
    dgav(f"{SOD} hydra.run.dir=run").done()
    dgav("export run=run").done()
    dgav("plot run=run animation=false hydra.run.dir=pictures").done()
    assert Path("run/trajectory.vtkhdf").exists()
    assert Path("pictures/solution.png").exists()
    assert not Path("outputs").exists()
    dgav("export run=nowhere").fails(2, "no trajectory")
