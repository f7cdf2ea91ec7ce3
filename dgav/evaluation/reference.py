"""What a case is measured against: its exact solution, or a run on a finer mesh."""

import hashlib
import json
import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
import torch
from filelock import FileLock
from torch import Tensor

from dgav import mesh as meshes
from dgav.dg import Method, Space
from dgav.errors import BlowUpError, InputError, RunError
from dgav.evaluation.cases import Case
from dgav.files import cache_folder, replacing
from dgav.simulation import Simulation
from dgav.viscosity import EntropyViscosity

SOLVER_REVISION = 2
"""Raise this when a change to the solver, its defaults or entropy viscosity alters results."""

Reference = Callable[[int], Tensor]
"""The float64 conserved variables [m, Np, K] at a case's nodes, by the index of the sample."""
Progress = Callable[[str, float], None]
"""Told what is running, and the fraction of it that is done."""

log = logging.getLogger(__name__)


@contextmanager
def open_reference(
    case: Case, refine: int = 8, on_progress: Progress | None = None
) -> Iterator[Reference]:
    """Yield the case's reference, first computing it on a finer mesh if there is no other."""
    if (exact := case.exact) is not None:
        space, times = Space(case.mesh, case.method.degree), case.times
        yield lambda index: space.interpolate(exact, times[index])
        return
    with _fine_file(case, refine, on_progress) as path, h5py.File(path, locking=False) as file:
        yield lambda index: torch.from_numpy(file["u"][index]).double()


def reference_key(case: Case, refine: int) -> str | None:
    """Digest all that a fine reference depends on; None if some of that is a user's code."""
    problem = case.problem
    if problem.source is None or not type(problem.law).__module__.startswith("dgav."):
        return None
    settings = {
        "revision": SOLVER_REVISION,
        "law": [problem.law.name, asdict(problem.law)],
        "data": [problem.source.get(key) for key in ("define", "initial", "boundary")],
        "times": [problem.final_time, case.samples, problem.cfl],
        "degree": case.method.degree,
        "viscosity": asdict(EntropyViscosity(**case.entropy)),
        "refine": refine,
        "sides": {name: faces.tolist() for name, faces in case.mesh.sides.items()},
    }
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    digest.update(np.asarray(case.mesh.vertices[case.mesh.cells], dtype="<f8").tobytes())
    return digest.hexdigest()[:32]


def _fine_method(case: Case) -> Method:
    """Default numerics, so that runs with different fluxes or steps share one reference."""
    # In 2D single precision halves the minutes, and its round-off is far below the run's error.
    dtype = "float32" if case.mesh.dimension == 2 else "float64"
    given = case.method
    return Method(degree=given.degree, device=given.device, dtype=dtype, compile=given.compile)


@contextmanager
def _fine_file(case: Case, refine: int, on_progress: Progress | None) -> Iterator[Path]:
    if refine < 2:
        raise InputError(f"reference.refine is {refine}, but must be 2 or more. The default is 8.")
    if (key := reference_key(case, refine)) is None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "reference.h5")
            _write_fine_run(case, refine, path, on_progress)
            yield path
        return
    path = cache_folder("references") / f"{key}.h5"
    if not _is_whole(path):
        with FileLock(path.with_suffix(".lock")):
            if not _is_whole(path):  # another job may have made it while this one waited
                with replacing(path) as scratch:
                    _write_fine_run(case, refine, scratch, on_progress)
    yield path


def _is_whole(path: Path) -> bool:
    try:
        with h5py.File(path, locking=False) as file:
            return "u" in file
    except OSError:
        return False


@torch.no_grad()
def _write_fine_run(case: Case, refine: int, path: Path, on_progress: Progress | None) -> None:
    label = f"reference for {case.label}"
    log.info("Computing the %s on a mesh %d times finer", label, refine)
    fine = Simulation(
        case.problem,
        meshes.refine(case.mesh, refine),
        _fine_method(case),
        EntropyViscosity(**case.entropy),
    )
    # Nudged nodes read the fine solution from inside their own coarse cell.
    nodes = Space(case.mesh, case.method.degree).inner_nodes
    with h5py.File(path, "x", locking=False) as file:
        file.attrs.update(case=case.label, refine=refine)
        shape = case.samples, len(case.problem.law.variables), *nodes.shape[1:]
        stored = file.create_dataset("u", shape, fine.method.dtype)
        for index, frame in enumerate(fine_frames(fine, nodes, case.times, label)):
            stored[index] = frame.cpu().numpy()
            if on_progress:
                on_progress(label, (index + 1) / case.samples)


def fine_frames(
    fine: Simulation, points: Tensor, times: Iterable[float], label: str
) -> Iterator[Tensor]:
    """Yield a reference run's state at the points, for each time."""
    sample, state = fine.space.sampler(points), fine.initial_state()
    for time in times:
        try:
            state = fine.advance(state, time)
        except BlowUpError as error:
            raise RunError(
                f"The {label}, with entropy viscosity on a finer mesh, failed: {error} "
                "Lower problem.cfl, or give the problem an exact solution."
            ) from error
        yield sample(state.u)
