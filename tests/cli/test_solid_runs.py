"""The commands in 3D: a run's files, a stop and a resume, training, and a run that cannot fit."""

import csv
from pathlib import Path
from signal import SIGTERM, raise_signal

import numpy as np
import pytest

from dgav.cli.job import Job
from dgav.storage.trajectory import load_trajectory

FALL = """
flux: euler
domain: [[0, 1], [0, 2], [0, 1]]
final_time: 0.03
initial: {rho: 1 + (x + y + z > 2), vx: 0, vy: 0, vz: 0, p: 3}
boundary: {back: periodic, front: periodic, default: wall}
source: {rho_vz: -2*rho, energy: -2*rho*vz}
"""
BALL = """
flux: {name: advection, velocity: [1, 0.5, -1]}
domain: [[0, 1], [0, 1], [0, 1]]
final_time: 0.02
initial: {u: (x - 0.4)^2 + (y - 0.5)^2 + (z - 0.6)^2 < 0.1}
boundary: periodic
"""
SOLVE = (
    "solve problem=fall.yaml degree=1 mesh.cells=2 compile=false time.dt=0.01 output.frames=1 "
    "output.picture=false output.probes=[[0.1,0.2,0.3]] output.forces=[left] output.integrals=true"
)


def last_row(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))[-1]


def test_a_falling_gas_is_measured_and_resumes_exactly(dgav, monkeypatch):
    Path("fall.yaml").write_text(FALL)
    dgav(f"{SOLVE} hydra.run.dir=whole").done()
    probe, force, means = (
        last_row(f"whole/{name}.csv") for name in ("probes", "forces", "integrals")
    )
    assert (float(probe["z"]), float(probe["vz"])) == pytest.approx((0.3, -0.06), abs=1e-3)
    assert [float(force[name]) for name in ("fx", "fy", "fz")] == pytest.approx(
        [-6, 0, 0], abs=1e-2
    )
    assert float(means["rho_vz"]) == pytest.approx(-0.06 * float(means["rho"]), rel=1e-12)

    def stop_once_begun(job, should_stop=Job.should_stop):
        if Path("parts/trajectory.h5").exists():
            raise_signal(SIGTERM)
        return should_stop(job)

    with monkeypatch.context() as patch:
        patch.setattr(Job, "should_stop", stop_once_begun)
        dgav(f"{SOLVE} hydra.run.dir=parts").fails(1, "resume=")
    assert "Resuming at t = 0.01" in dgav("solve resume=parts").done().out
    assert np.array_equal(load_trajectory("parts").u[:], load_trajectory("whole").u[:])


def test_a_training_from_the_2d_weights_lowers_its_loss_and_is_evaluated(dgav, summary):
    Path("ball.yaml").write_text(BALL)
    keys = "degree=1 mesh.cells=3 compile=false output.frames=1 output.picture=false"
    dgav(f"train problem=ball.yaml {keys} train.init=default train.epochs=2 hydra.run.dir=a").done()
    assert summary("a")["best_loss"] < summary("a")["initial_loss"]
    assert last_row("a/metrics.csv")["status"] == "done"


def test_a_run_too_large_for_memory_is_refused_with_an_estimate(dgav, monkeypatch):
    monkeypatch.setattr("dgav.mesh.memory.machine_memory", lambda: 10**9)
    dgav("solve problem=sedov_3d mesh.cells=32").fails(
        2, "32,768 cells needs about 9 GB", "has 1 GB"
    )
    dgav("eval problem=sedov_3d mesh.cells=4").fails(2, "32,768 cells needs", "reference.refine")
