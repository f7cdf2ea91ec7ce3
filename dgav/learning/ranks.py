"""The processes that train together, under `torch.distributed`."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any, TypeVar

from torch import Tensor, distributed

from dgav.ranks import in_touch

_PATIENCE = timedelta(days=7)  # one reference may take longer than torch's half hour

Item = TypeVar("Item")
Result = TypeVar("Result")


def rank_and_size() -> tuple[int, int]:
    """This process's place among those that train together."""
    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


def summed(values: Tensor) -> Tensor:
    """The sum over all ranks."""
    if rank_and_size()[1] > 1:
        with in_touch():
            distributed.all_reduce(values)
    return values


def shared_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Have one rank work on each item, and give every rank all the results."""
    rank, size = rank_and_size()
    if size == 1:
        return [*map(function, items)]
    with in_touch():
        group = distributed.new_group(backend="gloo", timeout=_PATIENCE)
    own = [*map(function, items[rank::size])]
    shares: list[Any] = [None] * size
    with in_touch():
        distributed.all_gather_object(shares, own, group)
    distributed.destroy_process_group(group)
    return [shares[index % size][index // size] for index in range(len(items))]
