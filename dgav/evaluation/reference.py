"""What a case is measured against: its exact solution, or a run on a finer mesh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import torch
from torch import Tensor

from dgav.dg import Space
from dgav.evaluation.cases import Case
from dgav.evaluation.fine_run import FineRun, Progress
from dgav.viscosity import EntropyViscosity

Reference = Callable[[int], Tensor]
"""The float64 conserved variables [m, Np, K] at a case's nodes, by the index of the sample."""


@contextmanager
def open_reference(
    case: Case, refine: int = 8, on_progress: Progress | None = None
) -> Iterator[Reference]:
    """Yield the case's reference, first computing it on a finer mesh if there is no other."""
    if (exact := case.exact) is not None:
        space, times = Space(case.mesh, case.method.degree), case.times
        yield lambda index: space.interpolate(exact, times[index])
        return
    with fine_run(case, refine).open(f"reference for {case.label}", on_progress) as states:
        yield lambda index: torch.from_numpy(states[index]).double()


def fine_run(case: Case, refine: int) -> FineRun:
    """Return the run that serves a case with no exact solution."""
    # In 2D single precision halves the minutes, and its round-off is far below the run's error.
    method = replace(case.method, dtype="float32" if case.mesh.dimension == 2 else "float64")
    # Nudged nodes read the fine solution from inside their own coarse cell.
    nodes = Space(case.mesh, method.degree).inner_nodes
    viscosity = EntropyViscosity(**case.entropy)
    return FineRun(case.problem, case.mesh, refine, method, nodes, case.times, viscosity)
