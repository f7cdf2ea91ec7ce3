"""The torch calls that a function makes, and the proof that it makes them on any mesh.

A trace on two cells cannot see that `x / x.shape[-1]` or `x[..., :5]` means something else on
more. So the function runs once more for each number of cells, and must repeat itself. That replay
passes tensors of the true size around but never fills them, so it takes little time or memory.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.weak import WeakIdKeyDictionary

from dgav.fusion.errors import MIXES_CELLS, HiddenGradientError, UnfusableError

TRACED_CELLS, _PROBED_CELLS = 2, 6

_LIKE = {"zeros_like", "ones_like", "full_like", "new_zeros", "new_ones", "new_full"}
_TAKE_A_SHAPE = {"view", "_unsafe_view", "expand"}
_DEPENDS_ON_COUNT = "it depends on the number or order of the cells, or changes between calls"


class Variable(NamedTuple):
    """A tensor that depends on the arguments, by the order of its making."""

    number: int


class Call(NamedTuple):
    """One torch operation. Its arguments are variables, constant tensors and plain values."""

    operation: Any
    arguments: Any


class Layout(NamedTuple):
    """How a variable lay in memory on two cells."""

    shape: torch.Size
    strides: tuple[int, ...]
    cell_axes: list[int]  # the axes that may hold its cells


@dataclass
class Transcript:
    """What a function did on two cells."""

    calls: list[Call] = field(default_factory=list)
    layouts: list[Layout] = field(default_factory=list)  # of each variable
    results: Any = None

    def confirm(
        self, function: Callable[..., Sequence[Tensor]], examples: Sequence[Tensor]
    ) -> None:
        """Refuse a function that does anything else on as many cells as `examples` have."""
        replay = _Replay(self, examples[0].shape[-1])
        with watching(function, examples):
            # Scalars are NaN in the trace and zero here, so one that is read out gives itself away.
            arguments = [
                (torch.empty if e.ndim else torch.zeros)(e.shape, dtype=e.dtype, device=e.device)
                for e in examples
            ]
            replay.admit(arguments)
            with replay:
                results = function(*arguments)
        if not replay.same(self.results, replay.described(results)):
            raise UnfusableError(_DEPENDS_ON_COUNT)


@contextmanager
def watching(function: Callable[..., object], examples: Sequence[Tensor]) -> Iterator[None]:
    """The setting in which a function is traced or replayed, whatever that of its caller."""
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield
    except UnfusableError:
        raise
    except Exception as error:
        function(*examples)  # a fault of its own is not ours to rename
        raise UnfusableError(f"it fails when traced on two cells: {error}") from error


class Watcher(TorchDispatchMode):
    """Shows `observe` each operation on a variable."""

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.variables = WeakIdKeyDictionary()
        self.count = 0

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # spares importing dynamo, which takes longer than tracing

    def admit(self, tensors: Sequence[Tensor]) -> None:
        """Make these the next variables."""
        for tensor in tensors:
            self.variables[tensor] = Variable(self.count)
            self.count += 1

    def varies(self, value: object) -> bool:
        """Whether this is a variable, or a list with one."""
        return any(tensor in self.variables for tensor in tensors_in(value))

    def described(self, value: Any) -> Any:
        """Put `Variable`s in the place of their tensors."""
        if isinstance(value, list | tuple):
            return [self.described(part) for part in value]
        return self.variables.get(value, value) if isinstance(value, Tensor) else value

    def call(self, func: Any, args: Any, options: dict[str, Any]) -> Call:
        """Describe an operation, leaving a shape to be judged by the result's."""
        kept = args[:1] if func.overloadpacket.__name__ in _TAKE_A_SHAPE else args
        return Call(func, self.described([*kept, *options.items()]))

    def observe(self, func: Any, args: Any, options: dict[str, Any]) -> Any:
        """Carry an operation out, and admit its results."""
        raise NotImplementedError

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        options = kwargs or {}
        tensors = list(tensors_in([*args, *options.values()]))
        if torch.Tag.nondeterministic_seeded in func.tags:
            raise UnfusableError("it draws random numbers")
        if func.overloadpacket.__name__ in _LIKE:
            return func(*args, **options)
        for tensor in tensors:
            if tensor.requires_grad:
                raise HiddenGradientError(tensor)
        return self.observe(func, args, options) if self.varies(tensors) else func(*args, **options)


