"""`dgav train`: learn shock capturing on one problem or on an environment."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dgav.capture import NetworkSpec
from dgav.cli.environments import read_environment
from dgav.cli.inputs import Inputs, StartModel, earlier_teacher, teacher_files
from dgav.cli.job import Job
from dgav.cli.messages import log
from dgav.cli.parallel import is_writer
from dgav.cli.schema import Keys
from dgav.cli.solver_settings import PROBLEM_KEYS, Output, Reference, SolverSettings, anchored
from dgav.cli.verdict import announce, judge
from dgav.display.progress import progress
from dgav.errors import InputError
from dgav.learning import (
    LossSettings,
    Trainer,
    TrainResult,
    TrainSettings,
    make_environment,
    starting_network,
)
from dgav.learning.checkpoint import CHECKPOINT, Checkpoint, Row
from dgav.learning.environment import Environment, environment_dimension, problem_sets
from dgav.learning.start import scheduled, starting_model, tuning
from dgav.learning.study import Study
from dgav.learning.tensorboard_log import tensorboard_log
from dgav.problems import Problem
from dgav.problems.sources import builtin_problems
from dgav.scheme import Control
from dgav.storage.trajectory import TRAJECTORY
from dgav.text import user_path


@dataclass(frozen=True)
class TrainReference:
    refine: int | None = None  # by default as fine as a few minutes allow
    path: str | None = None

    def __post_init__(self) -> None:
        if self.refine is not None:
            Reference(self.refine)


@dataclass(frozen=True)
class TrainOutput(Output):
    tensorboard: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tensorboard and not find_spec("tensorboard"):
            raise InputError("output.tensorboard needs one more package: pip install tensorboard")


@dataclass(frozen=True, kw_only=True)
class Schema(SolverSettings):
    dtype: str = "float32"
    output: TrainOutput = field(default_factory=TrainOutput)
    environment: Keys = field(default_factory=dict)
    reference: TrainReference = field(default_factory=TrainReference)
    network: NetworkSpec = field(default_factory=NetworkSpec)
    train: TrainSettings = field(default_factory=TrainSettings)
    loss: LossSettings = field(default_factory=LossSettings)
    resume: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse(
            [f"viscosity.{key}" for key in self.viscosity if key != "every"],
            "in training, which makes its own viscosity. Choose the kind with network=, or a "
            "model to start from with train.init=.",
        )
        if not self.environment.keys() & {"file", "name", "sets"}:
            self.refuse(["environment"], "without an environment. Add one: environment=paper_1d.")
        else:
            self.refuse(
                [*PROBLEM_KEYS, "reference"],
                "with an environment, which has its own problems. Use the environment.* keys, "
                "such as environment.degrees and environment.cells.",
            )
            self.refuse_steadiness("with an environment, whose flows are unsteady.")


def run(settings: Schema, job: Job) -> None:
    """Train, or go on from the folder's checkpoint. On one problem, end with a comparison."""
    method, seed, reference = settings.method(), settings.seed, settings.reference
    problem = None if settings.environment else settings.load_problem()
    data = user_path(reference.path) if reference.path else None
    is_begun = (job.folder / CHECKPOINT).exists()
    if is_begun and Checkpoint.load(job.folder / CHECKPOINT).progress.dgav_version == "0.1.0":
        method = method.former()
        if problem and not settings.resume:
            raise InputError(
                f"dgav 0.1.0 began the training in '{job.folder}', with other defaults. Continue "
                f"with `dgav train resume={job.folder}`, or use another folder."
            )

    @cache
    def study(control: Control, windows: bool) -> Study:
        assert problem is not None
        with job.stops.patience(0):
            return Study(problem, None, method, control, reference.refine, windows)

    if problem and not settings.resume:  # a saved config holds all that its run had chosen
        train = tuning(settings.train, settings.given)
        first = starting_network(settings.network, train.init, problem.law.dimension, seed, method)
        planned = study(first.control, train.windows)
        train, loss = scheduled(train, settings.loss, settings.given, planned)
        settings = replace(settings, train=train, loss=loss)
    config = settings.saved(problem, ["environment" if problem else "reference"])
    config["train"]["init"] = anchored(settings.train.init)
    if settings.loss.supervised and (job.owns_folder or "inputs" in job.earlier):
        config["loss"]["teacher"] = anchored(settings.loss.teacher)  # 0.1.0 saved it as typed
    if problem:
        config["reference"]["path"] = data and str(data)
    else:
        config["environment"] = read_environment(settings.environment)
    train = settings.train
    dimension = problem.law.dimension if problem else environment_dimension(config["environment"])
    if train.init:
        train = replace(train, init=starting_model(settings.network, train.init, method))
    if settings.loss.supervised and is_begun:
        teacher = earlier_teacher(settings.loss.teacher, dimension, job.earlier.get("inputs"))
        settings = replace(settings, loss=replace(settings.loss, teacher=teacher))
    inputs = _inputs(settings, problem, data, config, dimension, train.init)
    if earlier := job.begin(config, inputs):
        train = replace(train, init=str(earlier))

    spec = settings.network
    if train.init and is_begun:
        spec = NetworkSpec()  # checked when the run began, by that release's own defaults
    network = starting_network(spec, train.init, dimension, seed, method)
    with job.stops.patience(0):  # there is nothing to save yet
        if problem:
            announce(study(network.control, train.windows), train, bool(data))
            environment = study(network.control, train.windows).environment(seed, data)
        else:
            log.info("Preparing the problems and their references")
            environment = make_environment(config["environment"], method, seed, network.control)
    _warn_of_idle_keys(settings, network.control, environment)
    largest = max(episode.nodes for episode in environment.train)
    settings.spare_threads(largest * min(settings.train.batch_size, len(environment.train)))
    trainer = Trainer(environment, network, train, settings.loss, method, seed)
    counts = len(environment.train), len(environment.test)
    log.info("Problems to train on: %d, to test on: %d", *counts)
    result = _train(trainer, settings, config, job)
    if not is_writer():
        return
    if settings.output.picture:
        from dgav.display import plot_history

        plot_history(job.folder)
    if problem:
        with job.stops.patience(0):
            cases = study(network.control, train.windows).cases(settings.output.frames)
        judge(job, cases, result.model_path, settings.output.picture)
    log.info("Model: %s", result.model_path)


