"""Choose how cell-wise functions run, and fall back to eager torch where that way fails."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, Literal, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from dgav.errors import RunError
from dgav.files import cache_folder
from dgav.fusion.cpu import CpuRun
from dgav.fusion.cuda.graph import GraphReplay
from dgav.fusion.cuda.target import CudaRun
from dgav.fusion.errors import DeviceError, UnfusableError, UnrecordableError, as_device_error
from dgav.fusion.kernel import Kernel
from dgav.fusion.launch import Geometry, Target
from dgav.fusion.parameters import WithParameters
from dgav.fusion.probe import difference, tolerance
from dgav.fusion.replay import CpuReplay, Repeated, Replay

Backend = Literal["eager", "fused", "cuda", "inductor"]
Function = TypeVar("Function", bound=Callable[..., Any])

_WORTH_COMPILING = {"eager": math.inf, "fused": 3.0, "cuda": 30.0, "inductor": 300.0}


class Points(NamedTuple):
    """Stands for the cells of a function that needs no mesh."""

    x: Tensor  # [..., K]


class Compiler:
    """Compiles functions `f(cells, *tensors)` that return a tensor or a plain tuple of them.

    `cells` is a named tuple of tensors. Every tensor has the cells on its last axis or has no
    axis at all, and cells meet only through `exchange`. Whatever else `f` uses is taken as
    constant, except a tensor with no axes that needs a gradient. While the compiler is `waiting`,
    which may change between calls, they run eagerly.
    While it is `verifying`, as it always is for a GPU, a new kernel must agree with eager torch.
    """

    def __init__(self, backend: Backend, required: bool = False, waiting: bool = False) -> None:
        self.used, self.waiting = False, waiting
        self._backend, self._required = backend, required
        self.verifying = self.is_for_gpu = backend == "cuda"
        self.differences: list[float] = []  # of the kernels that have been verified
        self.failures: list[str] = []  # why functions run eagerly after all
        self.native_rounds = 0  # that its replays have run and kept

    @property
    def backend(self) -> Backend:
        """How functions run now."""
        return "eager" if self.waiting else self._backend

    def pays_for(self, eager_seconds: float) -> bool:
        """Whether to compile work that would take about this long uncompiled."""
        return eager_seconds > _WORTH_COMPILING[self._backend]

    def __call__(self, function: Function, optional: bool = False, minor: bool = False) -> Function:
        """Compile on the first call. An `optional` function may stay eager even if `required`,
        and a `minor` one, which has little to do, may do so without a warning."""
        if self._backend == "eager":
            return function
        compiled: Callable[..., Any] | None = None

        def call(cells: Any, *tensors: Tensor) -> Any:
            nonlocal compiled
            if self.waiting or compiled is function:
                return function(cells, *tensors)
            if compiled is None:
                compiled = self._compiled(function)
            try:
                result = compiled(cells, *tensors)
            except UnfusableError as error:
                is_fault = isinstance(error, DeviceError)
                if self._required and not (optional or minor or is_fault):
                    message = f"Cannot compile: {error}. Use compile=auto or compile=false."
                    raise RunError(message) from error
                if is_fault or not minor:
                    self._report(error)
                compiled = function
                return function(cells, *tensors)
            self.used = True
            return result

        return cast(Function, call)

    def replay(self, function: Repeated, examples: Sequence[Tensor]) -> Replay | None:
        """Repeat a function that needs no gradient, with next to no Python between its kernels."""
        if self.backend not in ("fused", "cuda"):
            return None
        # The first call builds its kernels.
        if any(tensor.requires_grad for tensor in function(*examples).carried):
            return None
        try:
            with torch.no_grad():
                replay: Replay = (GraphReplay if self.is_for_gpu else CpuReplay)(function, examples)
        except (UnfusableError, UnrecordableError) as error:
            if self.is_for_gpu:
                self._report(error, "Launching each kernel by itself")
            return None

        def counted(arguments: Sequence[Tensor], most: int) -> tuple[Sequence[Tensor], int]:
            results, done = replay(arguments, most)
            self.native_rounds += done
            return results, done

        return counted

    def _report(self, error: Exception, fallback: str = "Running eagerly") -> None:
        self.failures.append(str(error))
        _warn_once(f"{fallback}, which is slower ({error}).")

    def _compiled(self, function: Callable[..., Any]) -> Callable[..., Any]:
        if self._backend == "inductor":
            return _inductor(function)
        verified = partial(_Verified, on_gpu=self.is_for_gpu, differences=self.differences)
        return WithParameters(function, verified if self.verifying else _Fused)


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("dgav").warning("%s", message)


class _Fused:
    """Machine code trusts its arguments, so each new combination of shapes is checked."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._single = function, False
        self._kernels: dict[tuple[Any, ...], Kernel] = {}
        self._cells: Any = None
        self._checked: dict[tuple[Any, ...], Kernel] = {}  # for those cells

    def __call__(self, cells: Any, *tensors: Tensor) -> Any:
        if cells is not self._cells:
            self._cells, self._geometry, self._checked = cells, Geometry(cells), {}
            # A kernel differentiates only its arguments, so such fields are passed as those too.
            self._varying = tuple(n for n in cells._fields if getattr(cells, n).requires_grad)
        tensors += tuple([getattr(cells, name) for name in self._varying])
        signature = tuple([(t.shape, t.dtype, t.device, t.requires_grad) for t in tensors])
        if signature not in self._checked:
            self._checked[signature] = self._kernel(list(tensors))
        results = self._run(self._checked[signature], tensors)
        return results[0] if self._single else tuple(results)

    def _run(self, kernel: Kernel, tensors: Sequence[Tensor]) -> Sequence[Tensor]:
        return kernel(self._geometry, tensors)

    def _kernel(self, arguments: list[Tensor]) -> Kernel:
        tensors, (place, target) = [*self._cells, *arguments], self._target()
        if not arguments or arguments[0].dtype not in (torch.float32, torch.float64):
            raise UnfusableError("its first argument after the cells is not float32 or float64")
        for tensor in tensors:
            if tensor.device != place or tensor.dtype not in (arguments[0].dtype, torch.int64):
                raise UnfusableError(f"its arguments differ in type or are not all on {place}")
            if tensor.ndim and tensor.shape[-1] != self._geometry.cells:
                raise UnfusableError("an argument lacks the cell axis")
        if any(tensor.requires_grad for tensor in arguments if not tensor.ndim):
            raise UnfusableError("a scalar needs a gradient")
        key = (self._varying, *((t.shape[:-1], t.ndim, t.dtype) for t in tensors))
        if key not in self._kernels:
            self._kernels[key] = Kernel(self._flat, self._geometry, arguments, target)
        self._kernels[key].admit(self._geometry, arguments)
        return self._kernels[key]

    def _target(self) -> tuple[torch.device, Target]:
        return torch.device("cpu"), CpuRun

    def _flat(self, *tensors: Tensor) -> Sequence[Tensor]:
        size, end = len(self._cells), len(tensors) - len(self._varying)
        varying = dict(zip(self._varying, tensors[end:], strict=True))
        cells = self._cells._make(tensors[:size])._replace(**varying)
        results = self._function(cells, *tensors[size:end])
        self._single = isinstance(results, Tensor)
        return [results] if self._single else list(results)


