"""What a program needs in order to run somewhere, and what it is run on."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from dgav.fusion.plan import plan_for
from dgav.fusion.program import Program
from dgav.fusion.tracer import Nodes


class Geometry:
    """Constant tensors [..., K] that many calls share, with their addresses looked up once."""

    def __init__(self, tensors: Sequence[Tensor]) -> None:
        self.tensors = [tensor.contiguous() for tensor in tensors]
        self.addresses = [tensor.data_ptr() for tensor in self.tensors]
        self.cells = tensors[0].shape[-1]
        self._locality = getattr(tensors, "locality", None)
        self._plans: dict[int, bytes] = {}

    def plan(self, partner: int, lanes: int) -> bytes:
        """The plan of exchanges by the tensor numbered `partner`."""
        if partner not in self._plans:
            self._plans[partner] = plan_for(self.tensors[partner], lanes, self._locality)
        return self._plans[partner]


Run = Callable[[Geometry, list[Tensor], Tensor | None], list[Tensor]]
"""From the geometry, the other inputs (contiguous) and which cells are needed, to new outputs."""
Target = Callable[[Program, int, list[Nodes], torch.dtype], Run]
"""Makes machine code of a program, given its number of inputs and the nodes of its outputs."""