def _warn_of_idle_keys(settings: Schema, control: Control, environment: Environment) -> None:
    train, loss = settings.train, settings.loss
    if train.schedule != "plateau":
        settings.warn_idle(["train.patience"], "without train.schedule=plateau.")
    if train.first_steps is None:
        growth = ["train.min_growth", "train.max_growth", "train.growth_tolerance"]
        settings.warn_idle(growth, "without train.first_steps.")
    if control == "subcells":
        settings.warn_idle(["loss.excess"], "on subcells, which have no viscosity.")
    elif not any(episode.is_smooth for episode in environment.train):
        settings.warn_idle(["loss.blend"], "on a viscosity, unless a set of problems is smooth.")
    if not loss.supervised:
        settings.warn_idle(["loss.teacher"], "while loss.supervised is 0.")


def _inputs(
    settings: Schema,
    problem: Problem | None,
    data: Path | None,
    config: Keys,
    dimension: int,
    init: str | None,
) -> Inputs:
    files = settings.files(problem)
    if data:
        files["reference.path"] = [data / TRAJECTORY if data.is_dir() else data]
    if not problem:
        sets = problem_sets(config["environment"])
        problems = [each for problem_set in sets for each in problem_set.problems()]
        named = [s.problem for s in sets if isinstance(s.problem, str)]
        paths = [name for name in named if name.strip().casefold() not in builtin_problems()]
        paths += [str(each.mesh.path) for each in problems if each.mesh.path is not None]
        files["environment"] = [*map(user_path, dict.fromkeys(paths))]
    if settings.loss.supervised:
        files["loss.teacher"] = teacher_files(settings.loss.teacher, dimension)
    return Inputs(files, StartModel("train.init", init, dimension) if init else None)


def _events(output: TrainOutput, folder: Path) -> AbstractContextManager[Callable[[Row], None]]:
    if not (output.tensorboard and is_writer()):
        return nullcontext(lambda _: None)
    saved = folder / CHECKPOINT
    history = Checkpoint.load(saved).progress.history if saved.exists() else []
    return tensorboard_log(folder / "tensorboard", history)


def _train(trainer: Trainer, settings: Schema, config: dict[str, Any], job: Job) -> TrainResult:
    budget = settings.train
    with progress(job.has_terminal) as report, _events(settings.output, job.folder) as add_event:

        def on_epoch(row: Row) -> None:
            add_event(row)
            epoch, minutes = row["epoch"] or 0, (row["seconds"] or 0) / 60
            loss = f"test loss {row['test_loss']:.4g}" if row["test_loss"] else "not tested"
            fraction = max(epoch / budget.epochs, minutes / (budget.minutes or math.inf))
            report(f"epoch {epoch}, {loss}", min(fraction, 1))

        try:
            result = trainer.run(job.folder, config, on_epoch, job.should_stop)
        finally:
            job.summary |= trainer.counts
    names = ("initial_loss", "best_loss", "objective", "compiled")
    job.record({name: getattr(result, name) for name in names})
    if not result.finished:
        raise job.interruption()
    log.info("Test loss %.4g at the start, %.4g at best", result.initial_loss, result.best_loss)
    return result
