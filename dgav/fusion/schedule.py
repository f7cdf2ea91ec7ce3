"""The order in which a CPU works through a program.

An exchange needs the neighbours to have arrived, so it cuts the program into phases. Each node is
computed in the first phase that needs it, and waits in a slot if a later one needs it too.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

from dgav.fusion.conditions import Condition, Conditions
from dgav.fusion.interleaving import interleaved
from dgav.fusion.program import Program

FREE = ("zero", "one", "constant", "uniform", "load")  # no dearer to fetch again than to keep

Vertex = TypeVar("Vertex", bound=Hashable)


class Store(NamedTuple):
    """Put a value in a row of an output, or in a slot if `pointer` is None."""

    value: int
    pointer: int | None
    row: int


class Branch(NamedTuple):
    """Work that a block skips if none of its cells meets the condition."""

    condition: Condition
    body: "list[Step]"


Step = int | Store | Branch


class Schedule:
    """`phases` lists the steps of each. An `item` is no step, but comes with its array."""

    def __init__(self, program: Program, inputs: int, outputs: Sequence[Sequence[int]]) -> None:
        self.nodes = program.nodes
        self.conditions = Conditions(self.nodes, (node for rows in outputs for node in rows))
        self.slot: dict[int, int] = {}
        self.slot_count = 0
        self.phase_of: dict[int, int] = {}
        self.phases: list[list[Step]] = []
        self._needs: dict[int | Store, list[int]] = {}
        for phase, stores in enumerate(self._stores(inputs, outputs)):
            work: list[int | Store] = _depth_first(stores, self._new_needs)
            self.phase_of |= {step: phase for step in work if isinstance(step, int)}
            for value in (value for step in work for value in self.values(step)):
                if self.phase_of.get(self.maker(value), phase) < phase:
                    self._reserve(value, 1)
            self.phases.append(self._nested(work, 0))

    def maker(self, value: int) -> int:
        """The step that computes a value."""
        node = self.nodes[value]
        return node.arguments[0] if node.operation == "item" else value

    def values(self, step: int | Store) -> list[int]:
        """What a step reads in its own block, and what says whether it is taken."""
        if isinstance(step, Store):
            return [step.value]
        node = self.nodes[step]
        tested = [value for c in self.conditions.of[step] for value in (c.left, c.right)]
        return [] if node.operation == "exchange" else [*tested, *node.arguments]

    def _stores(self, inputs: int, outputs: Sequence[Sequence[int]]) -> list[list[Store]]:
        live, level = sorted(self.conditions.of), defaultdict[int, int](int)
        for index in live:
            operation, arguments, _ = self.nodes[index]
            level[index] = max((level[a] for a in arguments), default=0) + (operation == "exchange")
        stores: list[list[Store]] = [[] for _ in range(1 + max(level.values()))]
        for index in live:
            operation, arguments, _ = self.nodes[index]
            if operation == "exchange":
                self._reserve(index, len(arguments))
                places = enumerate(arguments, self.slot[index])
                stores[level[index] - 1] += [Store(value, None, row) for row, value in places]
        for pointer, rows in enumerate(outputs, inputs):
            stores[-1] += [Store(value, pointer, row) for row, value in enumerate(rows)]
        return stores

    def _reserve(self, index: int, count: int) -> None:
        if index not in self.slot:
            self.slot[index] = self.slot_count
            self.slot_count += count

    def _new_needs(self, step: int | Store) -> list[int]:
        """The steps that must come before this one in its phase."""
        makers = dict.fromkeys(map(self.maker, self.values(step)))
        self._needs[step] = [
            m for m in makers if m not in self.phase_of and self.nodes[m].operation not in FREE
        ]
        return self._needs[step]

    def _nested(self, work: list[int | Store], depth: int) -> list[Step]:
        """Gather into branches the steps that share their condition number `depth`."""
        condition: dict[int | Store, Condition] = {
            step: self.conditions.of[step][depth]
            for step in work
            if isinstance(step, int) and len(self.conditions.of[step]) > depth
        }
        # A path that leaves a branch may only enter a later one.
        lateness = dict.fromkeys(work, 0)
        for step in reversed(work):
            for need in self._needs[step]:
                if need in lateness:
                    leaves = need in condition and condition[need] != condition.get(step)
                    lateness[need] = max(lateness[need], lateness[step] + leaves)
        unit = {s: (condition[s], lateness[s]) if s in condition else s for s in work}
        members = defaultdict(list)
        for step in work:
            members[unit[step]].append(step)
        order = _depth_first(
            members, lambda u: [unit[n] for s in members[u] for n in self._needs[s] if n in unit]
        )
        steps: list[Step] = []
        for is_branch, run in groupby((members[u] for u in order), lambda m: m[0] in condition):
            if is_branch:
                steps += [Branch(condition[m[0]], self._nested(m, depth + 1)) for m in run]
            else:
                mixed = interleaved([step for (step,) in run], self._needs, self._operation)
                steps += mixed
        return steps

    def _operation(self, step: int | Store) -> str:
        return "store" if isinstance(step, Store) else self.nodes[step].operation


def _depth_first(
    roots: Iterable[Vertex], needs: Callable[[Vertex], Sequence[Vertex]]
) -> list[Vertex]:
    """Each vertex after those that it needs, and as soon as it can be: that spares registers."""
    order, seen = [], set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        vertex, ready = stack.pop()
        if ready:
            order.append(vertex)
        elif vertex not in seen:
            seen.add(vertex)
            stack.append((vertex, True))
            stack += [(need, False) for need in reversed(needs(vertex)) if need not in seen]
    return order
