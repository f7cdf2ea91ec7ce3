"""TensorBoard's own reader finds each epoch of `history.csv` once, however the run got there."""

import csv
import shutil
import sys
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dgav.cli.job import Job

TAGS = {"loss/train": "train_loss", "loss/test": "test_loss", "lr": "lr", "steps": "steps"}


def assert_events_match_history(epochs):
    # Without purging, the reader shows every event that is on disk.
    events = EventAccumulator("run/tensorboard", purge_orphaned_data=False).Reload()
    rows = list(csv.DictReader(Path("run/history.csv").read_text().splitlines()))
    assert len(rows) == epochs
    for tag, column in TAGS.items():
        found, wanted = events.Scalars(tag), [row for row in rows if row[column]]
        assert [event.step for event in found] == [int(row["epoch"]) for row in wanted]
        assert [event.value for event in found] == pytest.approx([float(r[column]) for r in wanted])


def test_the_events_follow_the_checkpoint_across_resumes(dgav, training, monkeypatch):
    def run(line, updates):
        answers = iter([False] * updates + [True])
        with monkeypatch.context() as patch:
            patch.setattr(Job, "should_stop", lambda _: next(answers))
            dgav(line).fails(1, "Stopped")

    run(f"{training} train.test_every=2 hydra.run.dir=run", 3)
    assert not Path("run/tensorboard").exists()
    shutil.copy("run/checkpoint.safetensors", "older")
    run("train resume=run output.tensorboard=true", 3)
    assert_events_match_history(3)
    shutil.copy("older", "run/checkpoint.safetensors")
    dgav("train resume=run train.epochs=2").done()
    assert_events_match_history(2)


def test_a_missing_tensorboard_is_named_before_any_work(dgav, training, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    line = f"{training} output.tensorboard=true"
    dgav(line).fails(2, "pip install tensorboard")
    dgav(f"{line} -m seed=0,1 hydra.sweep.dir=sweep").fails(2, "pip install tensorboard")
    assert not Path("sweep").exists()