class _Replay(Watcher):
    def __init__(self, transcript: Transcript, cells: int) -> None:
        super().__init__()
        self._layouts, self._calls, self._cells = transcript.layouts, iter(transcript.calls), cells

    def observe(self, func: Any, args: Any, options: dict[str, Any]) -> Any:
        expected, call = next(self._calls, Call(None, None)), self.call(func, args, options)
        if func != expected.operation or not self.same(expected.arguments, call.arguments):
            raise UnfusableError(_DEPENDS_ON_COUNT)
        if func.is_view or func.overloadpacket.__name__ in _TAKE_A_SHAPE:
            result = func(*args, **options)
        else:
            probe = self._probe(expected.arguments[: len(args)], args)
            result = self._hollow(func(*probe, **options))
        had_cells = any(self._cell_axis(t) is not None for t in tensors_in(args) if self.varies(t))
        for tensor in tensors_in(result):
            self.admit([tensor])
            axis = self._cell_axis(tensor)
            if (axis is None and had_cells) or axis in _strided_axes(func, args):
                raise UnfusableError(MIXES_CELLS)
        return result

    def same(self, traced: Any, found: Any) -> bool:
        """Whether two descriptions agree. A constant may have a cell axis if it is even on it."""
        if isinstance(traced, list) and isinstance(found, list):
            return len(traced) == len(found) and all(map(self.same, traced, found))
        if not (isinstance(traced, Tensor) and isinstance(found, Tensor)):
            return repr(traced) == repr(found)  # unlike ==, true of NaN
        axis = _grown_axis(traced.shape, found.shape, self._cells)
        return _equal(traced if axis is None else traced.narrow(axis, 0, 1), found)

    def _probe(self, traced: Any, found: Any) -> Any:
        """Arguments on a few cells, which are enough to learn the shape of a result."""
        if isinstance(traced, list):
            return list(map(self._probe, traced, found))
        if not isinstance(found, Tensor):
            return found
        shape = (self._layouts[traced.number] if isinstance(traced, Variable) else traced).shape
        axis = _grown_axis(shape, found.shape, self._cells)
        return found if axis is None else found.new_zeros(_grown(shape, axis, _PROBED_CELLS))

    def _hollow(self, probed: Tensor) -> Tensor:
        """The next variable at its true size, on memory that is never touched."""
        shape, strides, _ = self._layouts[self.count]
        if (axis := _grown_axis(shape, probed.shape, _PROBED_CELLS)) is None:
            return probed
        span = strides[axis] * shape[axis]
        steps = [step * self._cells // TRACED_CELLS if step >= span else step for step in strides]
        return probed.new_empty_strided(_grown(shape, axis, self._cells), steps)

    def _cell_axis(self, tensor: Tensor) -> int | None:
        number = self.variables[tensor].number
        if number >= len(self._layouts):
            raise UnfusableError(_DEPENDS_ON_COUNT)
        axis = _grown_axis(self._layouts[number].shape, tensor.shape, self._cells)
        if axis is not None and axis not in self._layouts[number].cell_axes:
            raise UnfusableError(MIXES_CELLS)
        return axis


def _grown(shape: torch.Size, axis: int, cells: int) -> tuple[int, ...]:
    return (*shape[:axis], shape[axis] // TRACED_CELLS * cells, *shape[axis + 1 :])


def _grown_axis(traced: torch.Size, found: torch.Size, cells: int) -> int | None:
    """The one axis that has grown in step with the cells, or None if the shapes are equal."""
    if traced == found:
        return None
    for axis, size in enumerate(traced):
        if size and size % TRACED_CELLS == 0 and found == _grown(traced, axis, cells):
            return axis
    raise UnfusableError(_DEPENDS_ON_COUNT)


def _strided_axes(func: Any, args: Any) -> list[int]:
    """The axes that an operation walks in steps, which on two cells can lead back to the start."""
    match func.overloadpacket.__name__, args:
        case "roll", (tensor, _, [*axes]) if axes:
            return [axis % tensor.ndim for axis in axes]
        case "roll", (tensor, *_):
            return list(range(tensor.ndim))
        case "slice", (tensor, axis, _, _, step) if step != 1:
            return [axis % tensor.ndim]
    return []


def _equal(a: Tensor, b: Tensor) -> bool:
    return a.dtype == b.dtype and bool(((a == b) | ((a != a) & (b != b))).all())


def tensors_in(value: object) -> Iterator[Tensor]:
    """The tensors in a value, or in its nested lists."""
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for part in value:
            yield from tensors_in(part)
