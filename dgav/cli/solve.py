"""`dgav solve`: one problem to its final time or its steady state, frame by frame."""

import math
import time
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from dgav.capture import Capturing, LearnedCapturing, make_viscosity
from dgav.cli.inputs import Inputs, StartModel
from dgav.cli.job import Job
from dgav.cli.messages import log
from dgav.cli.monitors import Monitors
from dgav.cli.parallel import is_writer, world_size
from dgav.cli.schema import lasting_module
from dgav.cli.solver_settings import Output, SolverSettings, anchored
from dgav.display.progress import Report, progress
from dgav.errors import InputError, Interrupted, NotConvergedError
from dgav.march import Convergence, State
from dgav.mesh import Mesh
from dgav.parameters import require
from dgav.physics import Euler
from dgav.problems import Problem
from dgav.scheme import Method
from dgav.simulation import Simulation
from dgav.storage.state import STATE, counters_of, load_state, save_state
from dgav.storage.trajectory import (
    TRAJECTORY,
    append_frame,
    create_trajectory,
    keep_frames,
    load_trajectory,
)

_USUAL_RUNS = 5
_NEARLY = 1 - 1e-9  # the last frame is for the state whose distance is known
_SECONDS_FOR_RANKS = 10.0  # to end a step after a stop request, since they can save only together


@dataclass(frozen=True)
class SolveOutput(Output):
    checkpoint_seconds: float = 30.0
    forces: tuple[str, ...] = ()
    probes: tuple[tuple[float, ...], ...] = ()
    integrals: bool = False
    every: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        seconds = self.checkpoint_seconds
        require(seconds >= 0, "output.checkpoint_seconds", seconds, "0 or more")
        require(self.every is None or self.every >= 1, "output.every", self.every, "at least 1")
        if self.every and not (self.forces or self.probes or self.integrals):
            raise InputError(
                "output.every has no effect without output.forces, probes or integrals."
            )


@dataclass(frozen=True, kw_only=True)
class Schema(SolverSettings):
    output: SolveOutput = field(default_factory=SolveOutput)
    resume: str | None = None


def run(settings: Schema, job: Job) -> None:
    """Solve, or go on from what the folder holds."""
    problem, method = settings.load_problem(), settings.method()
    name = settings.viscosity.get("name", LearnedCapturing.name)
    viscosity = make_viscosity(name, settings.viscosity_parameters)
    is_usual = _is_usual(problem, method, viscosity)
    config = settings.saved(problem)
    parameters = {key: anchored(value) for key, value in asdict(viscosity).items()}
    config["viscosity"] = {"name": viscosity.name, **parameters, "every": method.viscosity_every}
    model = None
    if isinstance(viscosity, LearnedCapturing):
        chosen = str(viscosity.chosen(problem.law, method))
        model = StartModel("viscosity.model", chosen, problem.law.dimension)
    if earlier := job.begin(config, Inputs(settings.files(problem), model)):
        viscosity = make_viscosity(name, {**settings.viscosity_parameters, "model": str(earlier)})
    settings.warn_of_idle_seed()

    simulation = _simulation_type()(problem, *_as_begun(problem, method, job), viscosity)
    if is_usual:
        simulation.expect_runs(_USUAL_RUNS)
    space = simulation.space
    cells = len(space.whole.mesh.cells)
    settings.spare_threads(space.weights.numel())
    job.record({"nodes": len(space.weights) * cells, "compiled": simulation.compiled})
    log.info(
        "Solving %s: %s cells of degree %d, %s viscosity, to %s",
        *(problem.name, f"{cells:,}", method.degree, viscosity.name),
        "a steady state" if method.steady else f"t = {problem.final_time:g}",
    )
    march = _March(simulation, settings.output, config, job)
    try:
        march.run()
    except NotConvergedError:
        _draw(settings, job)
        simulation.part.wait()  # torchrun ends all ranks once one has failed
        raise
    state = march.state
    log.info("%d steps in %.3g s, Courant number %.2f", state.steps, state.seconds, state.courant)
    _draw(settings, job)


def _is_usual(problem: Problem, method: Method, viscosity: Capturing) -> bool:
    """Whether this is a gas in 1D with every default, whose few kernels serve run after run."""
    law = problem.law
    is_default = method == Method(device=method.device) and viscosity == LearnedCapturing()
    return is_default and type(law) is Euler and law.dimension == 1 and problem.is_bare


def _simulation_type() -> type[Simulation]:
    if world_size() == 1:
        return Simulation
    from dgav.split import SplitSimulation  # not every build of torch has torch.distributed

    return SplitSimulation


def _draw(settings: Schema, job: Job) -> None:
    if settings.output.picture and is_writer():
        try:
            lasting_module("dgav.display.runs").plot_solution(job.folder)
        except Interrupted:  # the results are complete, and leave nothing to resume
            log.warning("Stopped before the picture. Draw it with `dgav plot run=%s`.", job.folder)


def _as_begun(problem: Problem, method: Method, job: Job) -> tuple[Mesh, Method]:
    """A run that dgav 0.1.0 began keeps its cells, which may have been straightened, and its
    flux points."""
    mesh, path = problem.build_mesh(), job.folder / TRAJECTORY
    if not path.exists() or (begun := load_trajectory(path)).dgav_version != "0.1.0":
        return mesh, method
    return mesh if mesh.curved is None else begun.mesh, method.former()


