"""`dgav solve`: one problem to its final time, frame by frame."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch

from dgav.cli.inputs import Inputs, StartModel
from dgav.cli.job import Job
from dgav.cli.messages import log
from dgav.cli.solver_settings import Output, SolverSettings, anchored
from dgav.dg import State
from dgav.display.progress import progress
from dgav.mesh import Mesh
from dgav.parameters import require
from dgav.problems import Problem
from dgav.simulation import Simulation
from dgav.storage.state import COUNTERS, STATE, load_state, save_state
from dgav.storage.trajectory import TRAJECTORY, append_frame, create_trajectory, load_trajectory
from dgav.viscosity import NeuralViscosity, make_viscosity


@dataclass(frozen=True)
class SolveOutput(Output):
    checkpoint_seconds: float = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        seconds = self.checkpoint_seconds
        require(seconds >= 0, "output.checkpoint_seconds", seconds, "0 or more")


@dataclass(frozen=True, kw_only=True)
class Schema(SolverSettings):
    output: SolveOutput = field(default_factory=SolveOutput)
    resume: str | None = None


def run(settings: Schema, job: Job) -> None:
    """Solve, or go on from what the folder holds."""
    problem, method = settings.load_problem(), settings.method()
    name = settings.viscosity.get("name", NeuralViscosity.name)
    viscosity = make_viscosity(name, settings.viscosity_parameters)
    config = settings.saved(problem)
    parameters = {key: anchored(value) for key, value in asdict(viscosity).items()}
    config["viscosity"] = {"name": viscosity.name, **parameters, "every": method.viscosity_every}
    model = None
    if isinstance(viscosity, NeuralViscosity):
        chosen = str(viscosity.chosen(problem.law, method))
        model = StartModel("viscosity.model", chosen, problem.law.dimension)
    if earlier := job.begin(config, Inputs(settings.files(problem), model)):
        viscosity = make_viscosity(name, {**settings.viscosity_parameters, "model": str(earlier)})
    settings.warn_of_idle_seed()

    simulation = Simulation(problem, _mesh(problem, job), method, viscosity)
    space = simulation.space
    settings.spare_threads(space.weights.numel())
    job.record({"nodes": space.weights.numel(), "compiled": simulation.compiled})
    log.info(
        "Solving %s: %s cells of degree %d, %s viscosity, to t = %g",
        *(problem.name, f"{len(space.mesh.cells):,}", method.degree, viscosity.name),
        problem.final_time,
    )
    state = _march(simulation, settings.output, config, job)
    log.info("%d steps in %.3g s, Courant number %.2f", state.steps, state.seconds, state.courant)
    if settings.output.picture:
        from dgav.display import plot_solution

        plot_solution(job.folder)


def _mesh(problem: Problem, job: Job) -> Mesh:
    """dgav 0.1.0 straightened curved cells, and a run that it began goes on with those."""
    mesh, path = problem.build_mesh(), job.folder / TRAJECTORY
    return load_trajectory(path).mesh if mesh.curved is not None and path.exists() else mesh


@torch.no_grad()
def _march(simulation: Simulation, output: SolveOutput, config: dict[str, Any], job: Job) -> State:
    final_time, path = simulation.problem.final_time, job.folder / TRAJECTORY
    times = np.linspace(0, final_time, output.frames + 1).tolist()
    state, stored = _starting_point(simulation, times, config, job)
    checkpoint_due = time.monotonic() + output.checkpoint_seconds

    with progress(job.has_terminal) as report:

        def on_step(reached: State) -> None:
            nonlocal state, checkpoint_due
            state, stop = reached, job.should_stop()
            if stop or time.monotonic() >= checkpoint_due:
                save_state(job.folder / STATE, state)
                checkpoint_due = time.monotonic() + output.checkpoint_seconds
            if stop:
                raise job.interruption()
            report(f"t = {state.time:.4g}, step {state.steps}", state.time / final_time)

        try:
            for index, until in enumerate(times):
                if until > state.time:
                    state = simulation.advance(state, until, on_step)
                if index >= stored:  # frames between the checkpoint and a kill are there already
                    append_frame(path, simulation.space, state)
        finally:
            job.summary |= {name: getattr(state, name) for name in COUNTERS}
            job.summary["compiled"] = simulation.compiled
    (job.folder / STATE).unlink(missing_ok=True)
    return state


def _starting_point(
    simulation: Simulation, times: list[float], config: dict[str, Any], job: Job
) -> tuple[State, int]:
    """Return the state to go on from, and how many frames the trajectory holds."""
    state, path = simulation.initial_state(), job.folder / TRAJECTORY
    if not path.exists():
        (job.folder / STATE).unlink(missing_ok=True)
        create_trajectory(path, simulation.space, simulation.problem.law.variables, config, state)
        return state, 1
    stored = len(load_trajectory(path).time)
    if (job.folder / STATE).exists():
        saved = load_state(job.folder / STATE, state.u.device)
        if stored == len(times) or saved.time <= times[stored]:  # else a power cut lost frames
            state = saved
    log.info("Resuming at t = %g, with %d of %d frames saved", state.time, stored, len(times))
    return state, stored