class _Verified(_Fused):
    """Kernels that are compared with eager torch on their first use, adjoints included."""

    def __init__(
        self, function: Callable[..., Any], on_gpu: bool, differences: list[float]
    ) -> None:
        super().__init__(function)
        self._on_gpu, self._differences = on_gpu, differences
        self._trusted: set[tuple[Kernel, tuple[bool, ...]]] = set()

    def _target(self) -> tuple[torch.device, Target]:
        place = self._cells[0].device
        return (place, partial(CudaRun, place)) if self._on_gpu else super()._target()

    def _kernel(self, arguments: list[Tensor]) -> Kernel:
        with as_device_error("a kernel could not be built"):
            return super()._kernel(arguments)

    def _run(self, kernel: Kernel, tensors: Sequence[Tensor]) -> Sequence[Tensor]:
        use = kernel, tuple([torch.is_grad_enabled() and t.requires_grad for t in tensors])
        if use not in self._trusted:
            with as_device_error("a kernel could not be tried"):
                found = difference(kernel, self._flat, self._cells, tensors)
            if found > tolerance(tensors[0].dtype):
                raise DeviceError("a kernel disagrees with torch; please report this")
            self._differences.append(found)
            self._trusted.add(use)
        return super()._run(kernel, tensors)


def _inductor(function: Callable[..., Any]) -> Callable[..., Any]:
    # Its own default is the temporary folder, which a reboot empties.
    os.environ.setdefault("TORCHINDUCTOR_CACHE_DIR", str(cache_folder("inductor")))
    compiled = torch.compile(function)
    # Each law and degree specialises the same few functions.
    settings = torch._dynamo.config
    limit = "recompile_limit" if hasattr(settings, "recompile_limit") else "cache_size_limit"  # 2.6
    setattr(settings, limit, max(getattr(settings, limit), 256))

    def call(cells: Any, *tensors: Tensor) -> Any:
        for tensor in (*cells, *tensors):
            if tensor.ndim:
                torch._dynamo.maybe_mark_dynamic(tensor, tensor.ndim - 1)
        # TritonMissing and GPUTooOldForTriton are no BackendCompilerFailed. A checkpoint ends its
        # second pass with an exception that is no RuntimeError, and must get through.
        with as_device_error("torch.compile failed", RuntimeError):
            return compiled(cells, *tensors)

    return call
