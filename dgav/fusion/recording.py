"""The kernels that a function calls, written down in place of being run."""

import ctypes
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from dgav.fusion.errors import UnrecordableError
from dgav.fusion.toolchain import build

Result = TypeVar("Result")

C_TYPES = {torch.float32: "float", torch.float64: "double"}
_WITHOUT_WORK = {"_unsafe_view", "new_empty", "zeros_like"}  # besides the views


class Call(NamedTuple):
    """The arguments of a kernel's `run`; see sweep.hpp."""

    run: Any
    inputs: Sequence[Tensor]
    outputs: Sequence[Tensor]
    cells: int
    constants: Tensor | None = None
    plan: bytes | None = None
    needed: Tensor | None = None


calls_so_far: ContextVar[list[Call] | None] = ContextVar("calls_so_far", default=None)
"""While this is a list, a kernel adds its call to it and leaves its results unset."""


def record(function: Callable[[], Result]) -> tuple[list[Call], Result]:
    """Return the calls of a function whose kernels are built, and its result, which is unset."""
    calls: list[Call] = []
    token = calls_so_far.set(calls)
    try:
        with _Recorder(calls):
            return calls, function()
    finally:
        calls_so_far.reset(token)


@cache
def operations() -> ctypes.CDLL:
    """The library of loop.hpp."""
    return build(Path(__file__).with_name("loop.hpp").read_text())


def copying(source: Tensor, target: Tensor) -> Call:
    """The call that copies between contiguous tensors."""
    run = operations()[f"copy_{C_TYPES[source.dtype]}_{C_TYPES[target.dtype]}"]
    return Call(run, [source], [target], source.numel())


class _Recorder(TorchDispatchMode):
    """Between kernels a function may reshape, convert, and take the maximum over the cells."""

    def __init__(self, calls: list[Call]) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._calls = calls

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # spares importing it

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, options = func.overloadpacket.__name__, kwargs or {}
        if func.is_view or name in _WITHOUT_WORK:
            return func(*args, **options)
        is_known = name == "_to_copy" or (name == "amax" and args[1:] == ([-1],))
        if is_known and args[0].is_contiguous():
            values, result = args[0], func(*args, **options)
            if all(t.dtype in C_TYPES and t.is_cpu for t in (values, result)):
                self._calls += (
                    _maxima(values, result) if name == "amax" else [copying(values, result)]
                )
                return result
        raise UnrecordableError(f"it uses {func} between kernels")


def _maxima(values: Tensor, results: Tensor) -> list[Call]:
    run, cells = operations()[f"largest_{C_TYPES[values.dtype]}"], values.shape[-1]
    pairs = zip(values.view(-1, cells), results.view(-1), strict=True)
    return [Call(run, [row], [result], cells) for row, result in pairs]
