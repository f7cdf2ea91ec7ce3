"""A run on a finer mesh that stands in for the truth, and the one cache of such runs."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import h5py
import torch
from torch import Tensor

from dgav import mesh as meshes
from dgav.capture import Capturing, EntropyViscosity, LearnedCapturing
from dgav.capture.model_file import model_path
from dgav.contents import digest, file_digest
from dgav.errors import BlowUpError, RunError
from dgav.evaluation.cache import SEEN_OTHERWISE, cached_states
from dgav.mesh import Mesh
from dgav.mesh.memory import LESS_FINE, check_memory
from dgav.parameters import require
from dgav.problems import Problem
from dgav.scheme import Method
from dgav.simulation import Simulation, discretise

SOLVER_REVISION = 4
"""Raise this when a change to the solver or to entropy viscosity alters results."""

Progress = Callable[[str, float], None]
"""Told what is running, and the fraction of it that is done."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FineRun:
    """A problem on `mesh` made `refine` times finer."""

    problem: Problem
    mesh: Mesh
    refine: int
    method: Method
    """Gives the degree, the precision and any steadiness. The other numerics are the defaults,
    so that runs with different fluxes or steps share one reference."""
    points: Tensor  # [d, ...]
    times: Sequence[float]
    viscosity: Capturing = field(default_factory=EntropyViscosity)

    def __post_init__(self) -> None:
        require(self.refine >= 2, "reference.refine", self.refine, "2 or more")

    @contextmanager
    def open(self, label: str, on_progress: Progress | None = None) -> Iterator[h5py.Dataset]:
        """Yield the states [times, m, ...] at the points, computing them if no job has yet."""
        with cached_states(self.key(), lambda path: self._write(path, label, on_progress)) as u:
            yield u

    def key(self) -> str | None:
        """Digest all that the run depends on; None if some of that is hidden in a user's code."""
        problem, method = self.problem, replace(self._method, device="cpu", compile="false")
        conditions = problem.conditions(self.mesh)
        code = [type(problem.law), *(rule.face_kind.outside for rule in conditions.values())]
        if not all(getattr(part, "__module__", "").startswith("dgav.") for part in code):
            return None
        if (problem.forcing is not None or problem.turns) and problem.source is None:
            return None
        _, boundary, initial = discretise(problem, self.fine_mesh, method)
        if boundary.unsteady and problem.source is None:  # only formulas tell the later values
            return None
        formulas = {k: v for k, v in (problem.source or {}).items() if k not in SEEN_OTHERWISE}
        kinds = {side: (rule.kind, bool(rule.data)) for side, rule in conditions.items()}
        data = problem.law, problem.cfl, initial, kinds, boundary.at(0.0), formulas
        model: object = self.viscosity
        if isinstance(model, LearnedCapturing):
            model = file_digest(model_path(str(model.model), problem.law.dimension))
        numerics = SOLVER_REVISION, method, model, self.mesh, self.refine
        return digest((data, numerics, self.points, self.times))

    @cached_property
    def fine_mesh(self) -> Mesh:
        """The mesh of the run."""
        law, cells = self.problem.law, len(self.mesh.cells) * self.refine**self.mesh.dimension
        nodes = self.mesh.shape.node_count(self.method.degree)
        blends = self.viscosity.control(law, self._method) == "subcells"
        check_memory(cells, nodes, len(law.variables), law.dimension, LESS_FINE, blends)
        return meshes.refine(self.mesh, self.refine)

    @property
    def _method(self) -> Method:
        given = self.method
        method = Method(given.degree, device=given.device, compile=given.compile)
        if given.steady:
            return replace(method, steady=given.steady, max_steps=given.max_steps)
        return replace(method, dtype=given.dtype)

    @torch.no_grad()
    def _write(self, path: Path, label: str, on_progress: Progress | None) -> None:
        level = logging.INFO if on_progress else logging.DEBUG  # an environment needs hundreds
        log.log(level, "Computing the %s on a mesh %d times finer", label, self.refine)
        fine = Simulation(self.problem, self.fine_mesh, self._method, self.viscosity)
        sample, state = fine.space.sampler(self.points), fine.initial_state()
        with h5py.File(path, "x", locking=False) as file:
            shape = len(self.times), len(state.u), *self.points.shape[1:]
            stored = file.create_dataset("u", shape, self.method.dtype)
            for index, time in enumerate(self.times):
                try:
                    state = fine.reach(state, time)
                except BlowUpError as error:
                    raise RunError(
                        f"The {label}, on a finer mesh, failed: {error} "
                        "Lower problem.cfl, or give the problem an exact solution."
                    ) from error
                stored[index] = sample(state.solution).cpu().numpy()
                if on_progress:
                    on_progress(label, (index + 1) / len(self.times))
