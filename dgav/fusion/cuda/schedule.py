"""Share a phase out among the several threads of a cell.

A block has 32 cells and one or more warps. Each warp computes another part of the graph for all of
those cells, so none diverges. They work in rounds with a barrier between, and pass values on
through slots in shared memory. A task, which is one warp's part of a round, is short enough for
its values to stay in registers.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from typing import NamedTuple

from dgav.fusion.cuda.phases import LEAVES
from dgav.fusion.program import Node

MOST_WARPS = 8
_VALUES_A_THREAD = 48  # alive at once
_LARGEST_UNIT, _LARGEST_TASK = 32, 240  # in nodes, and in registers that may be taken at once
_TIMES, _BARRIER = (25, 60, 150, 500), 30  # of a task, and of the wait after it, in operations
_AHEAD = 300  # how many nodes a warp may look past the first that is not done
_COSTS = {"item": 0, **dict.fromkeys(("reciprocal", "sqrt"), 8)} | dict.fromkeys(
    ("exp", "log", "sin", "cos", "atan", "sigmoid"), 20
)

Task = list[int]


class Schedule(NamedTuple):
    """Each round has a task for some of the warps."""

    warps: int
    rounds: list[list[Task]]
    slots: dict[int, int]  # of the nodes that another task or a matrix reads


def schedule(nodes: Sequence[Node]) -> Schedule:
    """The more values a cell has alive at once, the more threads it gets."""
    whole = [index for index, node in enumerate(nodes) if node.operation not in LEAVES]
    has_matrix = any(node.operation == "matvec" for node in nodes)
    is_long = _size(nodes, whole) > 2 * _LARGEST_TASK
    needed = max(_most_alive(nodes) / _VALUES_A_THREAD, 1 + (has_matrix or is_long))
    if needed <= 1:
        return Schedule(1, [[whole]], {})
    warps = min(MOST_WARPS, 2 ** math.ceil(math.log2(needed)))
    rounds = list(_Rounds(nodes, warps))
    return Schedule(warps, rounds, _slots(nodes, rounds))


def _most_alive(nodes: Sequence[Node]) -> int:
    last_use = {argument: index for index, node in enumerate(nodes) for argument in node.arguments}
    change = [0] * len(nodes)
    for value, end in last_use.items():
        if nodes[value].operation not in ("zero", "one", "constant"):
            change[value] += 1
            change[end] -= 1
    return max(accumulate(change))


def _cost(node: Node) -> int:
    if node.operation == "matvec":
        return len(node.arguments) * node.detail[2]
    return _COSTS.get(node.operation, 1)


def _size(nodes: Sequence[Node], unit: list[int]) -> int:
    """The compiler starts loads early and works addresses out early, and they take two each."""
    touched = {*unit, *(argument for index in unit for argument in nodes[index].arguments)}
    return sum(3 if nodes[index].operation in ("load", "store") else 1 for index in touched)


def _units(nodes: Sequence[Node]) -> dict[int, list[int]]:
    """Expressions that stay together, and products with their items, each by its place in order."""
    uses = Counter(argument for node in nodes for argument in set(node.arguments))
    units: dict[int, list[int]] = {}
    for index, (operation, arguments, _) in enumerate(nodes):
        if operation == "item":
            units[arguments[0]].append(index)
        elif operation not in LEAVES:
            unit: list[int] = []
            for argument in arguments if operation != "matvec" else ():
                is_own = argument in units and uses[argument] == 1
                if is_own and len(unit) + len(units[argument]) < _LARGEST_UNIT:
                    unit += units.pop(argument)
            units[index] = [*unit, index]
    return units


class _Rounds:
    """Makes each round in a few ways, and keeps the one in which the warps idle least."""

    def __init__(self, nodes: Sequence[Node], warps: int) -> None:
        self._units, self._warps = _units(nodes), warps
        self._costs = {key: sum(_cost(nodes[i]) for i in unit) for key, unit in self._units.items()}
        self._sizes = {key: _size(nodes, unit) for key, unit in self._units.items()}
        self._readers: dict[int, list[int]] = defaultdict(list)
        self._missing: dict[int, int] = {}  # how many units each still waits for
        owner = {index: key for key, unit in self._units.items() for index in unit}
        for key, unit in self._units.items():
            sources = {owner.get(a, key) for index in unit for a in nodes[index].arguments} - {key}
            self._missing[key] = len(sources)
            for source in sources:
                self._readers[source].append(key)

    def __iter__(self) -> Iterator[list[Task]]:
        ready = {key for key, missing in self._missing.items() if not missing}
        while ready:
            horizon = min(ready) + _AHEAD * self._warps
            seeds = sorted(key for key in ready if key < horizon)
            tasks = max((self._round(seeds, horizon, time) for time in _TIMES), key=self._pace)
            done = [key for task in tasks for key in task]
            for key in done:
                for reader in self._readers[key]:
                    self._missing[reader] -= 1
                    if not self._missing[reader]:
                        ready.add(reader)
            ready.difference_update(done)
            yield [[index for key in task for index in self._units[key]] for task in tasks]

    def _pace(self, tasks: list[list[int]]) -> float:
        times = [sum(map(self._costs.__getitem__, task)) for task in tasks]
        return sum(times) / (max(times) + _BARRIER)

    def _round(self, seeds: list[int], horizon: int, time: int) -> list[list[int]]:
        """A task takes the next unit that is ready, and then whatever that makes ready."""
        tasks, waiting = list[list[int]](), seeds[::-1]
        while waiting and len(tasks) < self._warps:
            task, following, served = list[int](), list[int](), Counter[int]()
            cost = size = 0
            while (following or waiting) and cost < time and size < _LARGEST_TASK:
                key = heapq.heappop(following) if following else waiting.pop()
                if task and cost + self._costs[key] > 1.5 * time:
                    waiting += [key] * (not self._missing[key])
                    break
                task.append(key)
                cost, size = cost + self._costs[key], size + self._sizes[key]
                for reader in self._readers[key]:
                    served[reader] += 1
                    if served[reader] == self._missing[reader] and reader < horizon:
                        heapq.heappush(following, reader)
            tasks.append(task)
        return tasks


def _slots(nodes: Sequence[Node], rounds: list[list[Task]]) -> dict[int, int]:
    """A slot is free again after the round of its last reader."""
    last_round = {}
    for number, tasks in enumerate(rounds):
        for task in tasks:
            own = set(task)
            for operation, arguments, _ in map(nodes.__getitem__, task):
                for argument in arguments:
                    is_elsewhere = argument not in own and nodes[argument].operation not in LEAVES
                    if is_elsewhere or operation == "matvec":
                        last_round[argument] = number
    slots, free, fresh = dict[int, int](), list[int](), count()
    freed: dict[int, list[int]] = defaultdict(list)
    for number, tasks in enumerate(rounds):
        # The lowest slots are the fastest, and go to the values that leave soonest.
        made = [index for task in tasks for index in task if index in last_round]
        for index in sorted(made, key=last_round.__getitem__):
            slots[index] = heapq.heappop(free) if free else next(fresh)
            freed[last_round[index]].append(slots[index])
        for slot in freed[number]:
            heapq.heappush(free, slot)
    return slots
