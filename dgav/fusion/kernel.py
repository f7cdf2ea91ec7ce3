"""A traced function as machine code that autograd can differentiate."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dgav.fusion.codegen import generate
from dgav.fusion.toolchain import build
from dgav.fusion.tracer import Nodes, trace

WIDEST_BLOCK = 16  # cells in the widest SIMD vector; a kernel needs at least one full block


class Kernel:
    """A function of tensors [..., K] and of 0-d tensors, for any K."""

    def __init__(self, function: Callable[..., Sequence[Tensor]], examples: list[Tensor]) -> None:
        self._dtype = examples[-1].dtype
        self._program, self._inputs, self._outputs = trace(function, examples)
        self._forward = self._build(len(examples), self._outputs)
        self._backwards: dict[tuple[bool, ...], Callable[..., list[Tensor]]] = {}

    def __call__(self, tensors: list[Tensor], cells: int) -> Sequence[Tensor]:
        tensors = [tensor.contiguous() for tensor in tensors]
        wanted = tuple([tensor.requires_grad for tensor in tensors])
        if not (torch.is_grad_enabled() and any(wanted)):
            return self._forward(tensors, cells)
        if wanted not in self._backwards:
            self._backwards[wanted] = self._build_backward(wanted)
        runs = self._forward, self._backwards[wanted], cells
        return _Differentiable.apply(runs, *tensors)  # type: ignore[no-untyped-call, no-any-return]

    def _build_backward(self, wanted: tuple[bool, ...]) -> Callable[..., list[Tensor]]:
        """The backward kernel computes the forward values again, so only inputs are kept."""
        seeds = [
            (node, self._program.add("load", detail=(index, row)))
            for index, nodes in enumerate(self._outputs, len(wanted))
            for row, node in enumerate(nodes.ravel().tolist())
        ]
        sources = [nodes for nodes, want in zip(self._inputs, wanted, strict=True) if want]
        flat = self._program.adjoint(seeds, np.concatenate(sources, axis=None).tolist())
        parts = np.split(np.array(flat), np.cumsum([nodes.size for nodes in sources])[:-1])
        gradients = [part.reshape(nodes.shape) for part, nodes in zip(parts, sources, strict=True)]
        return self._build(len(wanted) + len(self._outputs), gradients)

    def _build(self, inputs: int, outputs: list[Nodes]) -> Callable[..., list[Tensor]]:
        dtype = self._dtype
        rows = [nodes.ravel().tolist() for nodes in outputs]
        scalar_type = "float" if dtype == torch.float32 else "double"
        library = build(generate(self._program, inputs, rows, scalar_type))
        library.run.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_long] * 2
        constants = torch.tensor(self._program.constants, dtype=dtype, device="cpu")
        pointer_array = ctypes.c_void_p * (inputs + len(outputs))

        def run(tensors: list[Tensor], cells: int) -> list[Tensor]:
            results = [constants.new_empty((*nodes.shape, cells)) for nodes in outputs]
            pointers = pointer_array(*[tensor.data_ptr() for tensor in tensors + results])
            library.run(pointers, constants.data_ptr(), cells, torch.get_num_threads())
            return results

        return run


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, runs: tuple[Any, Any, int], *tensors: Tensor) -> tuple[Tensor, ...]:
        forward, ctx.run, ctx.cells = runs
        ctx.save_for_backward(*tensors)
        return tuple(forward(list(tensors), ctx.cells))

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("Compiled kernels have first derivatives only; use compile=false.")
        tensors = [*ctx.saved_tensors, *[seed.contiguous() for seed in seeds]]
        gradients = iter(ctx.run(tensors, ctx.cells))
        return tuple([next(gradients) if want else None for want in ctx.needs_input_grad])
