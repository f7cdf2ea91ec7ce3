"""How the cells of one process relate to the whole mesh. Here they are the whole mesh.

`dgav.split` has the other case: a process owns some cells, and holds ghosts of those around them.
Every process must then make the same calls in the same order.
"""

from typing import TypeVar

import torch
from torch import Tensor

Held = TypeVar("Held")

BATCH = 96
"""BLAS and torch take columns in batches whose sizes divide this, and round the rest otherwise.
A subcell model can magnify that a million times, so no cell's batch may depend on the partition."""
CELLS_AT_ONCE = 16 * BATCH  # in setting up; all at once would take more memory than the run itself


class Part:
    """Values are [..., K]. Only those of a process's own cells are read."""

    is_whole = True

    def refresh(self, values: Tensor) -> Tensor:
        """Give the ghosts their owners' values, in place if that can be done."""
        return values

    def largest(self, values: Tensor) -> Tensor:
        """The maximum [...] over the whole mesh."""
        return values.amax(-1)

    def total(self, values: Tensor) -> Tensor:
        """The sum [...] over the whole mesh."""
        return values.sum(-1)

    def any(self, flags: Tensor) -> bool:
        """Whether any value is not zero."""
        return bool(flags.any())

    def agree(self, *wishes: bool) -> tuple[bool, ...]:
        """For each wish, whether any process has it."""
        return wishes

    def wait(self) -> None:
        """Return once every process has come this far."""
        self.agree(True)

    def pick(self, values: Tensor, cells: Tensor) -> Tensor:
        """The values [..., n] of a few cells [n], by their numbers in the whole mesh."""
        return values[..., cells]

    def gather(self, held: Held) -> Held | None:
        """A tensor or a `State` for the whole mesh, on the first process alone."""
        return held

    def scatter(self, whole: Held | None) -> Held:
        """The inverse of `gather`, with ghosts."""
        assert whole is not None
        return whole

    def announce(self, news: Held | None) -> Held:
        """The first process's `news`, which is small, on all of them."""
        assert news is not None
        return news


WHOLE = Part()


def in_batches(index: Tensor) -> Tensor:
    """Repeat the last entry of a list until it fills whole batches."""
    return torch.cat([index, index[-1:].repeat(-len(index) % BATCH)])
