"""A stopped run goes on with the contents that it began with, whatever their names now mean."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch

from dgav.capture import NetworkSpec, make_network, model_file, save_model
from dgav.cli import train
from dgav.cli.inputs import FIRST_RELEASE_MODELS, KEPT_MODEL, earlier_teacher, teacher_files
from dgav.cli.job import Job
from dgav.contents import file_digest
from dgav.learning.checkpoint import CHECKPOINT, FORMAT
from dgav.storage.trajectory import load_trajectory

QUICK = "degree=1 output.frames=2 compile=false output.picture=false"
SOD = f"problem=sod mesh.cells=4 problem.final_time=0.1 {QUICK}"
SLOPE = "flux: advection\nfinal_time: 0.05\ninitial: x\nboundary: dirichlet\nmesh: {path: a.msh}"
MESH = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
    "$EndNodes\n$Elements\n2\n1 2 2 0 1 1 2 3\n2 2 2 0 1 1 3 4\n$EndElements\n"
)
FILES = {
    "a.msh": (MESH, MESH.replace("3 1 1 0", "3 0.8 0.8 0")),
    "slope.yaml": (SLOPE, SLOPE.replace("initial: x", "initial: y")),
    "probes.csv": (
        "t,x,p\n0.1,0.2,1\n0.1,0.5,1\n0.1,0.7,1",
        "t,x,p\n0.1,0.2,2\n0.1,0.5,1\n0.1,0.7,1",
    ),
    "mine.py": ("LEVEL = 1", "LEVEL = 22"),
    "set.yaml": ("sets: [{problem: slope.yaml, degrees: [1], samples: 1}]",),
}
TRAIN = "train train.epochs=2 network.width=4"
ON_A_SET = f"{TRAIN} environment=set.yaml compile=false output.picture=false"


@pytest.fixture
def stop(dgav, monkeypatch):
    """Run a command in the folder `run`, and stop it after its first step or update."""

    def run(line):
        answers = iter([False, True])
        with monkeypatch.context() as patch:
            patch.setattr(Job, "should_stop", lambda _: next(answers))
            dgav(f"{line} hydra.run.dir=run").fails(1, "Stopped")

    return run


def write_model(path, seed, width=4):
    torch.manual_seed(seed)
    save_model(Path(path), make_network(NetworkSpec("paper", width, 1), 1))


def as_begun_by_the_first_release():
    tensors, facts = FORMAT.read(path := Path("run", CHECKPOINT))
    del facts["progress"]["dgav_version"]
    FORMAT.write(path, tensors, {"progress": facts["progress"]})


def assert_same_frames(folder, other):
    assert np.array_equal(load_trajectory(folder).u[:], load_trajectory(other).u[:])


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    folder = shutil.copytree(model_file.SHIPPED_FOLDER, tmp_path / "shipped")
    monkeypatch.setattr(model_file, "SHIPPED_FOLDER", folder)
    return folder


@pytest.mark.parametrize("model", ["mine.safetensors", "default"])
def test_a_solve_keeps_its_model_when_the_file_is_replaced(dgav, stop, summary, shipped, model):
    path = shipped / "default.safetensors" if model == "default" else Path(model)
    write_model(path, 0)
    dgav(f"solve {SOD} viscosity.model={model} hydra.run.dir=whole").done()
    stop(f"solve {SOD} viscosity.model={model}")
    write_model(path, 1)
    Path("run", KEPT_MODEL).rename("aside")
    dgav("solve resume=run").fails(2, "other contents of viscosity.model")
    Path("aside").rename(Path("run", KEPT_MODEL))
    dgav("solve resume=run viscosity.model=paper").fails(2, "viscosity.model=")
    stop("solve resume=run")
    assert "that the run began with" in dgav("solve resume=run").done().out
    assert_same_frames("run", "whole")
    assert summary("run")["inputs"] == summary("whole")["inputs"]
    assert not Path("run", KEPT_MODEL).exists()


@pytest.mark.parametrize(
    ("shape", "points"), [("quadrilateral", "quadrature"), ("triangle", "nodes")]
)
def test_a_run_keeps_the_flux_points_of_the_release_that_began_it(dgav, stop, shape, points):
    line = f"solve problem=explosion mesh.shape={shape} mesh.cells=3 {QUICK}"
    line = line.replace("degree=1", "degree=2") + f" problem.final_time=0.1 flux_points={points}"
    dgav(f"{line} hydra.run.dir=whole").done()
    stop(line)
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace(f"flux_points: {points}", "flux_points: auto"))
    with h5py.File("run/trajectory.h5", "r+") as file:
        file.attrs["dgav_version"] = "0.1.0"
    dgav("solve resume=run").done()
    assert "flux_points: auto" in config.read_text()
    assert_same_frames("run", "whole")


def test_a_training_keeps_the_flux_points_of_the_release_that_began_it(stop, training, monkeypatch):
    points, make = [], train.make_environment

    def watched(*arguments):
        environment = make(*arguments)
        points.append(environment.train[0].method.flux_points)
        return environment

    monkeypatch.setattr(train, "make_environment", watched)
    stop(training)
    stop("train resume=run")
    as_begun_by_the_first_release()
    stop("train resume=run")
    stop("train resume=run")
    assert points == ["auto", "auto", "former", "former"]


def test_the_same_line_gives_no_earlier_training_todays_defaults(dgav, stop):
    stop(line := f"{TRAIN} {SOD.replace('0.1', '0.01')}")
    as_begun_by_the_first_release()
    dgav(f"{line} hydra.run.dir=run").fails(2, "Continue with `dgav train resume=")


def test_a_training_resumes_after_its_first_model_is_gone(dgav, stop, training, distance):
    write_model("first.safetensors", 0)
    line = f"{training} train.epochs=1 train.init=first.safetensors"
    dgav(f"{line} hydra.run.dir=whole").done()
    stop(line)
    Path("first.safetensors").unlink()
    dgav("train resume=run").done()
    assert distance("run", "whole") == 0


@pytest.mark.parametrize("has_digests", [True, False])
def test_a_viscosity_trained_from_the_default_resumes(dgav, stop, summary, distance, has_digests):
    """Every training of dgav 0.1.0 from its default is one: it saved this network's name."""
    Path("set.yaml").write_text("sets: [{problem: sod, degrees: [1], cells: 4, steps: 2}]")
    line = "train environment=set.yaml environment.samples=1 train.epochs=2 compile=false"
    line += " output.picture=false network=invariant train.init=default"
    dgav(f"{line} hydra.run.dir=whole").done()
    stop(line)
    if not has_digests:
        Path("run", KEPT_MODEL).unlink()
        older = {key: value for key, value in summary("run").items() if key != "inputs"}
        Path("run/summary.json").write_text(json.dumps(older))
    dgav("train resume=run").done()
    assert distance("run", "whole") == 0


