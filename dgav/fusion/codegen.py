"""Write a `Program` as C++ in which each scalar is a SIMD vector of neighbouring cells.

An exchange needs the neighbours to have arrived, so it cuts the program into phases, each a
function of one block of cells. Values that outlive their phase wait in the block's slots.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from dgav.fusion.program import Program

# These cost no more to fetch again than to keep.
_FREE = {
    "zero": "V{{}}",
    "one": "splat(1)",
    "constant": "splat(c[{0}])",
    "uniform": "splat(*p{0})",
    "load": "load(p{0} + {1} * cells + first)",
}
_EXPRESSIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "neg": "-{0}",
    "detach": "{0}",
    "reciprocal": "splat(1) / {0}",
    "half_power": "{0} * {1}",
    "sigmoid": "splat(1) / (splat(1) + vexp(-{0}))",
    "less": "{0} < {1} ? {2} : {3}",
    "at_most": "{0} <= {1} ? {2} : {3}",
    "equal": "{0} == {1} ? {2} : {3}",
    **{name: f"v{name}({{0}})" for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "atan")},
    "single": "vsingle({0})",
}


def generate(
    program: Program, inputs: int, outputs: Sequence[Sequence[int]], scalar_type: str
) -> str:
    """Return the source of `run`, whose pointers are those of the inputs and then the outputs."""
    phases = _Phases(program, inputs, outputs)
    bodies = [phases.source(index) for index in range(len(phases.bodies))]
    names = ", ".join(f"phase{index}" for index in range(len(bodies)))
    return "\n".join(
        [
            f"typedef {scalar_type} T;",
            f"constexpr long SLOTS = {phases.slot_count}, FACES = {program.faces};",
            Path(__file__).with_name("runtime.hpp").read_text(),
            *bodies,
            f"static decltype(&phase0) const PHASES[] = {{{names}}};",
            Path(__file__).with_name("sweep.hpp").read_text(),
        ]
    )


class _Phases:
    """Computes each node in the first phase that needs it, depth first to spare registers."""

    def __init__(self, program: Program, inputs: int, outputs: Sequence[Sequence[int]]) -> None:
        self.nodes, self.faces = program.nodes, program.faces
        self.constants = program.constants
        self.pointers = inputs + len(outputs)
        self.slot_count = 0
        self.slot: dict[int, int] = {}
        self.phase_of: dict[int, int] = {}
        level: list[int] = []
        for node in self.nodes:
            deepest = max((level[argument] for argument in node.arguments), default=0)
            level.append(deepest + (node.operation == "exchange"))
        live = {node for rows in outputs for node in rows}
        for index in range(len(self.nodes) - 1, -1, -1):
            if index in live:
                live.update(self.nodes[index].arguments)
        count = 1 + max(level[index] for index in live)
        # Each phase is a list of nodes to compute and of statements that store them.
        self.bodies: list[list[int | tuple[str, int]]] = [[] for _ in range(count)]
        stores: list[list[tuple[str, int]]] = [[] for _ in range(count)]
        for index in sorted(live):
            if self.nodes[index].operation == "exchange":
                arguments = self.nodes[index].arguments
                self._reserve(index, len(arguments))
                for offset, value in enumerate(arguments, self.slot[index]):
                    stores[level[index] - 1].append((f"slots[{offset}] = {{}};", value))
        for pointer, rows in enumerate(outputs, inputs):
            for row, value in enumerate(rows):
                stores[-1].append((f"store(p{pointer} + {row} * cells + first, {{}});", value))
        for phase, statements in enumerate(stores):
            for statement in statements:
                self._schedule(statement[1], phase)
                self.bodies[phase].append(statement)

    def _reserve(self, index: int, count: int) -> None:
        if index not in self.slot:
            self.slot[index] = self.slot_count
            self.slot_count += count

    def _schedule(self, root: int, phase: int) -> None:
        stack = [(root, False)]
        while stack:
            index, ready = stack.pop()
            operation, arguments, _ = self.nodes[index]
            if ready:
                self.bodies[phase].append(index)
            elif operation in _FREE:
                continue
            elif operation == "item" and self.phase_of.get(arguments[0], phase) < phase:
                # An array lives only as long as its phase, so that phase keeps the item.
                if index not in self.phase_of:
                    self.phase_of[index] = self.phase_of[arguments[0]]
                    self.bodies[self.phase_of[index]].append(index)
                self._reserve(index, 1)
            elif index not in self.phase_of:
                self.phase_of[index] = phase
                stack.append((index, True))
                if operation != "exchange":
                    stack += [(argument, False) for argument in reversed(arguments)]
            elif self.phase_of[index] < phase:
                self._reserve(index, 1)

    def source(self, phase: int) -> str:
        """Return the function that takes one block of cells through a phase."""
        pointers = [f"T* p{i} = (T*)pointers[{i}];" for i in range(self.pointers)]
        return "\n".join([f"PHASE(phase{phase}) {{", *pointers, *self._statements(phase), "}"])

    def _statements(self, phase: int) -> Iterator[str]:
        fetched: set[int] = set()
        for entry in self.bodies[phase]:
            if isinstance(entry, tuple):
                yield from self._fetch([entry[1]], fetched)
                yield entry[0].format(self._value(entry[1], phase))
                continue
            operation, arguments, detail = self.nodes[entry]
            name = f"v{entry}"
            if operation == "exchange":
                where = f"{self.slot[entry]}, blocks, sources"
                yield f"V {name}[{len(arguments)}];"
                yield f"gather<{len(arguments) // self.faces}>({name}, {where});"
                continue
            yield from self._fetch(arguments, fetched)
            values = [self._value(argument, phase) for argument in arguments]
            if operation == "matvec":
                yield f"V {name}[{detail[1]}];\n{{ V x[{len(values)}];"
                yield from (f"x[{column}] = {value};" for column, value in enumerate(values))
                yield f"matvec<{detail[1]}, {len(values)}>({name}, c + {detail[0]}, x); }}"
            elif operation == "item":
                yield f"const V& {name} = {values[0]}[{detail[0]}];"
            elif operation in ("max", "min"):
                yield f"const V {name} = {self._extreme(operation, arguments, values)};"
            else:
                yield f"const V {name} = {_EXPRESSIONS[operation].format(*values)};"
            if entry in self.slot:
                yield f"slots[{self.slot[entry]}] = {name};"

    def _extreme(self, name: str, arguments: Sequence[int], values: Sequence[str]) -> str:
        """A maximum or minimum that keeps a NaN, which is cheaper against a known number."""
        for index, bound, other in zip(arguments, values, reversed(values), strict=True):
            operation, _, detail = self.nodes[index]
            is_number = operation == "constant" and not math.isnan(self.constants[detail[0]])
            if is_number or operation in ("zero", "one"):
                return f"bounded_{name}({bound}, {other})"
        return f"v{name}({values[0]}, {values[1]})"

    def _fetch(self, indices: Sequence[int], fetched: set[int]) -> Iterator[str]:
        """Load each input where it is first needed."""
        for index in indices:
            operation, _, detail = self.nodes[index]
            if operation == "load" and index not in fetched:
                fetched.add(index)
                yield f"const V v{index} = {_FREE[operation].format(*detail)};"

    def _value(self, index: int, phase: int) -> str:
        operation, _, detail = self.nodes[index]
        if operation == "load" or self.phase_of.get(index) == phase:
            return f"v{index}"
        return (
            _FREE[operation].format(*detail) if operation in _FREE else f"slots[{self.slot[index]}]"
        )
