"""Numbers that a function closes over and that need a gradient, such as a law's parameters.

A kernel differentiates only its arguments. So each such number is passed as one more of those,
with a copy for every cell, and autograd sums the cells' gradients.
"""

from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor
from torch.overrides import TorchFunctionMode

from dgav.fusion.errors import HiddenGradientError

Function = Callable[..., Any]

_MOST = 32


class WithParameters:
    """`fuse(function)`, which finds the function's parameters as the tracer meets them."""

    def __init__(self, function: Function, fuse: Callable[[Function], Function]) -> None:
        self._function, self._fused = function, fuse(self._with_copies)
        self._parameters: list[Tensor] = []

    def __call__(self, cells: Any, *tensors: Tensor) -> Any:
        while True:
            copies = [p.to(tensors[0]).expand(cells[0].shape[-1]) for p in self._parameters]
            try:
                return self._fused(cells, *tensors, *copies)
            except HiddenGradientError as error:
                found = error.tensor
                if not isinstance(found, Tensor) or found.ndim or not tensors:
                    raise
                if len(self._parameters) >= _MOST:  # the function makes a new one at each call
                    raise
                self._parameters.append(found)

    def _with_copies(self, cells: Any, *tensors: Tensor) -> Any:
        if not (count := len(self._parameters)):
            return self._function(cells, *tensors)
        with _Swapping(self._parameters, tensors[-count:]):
            return self._function(cells, *tensors[:-count])


class _Swapping(TorchFunctionMode):
    def __init__(self, old: Sequence[Tensor], new: Sequence[Tensor]) -> None:
        super().__init__()
        self._new = dict(zip(map(id, old), new, strict=True))

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        options = {key: self._swapped(value) for key, value in (kwargs or {}).items()}
        return func(*self._swapped(args), **options)

    def _swapped(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(self._swapped, value))
        return self._new.get(id(value), value)
