"""Jobs on the real SLURM that scripts/with_slurm starts. On any other, these tests are skipped."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    "DGAV_PRIVATE_SLURM" not in os.environ, reason="needs scripts/with_slurm"
)

SBATCH_SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "train.sbatch"
SWEEP = "-m hydra/launcher=submitit_slurm hydra.sweep.dir=sweep device=cpu"
HOLD = """
import time
from pathlib import Path

from dgav.cli.job import Job

interruption = Job.interruption


def hold(job):
    Path("saving").touch()
    while not Path("cancelled").exists():
        time.sleep(0.01)
    return interruption(job)


Job.interruption = hold
"""


def slurm(line):
    return subprocess.run(line.split(), check=True, capture_output=True, text=True).stdout.strip()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, slurm("squeue --states=all")
        time.sleep(0.5)


def paused_jobs(processes):
    """Wait for so many processes to reach a checkpoint. Their successors will not stop there."""
    wait_until(lambda: len(list(Path().glob("paused.*"))) == processes)
    Path("unpaused").touch()
    return slurm("squeue --noheader --array --format=%i").split()


def fact(job, key):
    return re.search(rf" {key}=(\S+)", slurm(f"scontrol show job {job}"))[1]


def preempt():
    slurm("sbatch --partition=urgent --cpus-per-task=16 --wrap=true")


def reach_the_time_limit(job):
    slurm(f"scontrol update JobId={job} TimeLimit={int(fact(job, 'RunTime')[3:5]) + 2}")
    wait_until(lambda: fact(job, "Restarts") == "1")
    slurm(f"scontrol update JobId={job} TimeLimit=240")


def outcome(job):
    wait_until(lambda: not slurm("squeue --noheader"))
    return fact(job, "JobState"), int(fact(job, "Restarts"))


@pytest.fixture(autouse=True)
def empty_queue(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    yield
    slurm("scancel --me")
    wait_until(lambda: not slurm("squeue --noheader"))


def test_a_sweep_outlives_a_time_limit_and_a_requeue(spawn, summary, training, pause, distance):
    process = spawn(f"{training} {pause} {SWEEP} train.checkpoint_steps=null,1")
    first, second = sorted(paused_jobs(2))
    reach_the_time_limit(first)
    assert fact(second, "Restarts") == "0"
    slurm(f"scontrol requeue {second}")
    assert [outcome(first), outcome(second)] == [("COMPLETED", 1)] * 2
    process.outcome().done()
    assert summary("sweep")["trials_done"] == 2
    assert "Stopped by SIGUSR2" in Path("sweep/0/train.log").read_text()
    assert "Stopped by SIGTERM" in Path("sweep/1/train.log").read_text()
    assert distance("sweep/0") == 0


@pytest.mark.parametrize("partition", ["requeue", "requeue_grace", "cancel", "cancel_grace"])
def test_a_preempted_trial_resumes(spawn, training, pause, distance, partition):
    process = spawn(f"{training} {pause} {SWEEP} hydra.launcher.partition={partition}")
    (job,) = paused_jobs(1)
    preempt()
    assert outcome(job) == ("COMPLETED", 1)
    process.outcome().done()
    assert "Stopped by SIGTERM" in Path("sweep/0/train.log").read_text()
    assert distance("sweep/0") == 0


@pytest.mark.parametrize("during", ["training", "grace", "warning"])
def test_a_cancelled_trial_saves_and_stays_cancelled(spawn, summary, training, pause, during):
    Path("hold.py").write_text(HOLD)
    spawn(f"{training} plugins=[pause.py,hold.py] {SWEEP} hydra.launcher.partition=requeue_grace")
    (job,) = paused_jobs(1)
    if during != "training":
        preempt() if during == "grace" else slurm(f"scancel --signal=USR2 {job}")
        wait_until(Path("saving").exists)
        time.sleep(1)  # SLURM's times are in whole seconds
    slurm(f"scancel {job}")
    Path("cancelled").touch()
    assert outcome(job) == ("CANCELLED", 0)
    assert summary("sweep/0")["status"] == "interrupted"


@pytest.mark.parametrize("event", ["time limit", "pre-emption", "scancel"])
def test_the_batch_script_on_two_ranks(summary, training, pause, event):
    words = f"{training.removeprefix('train')} {pause} device=cpu"
    slurm(f"sbatch --partition=cancel --gpus-per-node=2 {SBATCH_SCRIPT} {words}")
    (job,) = paused_jobs(2)
    if event == "time limit":
        reach_the_time_limit(job)
    else:
        preempt() if event == "pre-emption" else slurm(f"scancel {job}")
    ends = ("CANCELLED", 0, "interrupted") if event == "scancel" else ("COMPLETED", 1, "done")
    assert (*outcome(job), summary(f"outputs/job_{job}")["status"]) == ends
    assert "Stopped by SIGTERM" in Path(f"outputs/job_{job}/train.log").read_text()
