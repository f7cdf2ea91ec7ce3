"""Record a cell-wise torch function as a `Program`.

The function runs once on two cells. Each tensor is shadowed by an array of the same shape that
holds the first cell's nodes, and `ELSEWHERE` for the second cell. So an operation that only moves
data is traced by applying it to the shadows, and one that mixes cells gives itself away.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from dgav.fusion.program import ELSEWHERE, ONE, ZERO, Program

Nodes = NDArray[np.int64]

_MOVES = {
    *("view", "_unsafe_view", "expand", "permute", "transpose", "t", "squeeze", "unsqueeze"),
    *("select", "slice", "split", "split_with_sizes", "unbind", "index", "index_select"),
    *("cat", "stack", "flip", "roll", "repeat", "diagonal", "clone", "alias"),
}
_LIKE = {"zeros_like", "ones_like", "full_like", "new_zeros", "new_ones", "new_full"}
_PRIMITIVES = {
    **{name: name for name in ("add", "sub", "mul", "div", "neg", "reciprocal", "abs", "sqrt")},
    **{name: name for name in ("exp", "log", "sin", "cos", "atan", "where", "detach")},
    "maximum": "max",
    "clamp_min": "max",
    "minimum": "min",
    "clamp_max": "min",
    "bitwise_and": "mul",
    "bitwise_or": "max",
}
_REDUCTIONS = {
    "sum": "add",
    "mean": "add",
    "amax": "max",
    "amin": "min",
    "all": "mul",
    "any": "max",
}


class UnfusableError(Exception):
    """A function cannot become a fused kernel; it still runs eagerly."""


def trace(
    function: Callable[..., Sequence[Tensor]], examples: Sequence[Tensor]
) -> tuple[Program, list[Nodes], list[Nodes]]:
    """Return the program, and the nodes of its inputs and outputs without their cell axis."""
    tracer = _Tracer()
    with torch.inference_mode(False), torch.no_grad():
        arguments = [tracer.argument(index, example) for index, example in enumerate(examples)]
        with tracer:
            results = function(*arguments)
    if any(result.shape[-1:] != (2,) or not result.is_floating_point() for result in results):
        raise UnfusableError("its results must be real tensors with the cells on the last axis")
    outputs = [tracer.nodes(result)[..., 0] for result in results]
    if any((nodes == ELSEWHERE).any() for nodes in outputs):
        raise UnfusableError("it combines values from different cells")
    inputs = [tracer.nodes(a)[..., 0] if a.ndim else tracer.nodes(a) for a in arguments]
    return tracer.program, inputs, outputs


class _Tracer(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.program = Program()
        # Holding each tensor keeps its id from being used again.
        self._shadows: dict[int, tuple[Tensor, Nodes]] = {}
        self._elementwise = _elementwise_rules(self.program)

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # spares importing dynamo, which takes longer than tracing

    def argument(self, index: int, example: Tensor) -> Tensor:
        if example.ndim == 0:
            tensor, nodes = example.clone(), np.array(self.program.add("uniform", detail=(index,)))
        else:
            tensor = example.new_zeros((*example.shape[:-1], 2))
            rows = range(tensor.numel() // 2)
            nodes = _paired([self.program.add("load", detail=(index, row)) for row in rows])
        self._shadows[id(tensor)] = tensor, nodes.reshape(tensor.shape)
        return tensor

    def nodes(self, value: Tensor | float) -> Nodes:
        if self._traced(value):
            return self._shadows[id(value)][1]
        return _each(self.program.number, _numbers(value))

    def _traced(self, value: object) -> bool:
        if isinstance(value, list | tuple):
            return any(map(self._traced, value))
        return id(value) in self._shadows

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        options = kwargs or {}
        result = func(*args, **options)
        if self._traced(args) and func.overloadpacket.__name__ not in _LIKE:
            nodes = self._record(func, args, options, result)
            pairs = (
                [(result, nodes)] if torch.is_tensor(result) else zip(result, nodes, strict=True)
            )
            for tensor, shadow in pairs:
                self._shadows[id(tensor)] = tensor, np.asarray(shadow).reshape(tensor.shape)
        return result

    def _record(self, func: Any, args: Any, options: dict[str, Any], result: Any) -> Any:
        name, first, rest = func.overloadpacket.__name__, args[0], args[1:]
        if name == "index_select" and self._traced(rest):
            return self._exchange(first, self.nodes(args[2]))
        if name in _MOVES and not self._traced(rest):
            if torch.is_tensor(first):
                return func(torch.tensor(self.nodes(first)).contiguous(), *rest, **options)
            return func([torch.tensor(self.nodes(part)) for part in first], *rest, **options)
        if name == "_to_copy" and result.is_floating_point():
            return self.nodes(first)
        if name in ("mm", "bmm") and self._traced(first) != self._traced(rest):
            return self._product(*args)
        if name in _REDUCTIONS and rest:
            return self._reduction(name, self.nodes(first), np.atleast_1d(rest[0]).tolist())
        if name == "pow" and not torch.is_tensor(rest[0]):
            return _each(partial(_power, self.program, rest[0]), self.nodes(first))
        if name in self._elementwise and not options:
            if name == "clamp":
                args = (first, -math.inf if rest[0] is None else rest[0], *rest[1:])
            return _each(self._elementwise[name], *map(self.nodes, args))
        raise UnfusableError(f"it uses {func}")

    def _exchange(self, values: Tensor, partner: Nodes) -> Nodes:
        program = self.program
        program.partner, program.faces = program.nodes[partner[0]].detail[0], len(partner) // 2
        return _paired(program.exchange(self.nodes(values).reshape(-1, 2)[:, 0].tolist()))

    def _product(self, left: Tensor, right: Tensor) -> Nodes:
        flipped = self._traced(left)
        if flipped:
            matrices, vectors = _numbers(right).swapaxes(-1, -2), self.nodes(left)
        else:
            matrices, vectors = _numbers(left), self.nodes(right).swapaxes(-1, -2)
        if left.ndim == 2:
            matrices, vectors = matrices[None], vectors[None]
        products = np.array(
            [
                [self.program.matvec(matrix, vector) for vector in batch]
                for matrix, batch in zip(matrices, vectors.tolist(), strict=True)
            ]
        )
        return products if flipped else products.swapaxes(-1, -2)

    def _reduction(self, name: str, nodes: Nodes, axes: list[int]) -> Nodes:
        axes = axes or list(range(nodes.ndim))
        count = math.prod(nodes.shape[axis] for axis in axes)
        rows = np.moveaxis(nodes, axes, range(-len(axes), 0)).reshape(-1, count).tolist()
        factor = self.program.number(1 / count) if name == "mean" else ONE
        folded = [self.program.fold(_REDUCTIONS[name], row) for row in rows]
        return np.array([self.program.add("mul", factor, node) for node in folded])


def _elementwise_rules(program: Program) -> dict[str, Callable[..., int]]:
    """Torch's pointwise operations in terms of the program's. Truth is 1 and falsehood 0."""
    op, number = program.add, program.number

    def clamp(x: int, low: int, high: int | None = None) -> int:
        return op("max", x, low) if high is None else op("min", op("max", x, low), high)

    def sigmoid(x: int) -> int:  # the bound keeps the gradient finite in float32
        return op("reciprocal", op("add", ONE, op("exp", op("min", op("neg", x), number(80)))))

    def equal(a: int, b: int) -> int:
        return op("at_most", op("abs", op("sub", a, b)), ZERO, ONE, ZERO)

    return {
        **{name: partial(op, primitive) for name, primitive in _PRIMITIVES.items()},
        "rsub": lambda a, b: op("sub", b, a),
        "rsqrt": lambda x: op("reciprocal", op("sqrt", x)),
        "log10": lambda x: op("mul", op("log", x), number(1 / math.log(10))),
        "relu": lambda x: op("max", x, ZERO),
        "sign": lambda x: op("less", ZERO, x, ONE, op("less", x, ZERO, number(-1), ZERO)),
        "lt": lambda a, b: op("less", a, b, ONE, ZERO),
        "gt": lambda a, b: op("less", b, a, ONE, ZERO),
        "le": lambda a, b: op("at_most", a, b, ONE, ZERO),
        "ge": lambda a, b: op("at_most", b, a, ONE, ZERO),
        "bitwise_not": lambda x: op("sub", ONE, x),
        "eq": equal,
        "clamp": clamp,
        "sigmoid": sigmoid,
    }


def _power(program: Program, exponent: float, x: int) -> int:
    if exponent < 0:
        return program.add("reciprocal", _power(program, -exponent, x))
    if (2 * exponent) % 1 or exponent > 8:
        raise UnfusableError(f"it raises to the power {exponent}")
    root = program.add("sqrt", x) if exponent % 1 else ONE
    return program.fold("mul", [root, *[x] * int(exponent)])


def _each(function: Callable[..., int], *arrays: NDArray[Any]) -> Nodes:
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=np.int64)


def _numbers(value: Tensor | float) -> NDArray[np.float64]:
    if isinstance(value, Tensor) and value.requires_grad:
        raise UnfusableError("it uses a tensor that needs a gradient and is not an argument")
    return np.array(value.tolist() if isinstance(value, Tensor) else value, dtype=np.float64)


def _paired(nodes: Sequence[int]) -> Nodes:
    return np.array([(node, ELSEWHERE) for node in nodes], dtype=np.int64)
