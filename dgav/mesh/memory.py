"""Refuse a run that cannot fit in memory, before anything is allocated."""

import os
from contextlib import suppress
from pathlib import Path

from dgav.errors import InputError

# The state, its Runge-Kutta register, fluxes, gradients and traces, in double precision.
BYTES_PER_VALUE = {1: 160, 2: 160, 3: 300}  # by dimension
BYTES_WITH_SUBCELLS = 870  # their controls and geometry too; see scripts/benchmarks/scaling.py
BYTES_PER_CELL = 400
_FEWER = "Lower mesh.cells (it counts per direction) or the degree."
LESS_FINE = "It is the reference's. Lower reference.refine (it counts per direction) or mesh.cells."


def check_memory(
    cells: int,
    nodes_per_cell: int,
    variables: int,
    dimension: int = 2,
    remedy: str = _FEWER,
    subcells: bool = False,
) -> None:
    """Raise `InputError` if a run of this size needs more memory than the machine has."""
    each = BYTES_WITH_SUBCELLS if subcells else BYTES_PER_VALUE[dimension]
    needed = cells * (BYTES_PER_CELL + each * nodes_per_cell * variables)
    available = machine_memory()
    if needed > available:
        raise InputError(
            f"A mesh of {cells:,} cells needs about {needed // 10**9:,} GB of memory, and this "
            f"machine has {available / 1e9:.0f} GB. {remedy}"
        )


def machine_memory() -> int:
    """Return the physical memory in bytes, or the container's limit if that is lower."""
    limits = [2**40]  # Stands in on systems that do not tell.
    with suppress(AttributeError, ValueError, OSError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
