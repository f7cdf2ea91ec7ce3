"""Dividing this machine's GPUs between the trials of a sweep that run on it."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

VISIBLE = "CUDA_VISIBLE_DEVICES"


@dataclass(frozen=True)
class GpuPool:
    """The GPUs that a sweep sees, as it hands them to its workers."""

    seats: Path
    """A folder on this machine, in which each worker locks a number."""
    visible: str | None
    """The sweep's own `CUDA_VISIBLE_DEVICES`. submitit gives each worker none, or GPU 0."""

    def take(self, device: str) -> None:
        """Make a GPU with the fewest workers this one's default, unless `device` names another."""
        import torch

        if self.visible is None:
            os.environ.pop(VISIBLE, None)
        else:
            os.environ[VISIBLE] = self.visible
        if device.lower() in ("auto", "cuda") and (count := torch.cuda.device_count()) > 1:
            torch.cuda.set_device(_seat(self.seats)[0] % count)


@cache
def _seat(folder: Path) -> tuple[int, BaseFileLock]:
    """Lock the lowest free number for the life of this process, which keeps memory on its GPU.

    A trial's own number would not do: trials end in any order.
    """
    number = 0
    while True:
        lock = FileLock(folder / str(number))
        with suppress(Timeout):
            lock.acquire(timeout=0)
            return number, lock
        number += 1