class _March:
    """Takes a simulation to its end, and keeps the folder such that it can resume at any time."""

    def __init__(
        self, simulation: Simulation, output: SolveOutput, config: dict[str, Any], job: Job
    ) -> None:
        self._simulation, self._output, self._job = simulation, output, job
        self._monitors = Monitors(
            simulation, output.forces, output.probes, output.every, output.integrals
        )
        self._path, steady = job.folder / TRAJECTORY, simulation.method.steady
        final_time = simulation.problem.final_time
        self._times = [] if steady else np.linspace(0, final_time, output.frames + 1).tolist()
        self._part, last_frame = simulation.part, None
        if start := self._part.gather(simulation.initial_state()):
            start, last_frame = _starting_point(simulation, start, self._times, config, job)
        self.state: State = self._part.scatter(start)
        self._saved = self.state
        self._last_frame: float = self._part.announce(last_frame)
        self._monitors.open(job.folder, self.state)
        self._checkpoint_due = time.monotonic() + output.checkpoint_seconds

    @torch.no_grad()
    def run(self) -> None:
        """Go on from `state`, and leave the last one there."""
        job, steady = self._job, self._simulation.method.steady
        is_split = world_size() > 1
        patience = job.stops.patience(_SECONDS_FOR_RANKS) if is_split else nullcontext()
        with progress(job.has_terminal) as report, patience:
            try:
                self._settle(steady, report) if steady else self._advance(report)
            except Interrupted:
                if not is_split and self.state is not self._saved:  # in the middle of a step
                    self._checkpoint()
                raise
            finally:
                job.summary |= counters_of(self.state)
                job.summary["compiled"] = self._simulation.compiled
                if self.state.convergence:
                    job.summary["residual"] = self.state.convergence.residual
        self._monitors.sync()
        if is_writer():
            (job.folder / STATE).unlink(missing_ok=True)

    def _advance(self, report: Report) -> None:
        def on_step(until: float, state: State) -> None:
            self._reach(state, is_frame=state.time >= until)
            report(f"t = {state.time:.4g}, step {state.steps}", state.time / self._times[-1])

        for until in self._times:
            if until > self.state.time:
                self._simulation.advance(
                    self.state, until, partial(on_step, until), self._output.every
                )
            elif until == self.state.time:  # dgav 0.1.0 saved a state before its frame
                with self._job.stops.patience(math.inf):
                    self._keep_frame()

    def _settle(self, steady: float, report: Report) -> None:
        """Frames are evenly spaced in the logarithm of the residual."""

        def done(state: State) -> float:
            course = state.convergence or Convergence()
            return (
                1.0
                if course.is_within(steady)
                else min(_NEARLY, abs(math.log(course.best, steady)))
            )

        def on_step(state: State) -> None:
            assert state.convergence
            before, after = (int(self._output.frames * done(s)) for s in (self.state, state))
            self._reach(state, is_frame=after > before)
            report(f"residual {state.convergence.residual:.2g}, step {state.steps}", done(state))

        try:
            self._simulation.settle(self.state, on_step)
        except NotConvergedError as error:
            self._monitors.measure(self.state, is_frame=True)
            self._keep_frame()
            self._checkpoint()
            raise NotConvergedError(f"{error} Its state is kept in {self._job.folder}.") from error

    def _reach(self, state: State, is_frame: bool) -> None:
        with self._job.stops.patience(math.inf):  # a state and its output are kept together
            self.state, is_due = state, time.monotonic() >= self._checkpoint_due
            stop, is_due = self._part.agree(self._job.should_stop(), is_due)
            self._monitors.measure(state, is_frame)
            if is_frame:
                self._keep_frame()
            if stop or is_due:
                self._checkpoint()
            if stop:
                raise self._job.interruption()

    def _keep_frame(self) -> None:
        if self.state.stamp > self._last_frame:  # those between a checkpoint and a kill are there
            if whole := self._part.gather(
                replace(self.state, controls=None, anchor=None, gains=None)
            ):
                append_frame(self._path, self._simulation.space.whole, whole)
            self._last_frame = self.state.stamp

    def _checkpoint(self) -> None:
        self._monitors.sync()
        if whole := self._part.gather(self.state):
            save_state(self._job.folder / STATE, whole)
        self._part.wait()  # no rank says that the state is kept before it is
        self._saved = self.state
        self._checkpoint_due = time.monotonic() + self._output.checkpoint_seconds


def _starting_point(
    simulation: Simulation, state: State, times: list[float], config: dict[str, Any], job: Job
) -> tuple[State, float]:
    """From the initial state to the one to go on from, and the time of the last frame."""
    space, path = simulation.space.whole, job.folder / TRAJECTORY
    if not path.exists():
        (job.folder / STATE).unlink(missing_ok=True)
        create_trajectory(path, space, simulation.problem.law.variables, config, state)
        return state, 0.0
    frames = load_trajectory(path).time
    stored = len(frames)
    if (job.folder / STATE).exists():
        saved = load_state(job.folder / STATE, state.u.device)
        if stored >= len(times) or saved.time <= times[stored]:  # else a power cut lost frames
            state = saved
    if times:
        log.info("Resuming at t = %g, with %d of %d frames saved", state.time, stored, len(times))
    else:
        log.info("Resuming at step %d", state.steps)
        frames = frames[frames <= state.steps]  # the run may now end before the later ones
        keep_frames(path, len(frames))
    return state, float(frames[-1])
