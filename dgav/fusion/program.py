"""What one cell computes, as a graph of scalar operations, and its reverse-mode derivative."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ZERO, ONE = 0, 1
CHOICES = ("less", "at_most", "equal")  # compare two values, and give the third or the fourth
_INLINE_ENTRIES = 72  # smaller matrices are written out, so that their zeros cost nothing
# One that meets every line of a quadrilateral must be smaller, or compiling takes minutes.
_FEW_USES, _INLINE_OFTEN = 12, 36


class Node(NamedTuple):
    """One operation. `matvec` and `exchange` give several values, which `item` picks from."""

    operation: str
    arguments: tuple[int, ...] = ()
    detail: tuple[int, ...] = ()


class Program:
    """Nodes in the order of their making, each once.

    Numbers live in `constants`, not in the nodes, so that a change of parameter needs no new
    machine code.
    """

    def __init__(self) -> None:
        self.nodes = [Node("zero"), Node("one")]
        self.constants: list[float] = []
        self.partner: int | None = None  # the input by which cells exchange values
        self.faces = 1
        self._known: dict[Node, int] = {}
        self._numbers = {0.0: ZERO, 1.0: ONE}
        self._matrices: dict[bytes, int] = {}

    def saved(self) -> list[Any]:
        """Plain data from which `restored` makes the same program."""
        matrices = [(matrix.hex(), start) for matrix, start in self._matrices.items()]
        numbers = list(self._numbers.items())
        return [self.nodes, self.constants, self.partner, self.faces, numbers, matrices]

    @staticmethod
    def restored(data: Sequence[Any]) -> "Program":
        """The program that was `saved`, even if its tuples have become lists."""
        program = Program()
        nodes, program.constants, program.partner, program.faces, numbers, matrices = data
        program.nodes = [Node(name, tuple(first), tuple(second)) for name, first, second in nodes]
        program._known = {node: index for index, node in enumerate(program.nodes) if index > ONE}
        program._numbers = dict(numbers)
        program._matrices = {bytes.fromhex(matrix): start for matrix, start in matrices}
        return program

    def add(self, operation: str, *arguments: int, detail: tuple[int, ...] = ()) -> int:
        """Return the node for an operation, made only if no equal or simpler one exists."""
        match operation, arguments:
            case ("mul", (0, _) | (_, 0)) | ("neg", (0,)):
                return ZERO
            case ("mul", (1, a) | (a, 1)) | ("add", (0, a) | (a, 0)) | ("sub", (a, 0)):
                return a
            case "single", (0 | 1 as a,):
                return a
            case "max" | "min", (a, b) if a == b:
                return a
            case "div", (a, b):  # divisors recur, and a product is much cheaper
                return self.add("mul", a, self.add("reciprocal", b))
            case "where", (condition, a, b):
                test = self.nodes[condition]
                if test.operation in CHOICES and test.arguments[2:] == (ONE, ZERO):
                    return self.add(test.operation, *test.arguments[:2], a, b)
                return self.add("less", ZERO, condition, a, b)
        node = Node(operation, arguments, detail)
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def number(self, value: float) -> int:
        """Return the node of a constant."""
        if value not in self._numbers:
            self._numbers[value] = self.add("constant", detail=(len(self.constants),))
            self.constants.append(float(value))
        return self._numbers[value]

    def product(self, a: int, b: int) -> int:
        """Multiply as torch does: zero times NaN is NaN, where `add` would make it zero."""
        # This makes a second zero, which no rule of `add` knows.
        return self.add("mul", *(self.add("zero") if x == ZERO else x for x in (a, b)))

    def fold(self, operation: str, values: Iterable[int]) -> int:
        """Combine values with a binary operation."""
        return reduce(lambda a, b: self.add(operation, a, b), values)

    def matvec(
        self, matrix: NDArray[np.float64], vector: Sequence[int], uses: int = 1
    ) -> list[int]:
        """Multiply a vector of nodes by a constant matrix, which meets `uses` vectors in all."""
        entries = np.count_nonzero(matrix)
        if len(matrix) == 1 or entries <= (_INLINE_ENTRIES if uses <= _FEW_USES else _INLINE_OFTEN):
            return [
                self.fold(
                    "add",
                    (self.add("mul", self.number(a), x) for a, x in zip(row, vector, strict=True)),
                )
                for row in matrix.tolist()
            ]
        start = self._matrices.setdefault(matrix.T.tobytes(), len(self.constants))
        if start == len(self.constants):
            self.constants += matrix.T.ravel().tolist()
        return self._items(self.add("matvec", *vector, detail=(start, len(matrix))), len(matrix))

    def exchange(self, values: Sequence[int]) -> list[int]:
        """Swap values across faces; the face index runs fastest."""
        return self._items(self.add("exchange", *values), len(values))

    def _items(self, node: int, count: int) -> list[int]:
        return [self.add("item", node, detail=(index,)) for index in range(count)]

    def adjoint(self, seeds: Iterable[tuple[int, int]], sources: Sequence[int]) -> list[int]:
        """Return the gradient at each of `sources`, given pairs of an output and its gradient."""
        varying = set(sources)
        for index, node in enumerate(self.nodes):
            if node.operation != "detach" and not varying.isdisjoint(node.arguments):
                varying.add(index)
        gradients: dict[int, int] = defaultdict(int)
        item_gradients: dict[int, dict[int, int]] = defaultdict(dict)
        for output, seed in seeds:
            gradients[output] = self.add("add", gradients[output], seed)
        for index in sorted(varying, reverse=True):
            node = self.nodes[index]
            if index in item_gradients:
                shares = self._transposed(node, item_gradients[index])
            elif gradients[index] == ZERO or not node.arguments:
                continue
            elif node.operation == "item":
                item_gradients[node.arguments[0]][node.detail[0]] = gradients[index]
                continue
            else:
                shares = self._shares(index, gradients[index])
            for argument, share in zip(node.arguments, shares, strict=True):
                gradients[argument] = self.add("add", gradients[argument], share)
        return [gradients[source] for source in sources]

    def _transposed(self, node: Node, gradients: dict[int, int]) -> list[int]:
        count = len(node.arguments)
        if node.operation == "exchange":
            return self.exchange([gradients.get(i, ZERO) for i in range(count)])
        start, rows = node.detail
        transpose = np.reshape(self.constants[start : start + rows * count], (count, rows))
        shares = [gradients.get(i, ZERO) for i in range(rows)]
        return self.matvec(transpose, shares, _FEW_USES + 1)  # a call here, as it was one there

    def _shares(self, result: int, g: int) -> list[int]:
        """Return what the gradient `g` of one node adds to those of its arguments."""
        operation, arguments, _ = self.nodes[result]
        op, a, b = self.add, arguments[0], arguments[min(1, len(arguments) - 1)]

        def split(test: str, left: int, right: int) -> list[int]:
            return [op(test, left, right, g, ZERO), op(test, left, right, ZERO, g)]

        rules: dict[str, Callable[[], list[int]]] = {
            "add": lambda: [g, g],
            "sub": lambda: [g, op("neg", g)],
            "mul": lambda: [op("mul", g, b), op("mul", g, a)],
            "neg": lambda: [op("neg", g)],
            "reciprocal": lambda: [op("neg", op("mul", op("mul", g, result), result))],
            "abs": lambda: [op("less", ZERO, a, g, op("less", a, ZERO, op("neg", g), ZERO))],
            "sqrt": lambda: [op("div", op("mul", g, self.number(0.5)), result)],
            "exp": lambda: [op("mul", g, result)],
            "log": lambda: [op("div", g, a)],
            "sin": lambda: [op("mul", g, op("cos", a))],
            "cos": lambda: [op("neg", op("mul", g, op("sin", a)))],
            "atan": lambda: [op("div", g, op("add", ONE, op("mul", a, a)))],
            "sigmoid": lambda: [op("mul", op("mul", g, op("sub", ONE, result)), result)],
            "half_power": lambda: [op("mul", op("mul", g, arguments[2]), b), ZERO, ZERO],
            "ceil": lambda: [ZERO],
            "single": lambda: [g],
            "max": lambda: split("less", b, a),
            "min": lambda: split("less", a, b),
            "less": lambda: [ZERO, ZERO, *split("less", a, b)],
            "at_most": lambda: [ZERO, ZERO, *split("at_most", a, b)],
            "equal": lambda: [ZERO, ZERO, *split("equal", a, b)],
        }
        return rules[operation]()
