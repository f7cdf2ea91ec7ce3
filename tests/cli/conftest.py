"""Run `dgav` in this process, or as a real one, from an empty folder."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest
import torch
from safetensors.torch import load_file

from dgav.cli import main
from dgav.cli.job import Job

PATIENCE_SECONDS = 240
TINY_ENVIRONMENT = """
degrees: [1]
cells: 6
samples: 2
sets:
  - problem: composite
    final_time: 0.02
    vary: {flux.velocity: [1], initial.u: [x, x^2, x < 0.5, sin(6*x), abs(x - 0.3)]}
"""
PAUSE = """
import os
import time
from pathlib import Path

from dgav.cli.job import Job

should_stop = Job.should_stop


def pause(job):
    if (job.folder / "checkpoint.safetensors").exists() and not Path("unpaused").exists():
        Path(f"paused.{os.getpid()}").touch()
        while not should_stop(job):
            time.sleep(0.01)
    return should_stop(job)


Job.should_stop = pause
"""


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    def done(self) -> "Outcome":
        assert self.status == 0, self.err
        return self

    def fails(self, status: int, *phrases: str) -> None:
        assert self.status == status, self.err
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err


@pytest.fixture(autouse=True)
def empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    monkeypatch.chdir(tmp_path)
    yield
    torch.set_num_threads(1)


@pytest.fixture
def dgav(capsys: pytest.CaptureFixture[str]) -> Callable[..., Outcome]:
    """The first argument is split at spaces; the others are words as they stand."""

    def run(line: str, *words: str) -> Outcome:
        status = main([*line.split(), *words])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def summary() -> Callable[[str | Path], dict[str, Any]]:
    return lambda folder: json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture(scope="session")
def training(tmp_path_factory: pytest.TempPathFactory) -> str:
    """A command line that trains for a fraction of a second, with two updates an epoch."""
    path = tmp_path_factory.mktemp("environment") / "tiny.yaml"
    path.write_text(TINY_ENVIRONMENT)
    return (
        f"train environment={path} network.width=4 network.depth=1 train.epochs=4 "
        "train.batch_size=2 dtype=float64 compile=false output.picture=false"
    )


@pytest.fixture(scope="session")
def trained(training: str, tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The folder of that training, left alone to its end."""
    folder = tmp_path_factory.mktemp("trained")
    assert main([*training.split(), f"hydra.run.dir={folder}"]) == 0
    return folder


@pytest.fixture
def distance(trained: Path) -> Callable[..., float]:
    """The largest difference from that run in the last and best weights and the optimizer."""

    def measure(folder: str | Path, other: str | Path = trained) -> float:
        ours, theirs = (load_file(Path(f, "checkpoint.safetensors")) for f in (folder, other))
        assert ours.keys() == theirs.keys()
        return max(float((ours[name] - theirs[name]).abs().max()) for name in ours)

    return measure


@pytest.fixture
def pause(monkeypatch: pytest.MonkeyPatch) -> str:
    """A setting that holds a training at its first checkpoint until it is asked to stop."""
    monkeypatch.setattr(Job, "should_stop", Job.should_stop)  # or it would hold later tests too
    Path("pause.py").write_text(PAUSE)
    return "plugins=[pause.py]"


class Process(subprocess.Popen[str]):
    """A process in a group of its own, with its output in files so that no pipe can fill."""

    def __init__(self, words: list[str], output: Path) -> None:
        self.out, self.err = output.with_suffix(".out"), output.with_suffix(".err")
        with self.out.open("w") as out, self.err.open("w") as err:
            super().__init__(words, stdout=out, stderr=err, text=True, start_new_session=True)

    def wait_until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert self.poll() is None or condition(), self.err.read_text()
            assert time.monotonic() < deadline
            time.sleep(0.005)

    def outcome(self) -> Outcome:
        return Outcome(self.wait(PATIENCE_SECONDS), self.out.read_text(), self.err.read_text())


@pytest.fixture
def spawn(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Process]]:
    """Start `python -m dgav LINE`, or `program LINE`. What is left of it ends with the test."""
    started: list[Process] = []

    def start(line: str, program: tuple[str, ...] = (sys.executable, "-m", "dgav")) -> Process:
        started.append(Process([*program, *line.split()], tmp_path_factory.mktemp("output") / "0"))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
