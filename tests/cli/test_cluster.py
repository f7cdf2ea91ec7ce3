"""SLURM, through stand-ins for its commands, and data-parallel training on loopback."""

import os
import signal
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from dgav.cli.job import Job
from dgav.cli.signals import handling
from dgav.learning import TrainSettings

SBATCH_SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "train.sbatch"
STAND_INS = {
    # Runs a job array of two, one after the other, and again if a job has been requeued.
    "sbatch": """
        cp "$1" submitted.sh
        export SLURM_ARRAY_JOB_ID=7 SLURM_NTASKS=1 SLURM_PROCID=0 SLURM_LOCALID=0
        for task in 0 1; do
            touch requeued
            while rm requeued; do
                SLURM_JOB_ID=7$task SLURM_ARRAY_TASK_ID=$task bash submitted.sh
            done
        done >slurm.out 2>&1 &
        echo "Submitted batch job 7"
    """,
    "srun": """
        while [[ $1 != */python* ]]; do shift; done
        exec "$@"
    """,
    "scontrol": """
        if [[ $1 == show ]]; then
            cat job.txt 2>/dev/null || echo JobState=RUNNING PreemptTime=None
        else
            echo "$@" >>scontrol.log
            touch requeued
        fi
    """,
    "sacct": "echo 'JobID|State|NodeList'",
    "python": f'exec "{sys.executable}" "$@"',
}
WATCH = """
import os
import time

from dgav.cli.job import Job
from dgav.learning import references

exact_solution, should_stop = references.exact_solution, Job.should_stop


def noted(*arguments):
    with open("references.log", "a") as file:
        print(os.environ["RANK"], file=file)
    return exact_solution(*arguments)


def slowly(job):
    if stop := should_stop(job):
        time.sleep(2)
    return stop


references.exact_solution, Job.should_stop = noted, slowly
"""


@pytest.fixture(autouse=True)
def stand_ins(tmp_path, monkeypatch):
    (folder := tmp_path / "bin").mkdir()
    for name, body in STAND_INS.items():
        (folder / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


def paused():
    return [int(path.suffix[1:]) for path in Path().glob("paused.*")]


def test_a_trial_at_its_time_limit_saves_requeues_and_resumes(
    spawn, summary, training, pause, distance
):
    sweep = (
        f"-m train.lr={TrainSettings.lr},1e300 hydra/launcher=submitit_slurm hydra.sweep.dir=sweep"
    )
    process = spawn(f"{training} {pause} {sweep}")
    process.wait_until(paused)
    Path("unpaused").touch()
    os.kill(paused()[0], signal.SIGUSR2)
    process.outcome().done()
    assert Path("scontrol.log").read_text() == "requeue 7_0\n"
    assert "Stopped by SIGUSR2" in Path("sweep/0/train.log").read_text()
    assert distance("sweep/0") == 0
    assert summary("sweep/1")["status"] == "failed"  # though SLURM saw that job succeed
    for option in ("--gpus-per-node=1", "--time=240", "--requeue", "--signal=USR2@120"):
        assert f"#SBATCH {option}\n" in Path("submitted.sh").read_text()


# What SLURM 22.05 says of a job at the moment of its signal. tests/cli/test_real_slurm.py asks it.
THEN, LATER = "2026-03-01T10:00:00", "2026-03-01T10:00:40"
GRACE = f"JobState=RUNNING Requeue=1 EndTime=Unknown PreemptTime={THEN}"
ENDING = f"JobState=COMPLETING Requeue=1 EndTime={LATER}"
NAMED = "hydra.run.dir=run"


def stop_a_job(dgav, monkeypatch, number, facts, words):
    """Signal a solve in task 3 of the array 7, and return what it asked of SLURM."""
    for name, value in {"JOB_ID": "7", "ARRAY_JOB_ID": "7", "ARRAY_TASK_ID": "3"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    Path("job.txt").write_text(facts)
    Path("scontrol.log").touch()
    monkeypatch.setattr(Job, "should_stop", lambda _: signal.raise_signal(number) or True)
    dgav(f"solve viscosity=none {words}").fails(1, "Stopped")
    return Path("scontrol.log").read_text().strip()


@pytest.mark.parametrize(
    ("facts", "words", "request_"),
    [
        (GRACE, NAMED, "requeue Incomplete 7_3"),
        (GRACE, "-m degree=1,2 hydra.sweep.dir=sweep", "requeue Incomplete 7_3"),
        (f"{ENDING} PreemptTime={LATER}", NAMED, "requeue 7_3"),
        (f"{ENDING} PreemptTime=None", NAMED, ""),
        (f"{ENDING} PreemptTime={THEN}", NAMED, ""),
        (GRACE.replace("Requeue=1", "Requeue=0"), NAMED, ""),
        (GRACE, "", ""),
        (GRACE, "-m degree=1,2", ""),
    ],
    ids=[
        *("grace", "sweep", "no grace", "scancel", "scancel in grace", "no-requeue"),
        *("fresh folder", "fresh sweep"),
    ],
)
def test_sigterm_requeues_only_a_preempted_job_that_would_resume(
    dgav, monkeypatch, facts, words, request_
):
    assert stop_a_job(dgav, monkeypatch, signal.SIGTERM, facts, words) == request_


@pytest.mark.parametrize(("state", "calls"), [("RUNNING", 1), ("COMPLETING", 0)])
def test_a_job_cancelled_while_it_saves_is_kept_from_submitit(dgav, monkeypatch, state, calls):
    requeue = Mock()
    with handling(requeue):
        stop_a_job(dgav, monkeypatch, signal.SIGUSR2, f"JobState={state} PreemptTime=None", NAMED)
    assert requeue.call_count == calls


def test_two_ranks_outlive_a_time_limit_and_match_one(
    dgav, spawn, summary, training, pause, distance, monkeypatch
):
    # SOAP's eigenvectors are arbitrary where a covariance is singular, so its state may differ.
    training += " train.optimizer=adamw"
    dgav(f"{training} hydra.run.dir=alone").done()
    monkeypatch.setenv("SLURM_JOB_ID", "8")
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "2")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    monkeypatch.setenv("TORCH_ELASTIC_SHUTDOWN_TIMEOUT", "1")  # a torchrun with little patience
    Path("watch.py").write_text(WATCH)
    line = f"{training.removeprefix('train')} plugins=[pause.py,watch.py] device=cpu"
    job = line, (str(SBATCH_SCRIPT),)
    process = spawn(*job)
    process.wait_until(lambda: len(paused()) == 2)
    assert sorted(Path("references.log").read_text().split()) == list("00011")  # of 5 problems
    Path("unpaused").touch()
    process.send_signal(signal.SIGUSR2)
    process.outcome().done()
    assert Path("scontrol.log").read_text() == "requeue Incomplete 8\n"
    assert summary("outputs/job_8")["status"] == "interrupted"
    assert spawn(*job).outcome().done().out.count("Saved in") == 1  # one writer
    assert distance("outputs/job_8", "alone") < 1e-10
