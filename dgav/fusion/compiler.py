"""Choose how cell-wise functions run, and fall back to eager torch where that way fails."""

import logging
import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal, TypeVar, cast

import torch
from torch import Tensor

from dgav.errors import RunError
from dgav.files import cache_folder
from dgav.fusion.kernel import WIDEST_BLOCK, Kernel
from dgav.fusion.tracer import UnfusableError

Backend = Literal["eager", "fused", "inductor"]
Function = TypeVar("Function", bound=Callable[..., Any])


class Compiler:
    """Compiles functions `f(cells, *tensors)` that return a tensor or a plain tuple of them.

    `cells` is a named tuple of tensors. Every tensor has the cells on its last axis or has no
    axis at all, and cells meet only through `exchange`. Whatever else `f` uses is taken as
    constant.
    """

    def __init__(self, backend: Backend, required: bool = False) -> None:
        self.backend = backend
        self.used = False
        self._required = required

    def __call__(self, function: Function, optional: bool = False) -> Function:
        """Compile on the first call. An `optional` function may stay eager even if `required`."""
        if self.backend == "eager":
            return function
        compiled = _fused(function) if self.backend == "fused" else _inductor(function)

        def call(cells: Any, *tensors: Tensor) -> Any:
            nonlocal compiled
            if compiled is function or cells[0].shape[-1] < WIDEST_BLOCK:
                return function(cells, *tensors)
            try:
                result = compiled(cells, *tensors)
            except UnfusableError as error:
                if self._required and not optional:
                    message = f"Cannot compile: {error}. Use compile=auto or compile=false."
                    raise RunError(message) from error
                _warn_once(str(error))
                compiled = function
                return function(cells, *tensors)
            self.used = True
            return result

        return cast(Function, call)


@cache
def _warn_once(reason: str) -> None:
    logging.getLogger("dgav").warning("Running eagerly, which is slower (%s).", reason)


def _fused(function: Callable[..., Any]) -> Callable[..., Any]:
    kernels: dict[tuple[Any, ...], Kernel] = {}
    single = False

    def call(cells: Any, *arguments: Tensor) -> Any:
        tensors, count = [*cells, *arguments], cells[0].shape[-1]
        signature = tuple([(tensor.shape, tensor.dtype, tensor.is_cpu) for tensor in tensors])
        if signature not in kernels:
            kernels[signature] = kernel_for(type(cells), tensors, count)
        results = kernels[signature](tensors, count)
        return results[0] if single else tuple(results)

    def kernel_for(group: Any, tensors: list[Tensor], count: int) -> Kernel:
        def flat(*values: Tensor) -> Sequence[Tensor]:
            nonlocal single
            size = len(group._fields)
            results = function(group(*values[:size]), *values[size:])
            single = isinstance(results, Tensor)
            return [results] if single else results  # type: ignore[no-any-return]

        # Machine code trusts these, so they are checked for every new combination of shapes.
        for tensor in tensors:
            if not tensor.is_cpu or tensor.dtype not in (tensors[-1].dtype, torch.int64):
                raise UnfusableError("its arguments differ in type or are not on the CPU")
            if tensor.shape[-1:] != (count,) and (tensor.ndim or tensor.requires_grad):
                raise UnfusableError("an argument lacks the cell axis")
        any_count = tuple((tensor.shape[:-1], tensor.ndim, tensor.dtype) for tensor in tensors)
        if any_count not in kernels:
            kernels[any_count] = Kernel(flat, tensors)
        return kernels[any_count]

    return call


def _inductor(function: Callable[..., Any]) -> Callable[..., Any]:
    # Its own default is the temporary folder, which a reboot empties.
    os.environ.setdefault("TORCHINDUCTOR_CACHE_DIR", str(cache_folder("inductor")))
    compiled = torch.compile(function)
    # Each law and degree specialises the same few functions.
    torch._dynamo.config.recompile_limit = max(torch._dynamo.config.recompile_limit, 256)

    def call(cells: Any, *tensors: Tensor) -> Any:
        for tensor in (*cells, *tensors):
            if tensor.ndim:
                torch._dynamo.maybe_mark_dynamic(tensor, tensor.ndim - 1)
        try:
            return compiled(cells, *tensors)
        except torch._dynamo.exc.BackendCompilerFailed as error:
            raise UnfusableError(f"torch.compile failed: {str(error).splitlines()[0]}") from error

    return call