def test_the_first_releases_models_are_all_still_shipped():
    digests = {
        "base_1d": "7509b3dc9f57fefda9b76f6c18827bc1",
        "default_1d": "d54f44ad16c4f4daa06eae66ffd523fe",
        "default_2d": "900c7e5b690d2aa61d5bc17e7e33ec40",
        "paper_1d": "4c461cd5682c55dd1cebf2cdcf145ae9",
        "paper_2d": "f71cefdae0e6b75779816226f2e491a2",
    }
    found = {old: file_digest(model_file.model_path(n)) for old, n in FIRST_RELEASE_MODELS.items()}
    assert found == digests, "keep the old file under a new name, in FIRST_RELEASE_MODELS"


def test_a_stopped_teachers_name_means_the_model_that_it_meant_in_the_first_release():
    for old, now in FIRST_RELEASE_MODELS.items():
        dimension = int(old[-2])
        files = teacher_files(earlier_teacher(old, dimension, None), dimension)
        assert files == [model_file.model_path(now)]
    for name in ("neural", "default"):
        assert teacher_files(name, 2) == teacher_files("default_2d", 2)


@pytest.mark.parametrize("is_former", [True, False])
def test_a_training_keeps_its_shipped_teacher(dgav, stop, training, shipped, distance, is_former):
    line = f"{training} train.epochs=1 loss.supervised=1 loss.teacher=paper"
    path = shipped / "paper_1d.safetensors"
    present = path.read_bytes()
    if is_former:
        shutil.copyfile(shipped / "former_paper_1d.safetensors", path)
    dgav(f"{line} hydra.run.dir=whole").done()
    stop(line)
    path.write_bytes(present)
    dgav("train resume=run").done()
    assert distance("run", "whole") == 0


