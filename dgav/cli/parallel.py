"""Several processes at once: sharing the cores, and the ranks that torchrun starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from dgav.simulation import Cut

Shared = TypeVar("Shared")


def fair_threads(parallel_jobs: int) -> int:
    """Return one job's share of the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = parallel_jobs * int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    return max(1, (cores or 1) // jobs)


def world_size() -> int:
    """Return how many ranks torchrun started; 1 without it."""
    return int(os.environ.get("WORLD_SIZE", "1")) if "LOCAL_RANK" in os.environ else 1


def is_writer() -> bool:
    """Tell whether this is the one rank that writes files and prints."""
    return world_size() == 1 or os.environ["RANK"] == "0"


def own_device(device: str) -> str:
    """Give each rank of a node its own GPU."""
    import torch

    wants_gpu = device == "cuda" or (device == "auto" and torch.cuda.is_available())
    return f"cuda:{os.environ['LOCAL_RANK']}" if world_size() > 1 and wants_gpu else device


def own_cut() -> "Cut | None":
    """Return how this rank takes its part of a mesh; None if it is alone."""
    return None


@contextmanager
def process_group() -> Iterator[None]:
    """Join torchrun's other ranks, if there are any. Each tensor's device picks its backend."""
    if world_size() == 1:
        yield
        return
    import torch
    from torch import distributed

    local_rank = int(os.environ["LOCAL_RANK"])
    if local_rank < torch.cuda.device_count():
        torch.cuda.set_device(local_rank)
    distributed.init_process_group("cpu:gloo,cuda:nccl" if torch.cuda.is_available() else "gloo")
    try:
        yield
    finally:
        distributed.destroy_process_group()


def first_ranks(value: Shared) -> Shared:
    """Return rank 0's `value` on every rank."""
    if world_size() == 1:
        return value
    import torch

    box = [value]
    torch.distributed.broadcast_object_list(box, device=torch.device("cpu"))
    return box[0]
