"""A program as machine code for this processor."""

import ctypes
import json
import struct

import torch
from torch import Tensor

from dgav.fusion.codegen import generate
from dgav.fusion.launch import Geometry
from dgav.fusion.memo import Memo
from dgav.fusion.program import Program
from dgav.fusion.recording import C_TYPES, Call, calls_so_far
from dgav.fusion.toolchain import build
from dgav.fusion.tracer import Nodes


class CpuRun:
    """The `Target` of a CPU, and the `Run` that it makes."""

    def __init__(
        self, program: Program, inputs: int, outputs: list[Nodes], dtype: torch.dtype
    ) -> None:
        rows = [nodes.ravel().tolist() for nodes in outputs]
        library = build(_source(program, inputs, rows, C_TYPES[dtype]))
        library.run.argtypes = [ctypes.c_void_p] * 4 + [ctypes.c_long] * 2
        self._run, self._partner, self._lanes = library.run, program.partner, library.lanes()
        self._constants = torch.tensor(program.constants, dtype=dtype, device="cpu")
        self._count = inputs + len(outputs)
        self._pack = struct.Struct(f"{self._count}P").pack
        self._shapes = [nodes.shape for nodes in outputs]

    def __call__(
        self, geometry: Geometry, tensors: list[Tensor], needed: Tensor | None
    ) -> list[Tensor]:
        constants, cells = self._constants, geometry.cells
        results = [constants.new_empty((*shape, cells)) for shape in self._shapes]
        plan = geometry.plan(self._partner, self._lanes, self._count)
        if (calls := calls_so_far.get()) is not None:
            inputs = geometry.tensors + tensors
            calls.append(Call(self._run, inputs, results, cells, constants, plan, needed))
            return results
        addresses = self._pack(*geometry.addresses, *map(Tensor.data_ptr, tensors + results))
        mask = None if needed is None else needed.data_ptr()
        self._run(addresses, constants.data_ptr(), plan, mask, cells, torch.get_num_threads())
        return results


def _source(program: Program, inputs: int, rows: list[list[int]], scalar_type: str) -> str:
    memo = Memo(json.dumps(["source", program.saved(), inputs, rows, scalar_type]))
    if (source := memo.read()) is None:
        memo.write(source := generate(program, inputs, rows, scalar_type))
    return source