def test_a_resume_checks_the_teacher_that_teaches(dgav, stop, training, shipped):
    stop(f"{training} loss.supervised=1 loss.teacher=default")
    write_model(shipped / "default.safetensors", 0)
    stop("train resume=run")
    write_model(shipped / "invariant_1d.safetensors", 0)
    dgav("train resume=run").fails(2, "other contents of loss.teacher")


def test_a_teacher_is_found_from_any_folder(dgav, stop, training, monkeypatch):
    write_model("teacher.safetensors", 0)
    stop(f"{training} train.epochs=1 loss.supervised=1 loss.teacher=teacher.safetensors")
    monkeypatch.chdir("run")
    dgav("train resume=.").done()


def test_a_run_with_no_digests_gets_the_model_that_its_name_meant(
    dgav, stop, summary, shipped, monkeypatch
):
    write_model(shipped / "default.safetensors", 0)
    dgav(f"solve {SOD} hydra.run.dir=whole").done()
    stop(f"solve {SOD}")
    Path("run", KEPT_MODEL).unlink()
    older = {key: value for key, value in summary("run").items() if key != "inputs"}
    Path("run/summary.json").write_text(json.dumps(older))
    (shipped / "default.safetensors").rename(shipped / "former_1d.safetensors")
    write_model(shipped / "default.safetensors", 1)
    monkeypatch.setitem(FIRST_RELEASE_MODELS, "default_1d", "former_1d")
    stop("solve resume=run")
    dgav("solve resume=run").done()
    assert_same_frames("run", "whole")


@pytest.mark.parametrize(
    ("line", "name", "key"),
    [
        (f"solve problem=slope.yaml viscosity=none {QUICK}", "a.msh", "problem.mesh.path"),
        (f"solve {SOD} viscosity=none plugins=[mine.py]", "mine.py", "plugins"),
        (f"{TRAIN} {SOD} reference.path=probes.csv", "probes.csv", "reference.path"),
        (ON_A_SET, "slope.yaml", "environment"),
        (ON_A_SET, "a.msh", "environment"),
    ],
)
def test_a_changed_file_is_refused_until_it_is_put_back(dgav, stop, line, name, key):
    for each, texts in FILES.items():
        Path(each).write_text(texts[0])
    stop(line)
    Path(name).write_text(FILES[name][1])
    dgav(f"{line} hydra.run.dir=run").fails(2, f"other contents of {key}", name)
    Path(name).write_text(FILES[name][0])
    dgav(f"{line} hydra.run.dir=run").done()


def test_a_file_that_has_only_moved_is_accepted(dgav, stop):
    Path("a.msh").write_text(MESH)
    Path("slope.yaml").write_text(SLOPE)
    stop(f"solve problem=slope.yaml viscosity=none {QUICK}")
    Path("a.msh").rename("b.msh")
    dgav("solve resume=run mesh.path=b.msh").done()


def test_a_sweep_does_not_pass_off_the_scores_of_a_replaced_model(dgav):
    write_model("mine.safetensors", 0)
    line = f"eval -m {SOD} models=[mine.safetensors] hydra.sweep.dir=sweep"
    dgav(line).done()
    assert "finished already" in dgav(line).done().out
    write_model("mine.safetensors", 1)
    dgav(line).fails(2, "other contents of models[0]")
