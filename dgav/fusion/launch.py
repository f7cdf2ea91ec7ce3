"""What a program needs in order to run somewhere, and what it is run on."""

import struct
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from dgav.fusion.plan import NO_EXCHANGE, exchange_tables, twin_table
from dgav.fusion.program import Program
from dgav.fusion.tracer import Nodes


class Geometry:
    """Constant tensors [..., K] that many calls share, with their addresses looked up once."""

    def __init__(self, tensors: Sequence[Tensor]) -> None:
        self.tensors = [tensor.contiguous() for tensor in tensors]
        self.addresses = [tensor.data_ptr() for tensor in self.tensors]
        self.cells = tensors[0].shape[-1]
        self._locality = getattr(tensors, "locality", None)
        self._recurring = [tensors._fields.index(n) for n in getattr(tensors, "recurring", ())]  # type: ignore[attr-defined]
        self._plans: dict[tuple[int | None, int, int], bytes] = {}

    def plan(self, partner: int | None, lanes: int, count: int) -> bytes:
        """The `Plan` of sweep.hpp, for `count` tensors that exchange by the one `partner`."""
        if (key := (partner, lanes, count)) not in self._plans:
            tables, twins = NO_EXCHANGE, [0] * count
            if partner is not None:
                tables = exchange_tables(self.tensors[partner], lanes, self._locality)
            for index in self._recurring:
                twins[index] = twin_table(self.tensors[index], lanes)
            self._plans[key] = struct.pack(f"{len(tables) + count}P", *tables, *twins)
        return self._plans[key]


Run = Callable[[Geometry, list[Tensor], Tensor | None], list[Tensor]]
"""From the geometry, the other inputs (contiguous) and which cells are needed, to new outputs."""
Target = Callable[[Program, int, list[Nodes], torch.dtype], Run]
"""Makes machine code of a program, given its number of inputs and the nodes of its outputs."""
