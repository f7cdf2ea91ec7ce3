"""A program as kernels on a GPU."""

import struct
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar

import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from dgav.fusion.cuda.device import Module, device_at
from dgav.fusion.cuda.layout import LANES, Layout
from dgav.fusion.cuda.nvrtc import cubin
from dgav.fusion.errors import UnfusableError
from dgav.fusion.launch import Geometry
from dgav.fusion.program import Nodes, Program
from dgav.fusion.schedule import schedule

captured: ContextVar[list[object] | None] = ContextVar("captured", default=None)
"""While this is a list, a kernel adds to it what must live as long as a graph of its launch."""

_MOST_COMPILERS = 4
_paired = WeakIdKeyDictionary()


class CudaRun:
    """With `place` given, the `Target` of that GPU; and the `Run` that it makes."""

    def __init__(
        self,
        place: torch.device,
        program: Program,
        inputs: int,
        outputs: list[Nodes],
        dtype: torch.dtype,
    ) -> None:
        device, tensors = device_at(place), inputs + len(outputs)
        rows = [nodes.ravel().tolist() for nodes in outputs]
        found = schedule(Program.restored(program.saved()), inputs, rows)
        self.layout = layout = Layout(found, tensors, dtype, device.shared_bytes)
        modules = loaded(place, [phase.source for phase in layout.phases])
        self._launches = [
            (modules[phase.source], torch.from_numpy(phase.table).to(place), phase)
            for phase in layout.phases
        ]
        self._numbers = torch.tensor(layout.numbers, dtype=dtype, device=place)
        self._partner, self._shapes = program.partner, [nodes.shape for nodes in outputs]

    def __call__(self, geometry: Geometry, tensors: list[Tensor]) -> list[Tensor]:
        cells, numbers = geometry.cells, self._numbers
        results = [numbers.new_empty((*shape, cells)) for shape in self._shapes]
        # Torch hands freed memory only to later work of the same stream.
        scratch = numbers.new_empty((self.layout.scratch_rows, cells))
        partner = 0 if self._partner is None else _address(geometry.tensors[self._partner])
        addresses = [*geometry.addresses, *map(Tensor.data_ptr, tensors + results)]
        areas = self.layout.packed_areas(numbers.data_ptr(), scratch.data_ptr(), addresses, cells)
        if (kept := captured.get()) is not None:
            kept += self, geometry
        for module, table, phase in self._launches:
            arguments = areas + struct.pack("PPq8x", partner, table.data_ptr(), cells)
            module.launch(-(-cells // LANES), phase.threads, phase.shared_bytes, arguments)
        return results


def loaded(place: torch.device, sources: list[str]) -> dict[str, Module]:
    """Compile each source, and load it on a GPU."""
    device, sources = device_at(place), list(dict.fromkeys(sources))
    with ThreadPoolExecutor(_MOST_COMPILERS) as pool:
        codes = pool.map(cubin, sources, [device.architecture] * len(sources))
        return {text: Module(device, code) for text, code in zip(sources, codes, strict=True)}


def _address(partner: Tensor) -> int:
    """Kernels follow the index blindly, so it is checked, once for a mesh."""
    if partner not in _paired:
        flat = partner.flatten()
        back = flat[flat.clamp(0, len(flat) - 1)]
        if not torch.equal(back, torch.arange(len(flat), device=flat.device)):
            raise UnfusableError("the index of its exchange does not pair the faces")
        _paired[partner] = True
    return partner.data_ptr()
