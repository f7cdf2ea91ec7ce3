"""Runs that are killed, signalled or starved of disk lose nothing. These are real processes.

DGAV_KILLS=20 repeats each kill test that many times.
"""

import os
import random
import resource
import shutil
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from dgav.cli import main
from dgav.cli.job import Job
from dgav.storage.trajectory import load_trajectory

KILLS = int(os.environ.get("DGAV_KILLS", "2"))
SOLVE = (
    "solve problem=sod degree=2 mesh.cells=12 viscosity=entropy viscosity.every=2 compile=false "
    "output.frames=12 output.picture=false"
)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    assert main([*SOLVE.split(), f"hydra.run.dir={folder}"]) == 0
    return load_trajectory(folder)


def assert_starts_like(folder, whole):
    part = load_trajectory(folder)
    count = len(part.time)
    assert np.array_equal(part.time, whole.time[:count])
    assert np.array_equal(part.u[:], whole.u[:count])
    assert np.array_equal(part.viscosity[:], whole.viscosity[:count])
    return count


def signal_at_call(monkeypatch, number, call):
    """Send a real signal just before the run asks for the `call`-th time whether to stop."""
    calls, should_stop = iter(range(1, 10**9)), Job.should_stop

    def ask(job):
        if next(calls) == call:
            signal.raise_signal(number)
        return should_stop(job)

    monkeypatch.setattr(Job, "should_stop", ask)


@contextmanager
def room_for(size):
    """Make writes fail, as on a full disk, where a file would grow beyond `size` bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_solve_opens_and_resumes_to_the_same_state(dgav, spawn, summary, solved, seed):
    chance = random.Random(seed)
    process = spawn(f"{SOLVE} output.checkpoint_seconds={seed % 2 * 0.05} hydra.run.dir=run")
    process.wait_until(Path("run/trajectory.h5").exists)
    time.sleep(chance.uniform(0, summary(solved.path.parent)["seconds"]))
    process.kill()
    process.wait()
    assert_starts_like("run", solved)
    dgav("solve resume=run").done()
    assert assert_starts_like("run", solved) == 13
    assert summary("run")["steps"] == summary(solved.path.parent)["steps"]


@pytest.mark.parametrize(  # a frame takes about three steps, so one of these falls on a frame
    ("number", "steps"), [(signal.SIGINT, 10), (signal.SIGTERM, 11), (signal.SIGUSR2, 12)]
)
def test_a_signal_saves_a_solve_at_that_step(dgav, summary, solved, monkeypatch, number, steps):
    signal_at_call(monkeypatch, number, steps + 1)
    dgav(f"{SOLVE} hydra.run.dir=run").fails(1, number.name, "resume=")
    assert (summary("run")["status"], summary("run")["steps"]) == ("interrupted", steps)
    dgav("solve resume=run viscosity.c_k=2").fails(2, "viscosity.c_k=1.0, not 2")
    assert summary("run")["status"] == "interrupted"
    # A requeued job repeats its command, and finds the run by itself.
    assert "Resuming at t = 0.0" in dgav(f"{SOLVE} hydra.run.dir=run").done().out
    assert assert_starts_like("run", solved) == 13


def test_a_solve_resumes_from_any_folder_and_past_a_cut_off_checkpoint(dgav, solved, monkeypatch):
    signal_at_call(monkeypatch, signal.SIGTERM, 12)
    dgav(f"{SOLVE} hydra.run.dir=run").fails(1)
    state = Path("run/state.safetensors")
    state.write_bytes(state.read_bytes()[:200])
    dgav("solve resume=run").fails(2, "cut off", "Delete it")
    state.unlink()
    monkeypatch.chdir("run")
    dgav("solve resume=.").done()
    assert assert_starts_like(".", solved) == 13


def test_a_solve_on_a_full_disk_stops_and_resumes(dgav, summary, solved):
    with room_for(solved.path.stat().st_size + 60_000):
        dgav(f"{SOLVE} hydra.run.dir=run").fails(1, "Free some space", "resume=")
    assert summary("run")["status"] == "failed"
    assert 1 < assert_starts_like("run", solved) < 13
    dgav("solve resume=run").done()
    assert assert_starts_like("run", solved) == 13


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_training_resumes_to_the_same_weights(
    dgav, spawn, training, trained, distance, seed
):
    seconds = float((trained / "history.csv").read_text().split(",")[-1])
    process = spawn(f"{training} hydra.run.dir=run")
    process.wait_until(Path("run", "config.yaml" if seed % 5 == 4 else "history.csv").exists)
    time.sleep(random.Random(seed).uniform(0, 0.75 * seconds))
    process.kill()
    process.wait()
    dgav("train resume=run").done()
    assert distance("run") == 0


@pytest.fixture
def stopped(dgav, summary, training, monkeypatch):
    """The checkpoint of a training that SIGTERM stopped in the middle of its second epoch."""
    signal_at_call(monkeypatch, signal.SIGTERM, 4)
    dgav(f"{training} hydra.run.dir=run").fails(1, "SIGTERM", "dgav train resume=")
    assert summary("run")["status"] == "interrupted"
    return Path("run/checkpoint.safetensors")


def test_a_full_disk_leaves_the_last_checkpoint(dgav, stopped, distance):
    before = stopped.read_bytes()
    with room_for(len(before) // 2):
        dgav("train resume=run").fails(1, "Free some space")
    assert stopped.read_bytes() == before
    dgav("train resume=run").done()
    assert distance("run") == 0


def test_a_cut_off_checkpoint_is_refused_and_nothing_is_lost(dgav, stopped, distance):
    whole, model = stopped.read_bytes(), Path("run/model.safetensors").read_bytes()
    stopped.write_bytes(whole[: len(whole) // 2])
    dgav("train resume=run").fails(2, "cut off")
    assert Path("run/model.safetensors").read_bytes() == model
    stopped.write_bytes(whole)
    dgav("train resume=run").done()
    assert distance("run") == 0


def test_a_read_only_folder_is_refused_and_nothing_is_lost(dgav, spawn, stopped, distance):
    # Root writes anywhere unless it gives up that right.
    plain = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    if plain and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to respect permissions")
    Path("run").chmod(0o555)
    refusal = spawn("train resume=run", (*plain, sys.executable, "-m", "dgav")).outcome()
    refusal.fails(2, "Cannot write", "Permission denied")
    Path("run").chmod(0o755)
    dgav("train resume=run").done()
    assert distance("run") == 0


def test_a_signal_breaks_into_the_preparation_of_an_environment(dgav, training, monkeypatch):
    monkeypatch.setattr(
        "dgav.cli.train.make_environment", lambda *_: signal.raise_signal(signal.SIGTERM)
    )
    dgav(f"{training} hydra.run.dir=run").fails(1, "Stopped by SIGTERM")


def test_only_the_budget_may_change_on_resume(dgav, stopped):
    dgav("train resume=run train.lr=0.5").fails(2, "train.lr")
    dgav("train resume=run train.epochs=2").done()
    assert len(Path("run/history.csv").read_text().splitlines()) == 1 + 2
    dgav("train resume=run train.epochs=9").fails(2, "train.init")
