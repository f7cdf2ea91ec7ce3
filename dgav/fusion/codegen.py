"""Write a `Program` as C++ in which each scalar is a SIMD vector of neighbouring cells.

Each phase of its `Schedule` is a function of one such block.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from pathlib import Path

from dgav.fusion.conditions import cost
from dgav.fusion.program import ZERO, Program
from dgav.fusion.schedule import Branch, Schedule, Step, Store

_WORTH_MOVING = 50  # operations for each value that a cell takes along into another block
_TESTS = {"less": "<", "at_most": "<=", "equal": "=="}
_FREE = {
    "zero": "V{{}}",
    "one": "splat(1)",
    "constant": "splat(c[{0}])",
    "uniform": "splat(*p{0}.first)",
    "load": "load(p{0}.first + {1} * cells, p{0}.ahead)",
}
EXPRESSIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "neg": "-{0}",
    "detach": "{0}",
    "reciprocal": "splat(1) / {0}",
    "half_power": "{0} * {1}",
    "sigmoid": "splat(1) / (splat(1) + vexp(-{0}))",
    **{name: f"{{0}} {sign} {{1}} ? {{2}} : {{3}}" for name, sign in _TESTS.items()},
    **{name: f"v{name}({{0}})" for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "atan")},
    "ceil": "vceil({0})",
    "single": "vsingle({0})",
}


def generate(
    program: Program, inputs: int, outputs: Sequence[Sequence[int]], scalar_type: str
) -> str:
    """Return the source of `run`, whose pointers are those of the inputs and then the outputs."""
    schedule, lines = Schedule(program, inputs, outputs), []
    pointers = [f"const Place p{i} = places[{i}];" for i in range(inputs + len(outputs))]
    for phase, steps in enumerate(schedule.phases):
        body = _Writer(program, schedule, phase).statements(steps, set(), set())
        lines += [f"PHASE(phase{phase}) {{", *pointers, *body, "}"]
    uniform = {node.detail[0] for node in program.nodes if node.operation == "uniform"}
    has_cells = ", ".join(str(int(i >= inputs or i not in uniform)) for i in range(len(pointers)))
    names = ", ".join(f"phase{index}" for index in range(len(schedule.phases)))
    return "\n".join(
        [
            f"typedef {scalar_type} T;",
            f"constexpr long SLOTS = {schedule.slot_count}, FACES = {program.faces};",
            f"constexpr bool HAS_CELLS[] = {{{has_cells}}};",
            Path(__file__).with_name("runtime.hpp").read_text(),
            *lines,
            f"static decltype(&phase0) const PHASES[] = {{{names}}};",
            f"constexpr long LAST = {len(schedule.phases) - 1}, TENSORS = {len(pointers)};",
            *_packing(schedule, len(pointers)),
            *(Path(__file__).with_name(f"{name}.hpp").read_text() for name in ("packing", "sweep")),
        ]
    )


def _packing(schedule: Schedule, tensors: int) -> list[str]:
    """The tables of packing.hpp."""
    steps, nodes = list(_flat(schedule.phases[-1])), schedule.nodes
    values = {value for step in steps for value in schedule.values(step)}
    reads = sorted(nodes[value].detail for value in values if nodes[value].operation == "load")
    writes = [(s.pointer or 0, s.row) for s in steps if isinstance(s, Store)]
    work = sum(cost(nodes[step]) for step in steps if isinstance(step, int))
    packs = work > _WORTH_MOVING * (len(reads) + len(writes) + schedule.slot_count)
    heights = [0] * tensors
    for tensor, row in [*reads, *writes] if packs else []:
        heights[tensor] = max(heights[tensor], row + 1)

    def table(rows: Sequence[tuple[int, ...]]) -> str:
        return "".join(f"{{{tensor}, {row}}}, " for tensor, row in rows if packs) + "{-1, 0}"

    return [
        f"constexpr bool PACKS = {int(packs)};",
        f"constexpr TensorRow READS[] = {{{table(reads)}}}, WRITES[] = {{{table(writes)}}};",
        f"constexpr long FIRST_ROW[] = {{{', '.join(map(str, accumulate(heights, initial=0)))}}};",
    ]


class _Writer:
    """The statements that take one block of cells through a phase."""

    def __init__(self, program: Program, schedule: Schedule, phase: int) -> None:
        self.nodes, self.faces, self.constants = program.nodes, program.faces, program.constants
        self._schedule, self._phase = schedule, phase
        self._items = defaultdict(list)
        for index in sorted(schedule.conditions.of):
            if self.nodes[index].operation == "item":
                self._items[schedule.maker(index)].append(index)
        self._readers = Counter(self._read(schedule.phases[phase]))

    def statements(self, steps: list[Step], loaded: set[int], declared: set[int]) -> Iterator[str]:
        """`loaded` are the inputs that have a name, and `declared` the values that outlive this."""
        for step in steps:
            if isinstance(step, Branch):
                yield from self._branch(step, loaded, declared)
            elif isinstance(step, Store):
                yield from self._load([step.value], loaded)
                value, row = self._value(step.value), step.row
                if step.pointer is None:
                    yield f"slots[{row}] = {value};"
                else:
                    place = f"p{step.pointer}"
                    yield f"store({place}.first + {row} * cells, {place}.ahead, {value});"
            else:
                yield from self._computation(step, loaded, declared)

    def _branch(self, branch: Branch, loaded: set[int], declared: set[int]) -> Iterator[str]:
        (test, left, right, outcome), body = branch
        made = [v for step in _flat(body) if isinstance(step, int) for v in self._made(step)]
        inside = Counter(self._read(body))
        kept = [v for v in made if self._readers[v] > inside[v] or v in self._schedule.slot]
        new = [value for value in kept if value not in declared]
        yield from self._load([left, right], loaded)
        yield from (f"V v{value};" for value in new)
        comparison = f"{self._value(left)} {_TESTS[test]} {self._value(right)}"
        yield f"if (any({'' if outcome else '~'}({comparison}))) {{"
        yield from self.statements(body, set(loaded), declared | set(new))
        yield "} else {"
        within, skipped = set(made), set(loaded)
        for value in kept:
            source = value
            while source in within:
                source = self._schedule.conditions.otherwise.get((source, branch.condition), ZERO)
            yield from self._load([source], skipped)
            yield f"v{value} = {self._value(source)};"
        yield "}"
        yield from self._keep(new)

    def _computation(self, step: int, loaded: set[int], declared: set[int]) -> Iterator[str]:
        operation, arguments, detail = self.nodes[step]
        if operation == "exchange":
            where = f"{self._schedule.slot[step]}, blocks, sources"
            yield f"V v{step}[{len(arguments)}];"
            yield f"gather<{len(arguments) // self.faces}>(v{step}, {where});"
        else:
            yield from self._load(arguments, loaded)
        if operation == "matvec":
            yield f"V v{step}[{detail[1]}];\n{{ V x[{len(arguments)}];"
            yield from (f"x[{i}] = {self._value(value)};" for i, value in enumerate(arguments))
            yield f"matvec<{detail[1]}, {len(arguments)}>(v{step}, c + {detail[0]}, x); }}"
        for value in self._made(step):
            kind = "" if value in declared else "const V " if value == step else "const V& "
            yield f"{kind}v{value} = {self._expression(value)};"
        yield from self._keep([value for value in self._made(step) if value not in declared])

    def _expression(self, value: int) -> str:
        operation, arguments, detail = self.nodes[value]
        if operation == "item":
            return f"v{arguments[0]}[{detail[0]}]"
        values = list(map(self._value, arguments))
        if operation in ("max", "min"):
            return self._extreme(operation, arguments, values)
        return EXPRESSIONS[operation].format(*values)

    def _extreme(self, name: str, arguments: Sequence[int], values: Sequence[str]) -> str:
        """A maximum or minimum that keeps a NaN, which is cheaper against a known number."""
        for index, bound, other in zip(arguments, values, reversed(values), strict=True):
            operation, _, detail = self.nodes[index]
            is_number = operation == "constant" and not math.isnan(self.constants[detail[0]])
            if is_number or operation in ("zero", "one"):
                return f"bounded_{name}({bound}, {other})"
        return f"v{name}({values[0]}, {values[1]})"

    def _made(self, step: int) -> list[int]:
        return self._items.get(step, [step])

    def _read(self, steps: list[Step]) -> Iterator[int]:
        return (value for step in _flat(steps) for value in self._schedule.values(step))

    def _keep(self, values: list[int]) -> Iterator[str]:
        slot = self._schedule.slot
        return (f"slots[{slot[value]}] = v{value};" for value in values if value in slot)

    def _load(self, values: Sequence[int], loaded: set[int]) -> Iterator[str]:
        """Load each input where it is first needed."""
        for value in values:
            operation, _, detail = self.nodes[value]
            if operation == "load" and value not in loaded:
                loaded.add(value)
                yield f"const V v{value} = {_FREE[operation].format(*detail)};"

    def _value(self, value: int) -> str:
        (operation, _, detail), schedule = self.nodes[value], self._schedule
        if operation == "load" or schedule.phase_of.get(schedule.maker(value)) == self._phase:
            return f"v{value}"
        if operation in _FREE:
            return _FREE[operation].format(*detail)
        return f"slots[{schedule.slot[value]}]"


def _flat(steps: list[Step]) -> Iterator[int | Store]:
    for step in steps:
        if isinstance(step, Branch):
            yield from _flat(step.body)
        else:
            yield step
