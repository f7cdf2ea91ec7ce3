"""Sweeps under each launcher: a diverged trial is recorded, and the rest are ranked."""

import csv
import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
import torch
from filelock import FileLock

from dgav.cli.gpus import GpuPool
from dgav.cli.parallel import fair_threads

DIVERGING = "1e300"
FOUR_TRIALS = f"train.epochs=1 train.lr=1e-3,{DIVERGING},1e-2,1e-4"
GRID = "hydra/sweeper=optuna hydra/sweeper/sampler=grid hydra.sweeper.n_jobs=2"
NOTE_GPUS = """
import os

with open("visible.log", "a") as file:
    print(os.environ["CUDA_VISIBLE_DEVICES"], file=file)
"""


def ranking():
    with Path("sweep/ranking.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "engine",
    [
        "hydra/launcher=basic",
        "hydra/launcher=joblib hydra.launcher.n_jobs=2",
        "hydra/launcher=submitit_local",
        f"{GRID} hydra.sweeper.storage=sqlite:///study.db",
    ],
    ids=["basic", "joblib", "submitit_local", "optuna"],
)
def test_a_diverging_trial_does_not_end_the_sweep(
    dgav, spawn, summary, training, engine, monkeypatch
):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "98,99")
    Path("note.py").write_text(NOTE_GPUS)
    line = f"{training} {FOUR_TRIALS} -m {engine} hydra.sweep.dir=sweep plugins=[note.py]"
    # joblib keeps its workers, in this test's folder, for as long as their parent lives.
    outcome = (spawn(line).outcome() if "joblib" in engine else dgav(line)).done()
    *ranked, diverged = ranking()
    assert [(row["rank"], row["status"]) for row in ranked] == [(n, "done") for n in "123"]
    objectives = [float(row["objective"]) for row in ranked]
    assert objectives == sorted(set(objectives))
    assert (diverged["status"], diverged["settings"]) == ("failed", "train.lr=1e+300")
    assert "train.lr" in diverged["error"]
    best = Path("sweep", ranked[0]["trial"], "model.safetensors").resolve()
    assert summary("sweep")["best_model"] == str(best)
    assert f"Best model: {best}" in outcome.out
    assert set(Path("visible.log").read_text().splitlines()) == {"98,99"}  # submitit hides them


def test_the_papers_search(dgav, summary, training):
    free = training.replace("network.depth=1", "")
    dgav(f"{free} search=paper train.epochs=1 hydra.sweeper.n_trials=2 hydra.run.dir=sweep").done()
    assert summary("sweep")["trials_done"] == 2
    drawn = dict(line.split("=") for line in summary("sweep/0")["overrides"])
    assert drawn["network.width"] == "4"  # the command line takes a key out of the search
    assert {f"network.{key}" for key in ("depth", "activation", "features", "stats")} < set(drawn)


def test_the_objective_does_not_depend_on_the_loss_weights(dgav, summary, training):
    line = "train.epochs=1 train.lr=1e-300 loss.oscillation=0,1000 hydra.sweep.dir=sweep -m"
    dgav(f"{training} {line}").done()
    first, second = summary("sweep/0"), summary("sweep/1")
    assert first["objective"] == second["objective"]
    assert first["best_loss"] != second["best_loss"]


def test_eval_sweeps_over_names_paths_and_formulas(dgav):
    Path("a, b.yaml").write_text(
        "flux: advection\ndomain: [0, 1]\nfinal_time: 0.01\ninitial: x\nboundary: periodic"
    )
    line = "eval -m models=[entropy] degree=1 mesh.cells=4 output.frames=1 output.picture=false"
    axes = "problem=sine,a, b.yaml", "problem.initial.u=max(x, 0.5),min(x, 1/4)"
    dgav(f"{line} hydra.sweep.dir=sweep", *axes).done()
    assert [row["rank"] for row in ranking()] == list("1234")


def test_bad_input_in_a_later_trial_exits_2_after_the_others(dgav):
    line = "solve -m viscosity=none mesh.cells=2 problem=sine output.frames=1 output.picture=false"
    dgav(f"{line} degree=1,9,2 hydra.sweep.dir=sweep").fails(2, "from 1 to 8")
    assert [row["status"] for row in ranking()] == ["done", "failed", "done"]


def test_a_sweep_with_no_finished_trial_fails(dgav, summary, training):
    line = f"{training} -m train.epochs=1 train.lr={DIVERGING} hydra.sweep.dir=sweep"
    dgav(line).fails(1, "No trial finished")
    assert summary("sweep")["status"] == "failed"


def test_a_stopped_sweep_saves_its_trials_and_goes_on(dgav, spawn, training, pause, distance):
    engine = "hydra/launcher=joblib hydra.launcher.n_jobs=2"
    line = f"{training} -m seed=0,1 hydra.sweep.dir=sweep {pause}"
    process = spawn(f"{line} {engine}")
    process.wait_until(lambda: len(list(Path().glob("paused.*"))) == 2)
    process.send_signal(signal.SIGTERM)
    process.outcome().fails(1, "hydra.sweep.dir=")
    assert [row["status"] for row in ranking()] == ["interrupted"] * 2
    Path("unpaused").touch()
    dgav(line).done()
    assert distance("sweep/0") == 0
    assert dgav(line).done().out.count("finished already") == 2


@pytest.mark.parametrize(
    ("taken", "device", "chosen"),
    [
        ("", "auto", [0]),
        ("0", "cuda", [1]),
        ("02", "auto", [1]),
        ("0123", "auto", [1]),
        ("0", "cpu", []),
        ("0", "cuda:0", []),
    ],
)
def test_a_worker_takes_the_gpu_with_the_fewest(monkeypatch, taken, device, chosen):
    """Of three GPUs, which are stand-ins. Other workers hold the numbers `taken`."""
    calls = []
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(torch.cuda, "set_device", calls.append)
    with ExitStack() as others:
        for number in taken:
            others.enter_context(FileLock(number))
        pool = GpuPool(Path.cwd(), None)
        pool.take(device)
    pool.take(device)  # its next trial stays there
    assert calls == chosen * 2
    assert "CUDA_VISIBLE_DEVICES" not in os.environ


def test_parallel_jobs_share_the_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(12), raising=False)
    assert [fair_threads(jobs) for jobs in (1, 4, 5, 100)] == [12, 3, 2, 1]
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "3")
    assert fair_threads(2) == 2


@pytest.mark.parametrize(
    ("engine", "jobs"),
    [
        ("hydra/launcher=basic", 1),
        ("hydra/launcher=joblib", 6),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=4", 4),
        ("hydra/launcher=submitit_local hydra.sweeper.max_batch_size=3", 3),
        (f"hydra/launcher=submitit_local {GRID}", 2),
        ("hydra/launcher=submitit_slurm", 1),
    ],
)
def test_each_trial_knows_how_many_run_beside_it(dgav, monkeypatch, engine, jobs):
    tasks = []
    monkeypatch.setattr("dgav.cli.sweep._sweep", lambda *given: tasks.append(given[2]))
    dgav(f"solve -m degree=1,2,3 seed=0,1 {engine}")
    assert tasks[0].parallel_jobs == jobs
