"""`dgav train` and `dgav eval`: that settings arrive, and what is left in the folder."""

import csv
from pathlib import Path
from unittest import mock

import pytest
import yaml

from dgav.physics import LAWS
from dgav.viscosity import load_model

SMALL = "problem=sod degree=1 mesh.cells=6 problem.final_time=0.05 output.frames=2 compile=false"


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def test_training_on_a_problem_ends_with_the_table_that_eval_gives(dgav, summary):
    out = dgav(f"train {SMALL} train.epochs=1 hydra.run.dir=run").done().out
    assert "run/model.safetensors" in out
    assert "entropy" in out
    assert summary("run")["best_loss"] <= summary("run")["initial_loss"]
    assert Path("run/loss.png").exists()
    assert load_model("run").recipe["dtype"] == "float32"
    assert load_model("run").recipe["train"]["init"] == "default"
    line = f"eval {SMALL} models=[run/model.safetensors,default,entropy] output.picture=false"
    dgav(f"{line} hydra.run.dir=seen").done()
    dgav(f"{line} mesh.cells=8 hydra.run.dir=unseen").done()
    ours, evals = table("run/metrics.csv"), table("seen/metrics.csv") + table("unseen/metrics.csv")
    ratio = float(evals[3]["error"]) / float(evals[4]["error"])
    assert summary("run")["error_over_default"] == pytest.approx(ratio, rel=1e-4)
    assert [(r["model"], r["error"]) for r in ours] == [(r["model"], r["error"]) for r in evals]
    dgav("export model=run/model.safetensors").done()
    assert Path("run/model.onnx").exists()


def test_a_training_says_what_it_will_cost_and_when_it_is_no_better(dgav):
    run = dgav(f"train {SMALL} train.epochs=1 train.lr=1e-9 output.picture=false").done()
    assert "The reference is exact. The training takes a minute or less" in run.out
    assert "1.00 times the default's error. It is no better" in " ".join(run.err.split())


def test_a_steady_problem_is_trained_on_and_evaluated(dgav, summary):
    keys = "flux: burgers\ndomain: [0, 1]\ninitial: 1 - 2.2*x\nboundary: dirichlet\n"
    Path("nozzle.yaml").write_text(f"{keys}source: 0.5*u*(x - 0.4)\nmesh: {{cells: 6}}")
    line = "problem=nozzle.yaml degree=1 time.steady=1e-3 reference.refine=3 output.picture=false"
    dgav(f"train {line} train.epochs=1 hydra.run.dir=run").done()
    assert [row["status"] for row in table("run/metrics.csv")[:2]] == ["done", "done"]
    dgav(f"eval {line} models=[default] hydra.run.dir=scores").done()
    ours, evals = (
        float(table(f"{name}/metrics.csv")[i]["error"]) for name, i in (("run", 1), ("scores", 0))
    )
    assert ours == pytest.approx(evals, rel=1e-4)


PLAIN_LAW = """
from dataclasses import dataclass
import torch, dgav
@dgav.register_law
@dataclass(frozen=True)
class Cubic(dgav.Law):
    name = "cubic"
    def flux(self, u): return torch.stack([u**3 / 3] * self.dimension)
    def transport(self, u): return torch.cat([u * u] * self.dimension)
    def wave_speed(self, u): return self.dimension**0.5 * u[0] * u[0]
"""
TRAPEZIUM = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 2 0 0\n3 1 1 0\n4 0 1 0\n"
    "$EndNodes\n$Elements\n2\n1 2 2 0 1 1 2 3\n2 2 2 0 1 1 3 4\n$EndElements\n"
)


def test_a_law_without_an_entropy_trains_on_a_mesh_file(dgav):
    Path("cubic.py").write_text(PLAIN_LAW)
    Path("a.msh").write_text(TRAPEZIUM)
    keys = "flux: cubic\nfinal_time: 0.02\ninitial: 1 + (x < 0.7)\nboundary: dirichlet\n"
    Path("flow.yaml").write_text(f"{keys}mesh: {{path: a.msh}}")
    line = "train problem=flow.yaml plugins=[cubic.py] degree=1 reference.refine=3 train.epochs=1"
    with mock.patch.dict(LAWS):
        out = dgav(f"{line} compile=false output.picture=false hydra.run.dir=run").done().out
    assert "leaves out entropy" in out
    rows = [(row["cells"], row["model"]) for row in table("run/metrics.csv")]
    assert rows == [(n, model) for n in "28" for model in ("run/model.safetensors", "default")]


def test_a_models_own_recipe_trains_it_again_and_another_seed_does_not(dgav, trained, distance):
    Path("recipe.yaml").write_text(yaml.safe_dump(load_model(trained).recipe))
    dgav("train --config-name recipe.yaml hydra.run.dir=again").done()
    assert distance("again") == 0
    dgav("train --config-name recipe.yaml seed=1 hydra.run.dir=other").done()
    assert distance("other") > 1e-3


def test_measurements_reach_the_training(dgav, summary):
    line = f"train {SMALL} train.epochs=1 output.picture=false reference.path=probes.csv"
    for pressure in ("1", "3"):
        rows = [f"0.05,{x / 10},{pressure}" for x in range(1, 6)]
        Path("probes.csv").write_text("\n".join(["t,x,p", *rows]))
        dgav(f"{line} hydra.run.dir=p{pressure}").done()
    assert summary("p3")["initial_loss"] > 2 * summary("p1")["initial_loss"]


def test_an_environment_finds_its_problems_and_takes_overrides(dgav):
    Path("study").mkdir()
    wave = "flux: advection\ndomain: [0, 1]\nfinal_time: 0.01\ninitial: x\nboundary: periodic"
    Path("study/wave.yaml").write_text(wave)
    text = "# Été\r\nSets:\r\n- {Problem: wave.yaml, degrees: [1], cells: [4, 6], samples: 1}"
    Path("study/set.yaml").write_text(text, encoding="utf-16")
    line = "train environment=study/set.yaml train.epochs=1 compile=false output.picture=false"
    assert "Problems to train on: 1," in dgav(f"{line} environment.cells=4").done().out
    dgav(f"{line} environment.cels=4").fails(2, "Did you mean 'cells'")


def test_viscosity_keys_reach_their_entry_of_models(dgav):
    line = f"eval {SMALL} models=[entropy,none] flux_points=nodes output.picture=false"
    dgav(f"{line} viscosity.c_k=0 viscosity.c_max=0 hydra.run.dir=off").done()
    dgav(f"{line} hydra.run.dir=on").done()
    off, on = ([row["error"] for row in table(f"{name}/metrics.csv")] for name in ("off", "on"))
    assert off[0] == off[1] == on[1] != on[0]


def test_part_of_a_suite(dgav, summary):
    line = "eval suite=paper_1d suite.problems=sod suite.degrees=1 models=entropy compile=false"
    dgav(f"{line} hydra.run.dir=run").done()
    (row,) = table("run/metrics.csv")
    assert (row["test_case"], row["cells"]) == ("5", "60")
    assert summary("run")["objective"] == pytest.approx(float(row["error"]))
    assert list(Path("run").glob("*.png"))
