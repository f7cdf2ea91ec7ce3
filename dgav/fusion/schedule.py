"""A program as a list of loops over tables, which is all that any device has to run.

An exchange needs the neighbours to have arrived, so it cuts the list into phases. Each value is
made in the first phase that needs it. Scalar work between the loops becomes loops too, if only of
one round.

A place is a pair (area, row). The areas are FIXED, WORK and KEPT, and then the kernel's tensors.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dgav.fusion import rolling
from dgav.fusion.conditions import Condition, Demand, demands_of_arguments
from dgav.fusion.program import (
    CHOICES,
    LEAVES,
    NUMBERS,
    ZERO,
    Body,
    Nodes,
    Program,
    choice,
    depth_first,
    pruned,
)

FIXED, WORK, KEPT, TENSORS = range(4)
_UNUSED = -1  # an output that nothing reads
_MOST_GUARDS, _FEWEST_AMENDED = 2, 8


class Task(NamedTuple):
    """A loop, or without a body a gather. A block skips it unless some cell meets each guard.

    A gather's round fetches the partner's entry `entries[round]`. Its `inputs` have a row for each
    entry that the neighbour's may be.
    """

    body: Body | None
    inputs: Nodes  # [rounds, inputs, 2]
    outputs: Nodes  # [rounds, outputs, 2]; they overlap no input, but see `_Order._amend`
    mask: Nodes  # [rounds, 2], or empty. Where it is not above zero, the round's outputs are zero
    entries: Nodes  # [rounds], or empty
    guards: list[tuple[str, bool]]  # a comparison of `CHOICES`, and the outcome that is asked for
    compared: Nodes  # [guards, 2, 2]
    after: int = 0  # the phase of the neighbours that a gather waits for


class Schedule(NamedTuple):
    """FIXED is the same in all cells. WORK lasts for a phase, and KEPT to the kernel's end."""

    phases: list[list[Task]]
    numbers: list[float]  # the first rows of FIXED
    uniforms: list[int]  # the inputs with no axes, which fill its other rows
    work_rows: int
    kept_rows: int


def schedule(program: Program, inputs: int, outputs: Sequence[Sequence[int]]) -> Schedule:
    """The tensors of the outputs follow those of the inputs."""
    stores = [
        (value, (TENSORS + tensor, row))
        for tensor, rows in enumerate(outputs, inputs)
        for row, value in enumerate(rows)
    ]
    order = _Order(program, stores)
    return _placed(program, order.phases, order.stores, order.amended)


class _Order:
    """Makes the tasks, with nodes where their places will be."""

    def __init__(self, program: Program, stores: list[tuple[int, tuple[int, int]]]) -> None:
        self._program, self._nodes = program, program.nodes
        self._items: dict[int, dict[int, int]] = defaultdict(dict)
        self._loops: dict[int, tuple[Body, Nodes, Nodes, Nodes]] = {}
        self._demands: dict[int, Demand] = {value: frozenset() for value, _ in stores}
        self._readers = Counter(value for value, _ in stores)
        self._users, self._stored = defaultdict[int, list[int]](list), set(self._readers)
        leaves = (index for index, node in enumerate(program.nodes) if node.operation in LEAVES)
        self._made = dict.fromkeys(leaves, 0)  # and in which phase
        self.amended: dict[int, int] = {}  # values that take the place of another
        self._tried: set[int] = set()  # choices that cannot be made in place
        self.phases: list[list[Task]] = []
        for exchanges in self._levels(self._survey()):
            self.phases.append([])
            self._need([value for index in exchanges for value in self._nodes[index].arguments])
        self.phases.append([])
        self.stores: dict[int, tuple[int, int]] = {}
        for value, place in stores:
            is_taken = value in self.stores or not self._is_open(value)
            self.stores[self._copy(value) if is_taken else value] = place
        self._need(list(self.stores))

    def _survey(self) -> dict[int, Sequence[int]]:
        """Find what is needed and under which conditions, and return what each such node reads."""
        reads: dict[int, Sequence[int]] = {}
        for index in range(max(self._demands), -1, -1):
            if (demand := self._demands.get(index)) is None:
                continue
            node = self._nodes[index]
            if node.operation == "loop":
                wanted = self._prune(index, demand)
            elif node.operation == "exchange":
                wanted = self._of_sender(index)
            else:
                wanted = demands_of_arguments(node, demand)
            if node.operation == "item":
                self._items[node.arguments[0]][node.detail[0]] = index
            reads[index] = [argument for argument, _ in wanted]
            self._readers.update(set(reads[index]))
            for argument in reads[index]:
                self._users[argument].append(index)
            for argument, demand in wanted:
                self._demands[argument] = self._demands.get(argument, demand) & demand
        return reads

    def _of_sender(self, exchange: int) -> list[tuple[int, Demand]]:
        """The neighbours have their own conditions. But if they use what they get only where a
        value that this cell sends to all is above zero, then that is a condition here too."""

        def tested(item: int) -> Iterator[Condition]:
            for condition in self._demands[item]:
                operation, arguments, entry = self._nodes[condition.right]
                if operation == "item" and entry == self._nodes[item].detail:
                    maker, sent, _ = self._nodes[arguments[0]]
                    if maker == "exchange" and len(set(sent)) == 1 and condition.left == ZERO:
                        yield condition._replace(right=sent[0])

        demand = frozenset.intersection(
            *map(frozenset, map(tested, self._items[exchange].values()))
        )
        first = [(condition.right, Demand()) for condition in demand]
        return first + [(value, demand) for value in self._nodes[exchange].arguments]

    def _prune(self, index: int, demand: Demand) -> list[tuple[int, Demand]]:
        """Drop the rounds and the outputs of a loop that nothing reads."""
        body, inputs, mask = self._program.rounds(self._nodes[index])
        outputs = np.full((len(inputs), len(body.outputs)), _UNUSED)
        outputs.flat[list(self._items[index])] = list(self._items[index].values())
        rounds, columns = ((outputs != _UNUSED).any(axis) for axis in (1, 0))
        kept = np.compress(columns, body.outputs).tolist()
        body, inputs = pruned(body.program, kept, inputs[rounds])
        mask = np.zeros(0, np.int64) if mask is None else mask[rounds]
        self._loops[index] = body, inputs, outputs[rounds][:, columns], mask
        masks, inner = np.unique(mask).tolist(), demand
        if len(masks) == 1:
            inner = demand | {Condition("less", ZERO, masks[0], True)}
        return [(v, demand) for v in masks] + [(v, inner) for v in np.unique(inputs).tolist()]

    def _levels(self, reads: dict[int, Sequence[int]]) -> list[list[int]]:
        """The exchanges, by how many others must come before them."""
        level: dict[int, int] = {}
        exchanges = defaultdict(list)
        for index in sorted(reads):
            level[index] = max(map(level.__getitem__, reads[index]), default=0)
            if self._nodes[index].operation == "exchange":
                exchanges[level[index]].append(index)
                level[index] += 1
        return [exchanges[number] for number in range(len(exchanges))]

    def _copy(self, value: int) -> int:
        copy = self._program.fresh("copy", value)
        self._demands[copy], self._readers[copy] = frozenset(), 1
        self._readers[value] += 1
        return copy

    def _is_open(self, value: int) -> bool:
        return value not in self._made

    def _open(self, values: Iterable[int]) -> list[int]:
        """All scalar work and items that are yet to be made for these values, in order."""

        def needs(index: int) -> list[int]:
            operation, arguments, _ = self._nodes[index]
            return [] if operation == "item" else list(filter(self._is_open, arguments))

        return depth_first(filter(self._is_open, values), needs)

    def _need(self, values: list[int]) -> None:
        if not (work := self._open(dict.fromkeys(values))):
            return
        for choices in self._choices(work):
            self._amend(choices)
        items = [i for i in work if self._nodes[i].operation == "item" and i not in self._made]
        makers = dict.fromkeys(self._nodes[item].arguments[0] for item in items)
        for maker in makers:
            if maker in self._loops and maker not in self._made:
                self._loop(maker)
        self._gather([maker for maker in makers if maker not in self._made])
        work = list(filter(self._is_open, work))
        hubs = rolling.hubs(self._nodes, work)
        first = set(self._open(hubs))
        rest = [index for index in work if index not in first]
        if hubs and rolling.loops(self._nodes, rest, lambda _: True):
            self._need(hubs)
        self._scalars(list(filter(self._is_open, work)))

    def _choices(self, work: list[int]) -> list[list[int]]:
        """The large groups in `work` that choose by one comparison, in an order of computing."""
        groups = defaultdict(list)
        for index in sorted(work):
            if (node := self._nodes[index]).operation in CHOICES and index not in self._tried:
                groups[node.operation, *node.arguments[:2]].append(index)
        return [group for group in groups.values() if len(group) >= _FEWEST_AMENDED]

    def _amend(self, choices: list[int]) -> None:
        """Where one arm is made in any case and is then spent, the choices take its place. So a
        block in which no cell takes the other arm has nothing to do."""
        nodes = self._nodes
        test, (left, right, *_), _detail = nodes[choices[0]]

        def is_given(value: int) -> bool:
            return nodes[value].operation == "load"

        for outcome in (True, False):
            usual, arm = Condition(test, left, right, not outcome), 3 if outcome else 2
            arms = {index: nodes[index].arguments[arm] for index in filter(self._is_open, choices)}
            chosen = [
                index
                for index, value in arms.items()
                if self._may_be_replaced(value)
                and (usual not in self._demands[value] or is_given(nodes[index].arguments[5 - arm]))
            ]
            if len(chosen) < _FEWEST_AMENDED:
                continue
            inner = set(self._open(v for index in chosen for v in nodes[index].arguments))
            if len(chosen := [i for i in chosen if i not in inner]) < _FEWEST_AMENDED:
                continue
            guards = self._conditions(chosen)
            self._need([value for guard in guards for value in (guard.left, guard.right)])
            self._need([v for index in chosen for v in nodes[index].arguments])
            if chosen := [index for index in chosen if self._is_last_use(index, arms[index])]:
                self.amended |= {i: self.amended.get(arms[i], arms[i]) for i in chosen}
                inputs = np.array([nodes[index].arguments for index in chosen])
                guards.append(usual._replace(outcome=outcome))
                self._emit(choice(test), inputs, np.array(chosen)[:, None], guards)
        self._tried.update(choices)

    def _may_be_replaced(self, value: int) -> bool:
        if value in self._stored or self._nodes[value].operation in LEAVES:
            return False
        return all(self._nodes[user].operation != "exchange" for user in self._users[value])

    def _is_last_use(self, index: int, value: int) -> bool:
        """Threads repeat each other's early phases, so those must write to no tensor."""
        is_early = self._made[self.amended.get(value, value)] < len(self.phases) - 1
        waiting = [user for user in self._users[value] if user not in self._made]
        return waiting == [index] and not (is_early and index in self._stored)

    def _conditions(self, values: Iterable[int]) -> list[Condition]:
        shared = frozenset.intersection(*(self._demands[value] for value in values))
        return sorted(shared)[:_MOST_GUARDS]

    def _loop(self, index: int) -> None:
        body, inputs, outputs, mask = self._loops[index]
        guards = self._conditions([index])
        self._need([value for guard in guards for value in (guard.left, guard.right)])
        self._need(mask.tolist())
        self._need(inputs.ravel().tolist())
        self._note([index])
        self._emit(body, inputs, outputs, guards, mask=mask)

    def _gather(self, exchanges: list[int]) -> None:
        groups = defaultdict(list)
        for index in exchanges:
            entries, guards = (
                sorted(self._items[index]),
                self._conditions(self._items[index].values()),
            )
            groups[tuple(entries), tuple(guards)].append(index)
        for (used, shared), group in sorted(groups.items(), key=lambda pair: len(pair[0][1])):
            self._need([value for guard in shared for value in (guard.left, guard.right)])
            if group := [index for index in group if index not in self._made]:
                outputs = np.array([[self._items[i][entry] for i in group] for entry in used])
                sent = np.transpose([self._nodes[index].arguments for index in group])
                self._note(group)
                self._emit(None, sent, outputs, shared, entries=np.array(used))

    def _note(self, made: Iterable[int]) -> None:
        self._made |= dict.fromkeys(made, len(self.phases) - 1)

    def _is_known(self, guard: Condition) -> bool:
        return not (self._is_open(guard.left) or self._is_open(guard.right))

    def _scalars(self, work: list[int]) -> None:
        nodes = self._nodes
        inner = Counter(argument for index in work for argument in set(nodes[index].arguments))

        def is_output(index: int) -> bool:
            return self._readers[index] > inner[index]

        groups = rolling.loops(nodes, work, is_output)
        rolled = {index for group in groups for piece in group for index in piece}
        if rest := [index for index in work if index not in rolled]:
            groups.append([rest])
        for group in groups:
            self._pieces(group, list(filter(is_output, group[0])))

    def _pieces(self, group: list[rolling.Piece], results: list[int]) -> None:
        """Make pieces of one form as a loop. `results` are those of the first."""
        nodes, own = self._nodes, set(group[0])
        flat = np.array([[v for i in piece for v in (i, *nodes[i].arguments)] for piece in group])
        column = {value: place for place, value in enumerate(flat[0].tolist())}
        differs = (flat != flat[0]).any(0)

        def is_input(index: int) -> bool:
            is_number = nodes[index].operation in NUMBERS and not differs[column[index]]
            return not (index in own or is_number)

        body, read = self._program.extracted(results, is_input)
        inputs, outputs = (flat[:, [column[v] for v in part]] for part in (read, results))
        guards = list(filter(self._is_known, self._conditions(outputs.ravel().tolist())))
        self._note(index for piece in group for index in piece)
        self._emit(body, inputs, outputs, guards)

    def _emit(
        self,
        body: Body | None,
        inputs: Nodes,
        outputs: Nodes,
        guards: Sequence[Condition],
        mask: Nodes | None = None,
        entries: Nodes | None = None,
    ) -> None:
        none = np.zeros(0, np.int64)
        tests = [(guard.test, guard.outcome) for guard in guards]
        compared = np.array([(guard.left, guard.right) for guard in guards], np.int64)
        mask, entries = (none if part is None else part for part in (mask, entries))
        self._note(outputs.ravel().tolist())
        after = 0 if body else max(self._made[v] for v in inputs.ravel().tolist())
        self.phases[-1].append(
            Task(body, inputs, outputs, mask, entries, tests, compared.reshape(-1, 2), after)
        )


def _placed(
    program: Program,
    phases: list[list[Task]],
    stores: dict[int, tuple[int, int]],
    amended: dict[int, int],
) -> Schedule:
    """Give every value a place. A row of WORK is free again after the last task that reads it."""
    names = np.append(np.arange(len(program.nodes)), _UNUSED)
    names[list(amended)] = list(amended.values())
    phases, stores = _renamed(phases, names), {int(names[v]): p for v, p in stores.items()}
    last: dict[int, tuple[int, int]] = {}
    for phase, tasks in enumerate(phases):
        for turn, task in enumerate(tasks):
            read = np.concatenate([task.inputs, task.mask, task.compared], axis=None)
            last |= dict.fromkeys(read.tolist(), (phase, turn))
    places = np.zeros((len(program.nodes) + 1, 2), np.int64)
    numbers, uniforms = (
        [value for value in last if program.nodes[value].operation in kinds]
        for kinds in (NUMBERS, ["uniform"])
    )
    for row, value in enumerate(numbers + uniforms):
        places[value] = FIXED, row
    for value in last:
        if (node := program.nodes[value]).operation == "load":
            places[value] = TENSORS + node.detail[0], node.detail[1]
    sent = {v for tasks in phases for t in tasks if t.body is None for v in t.inputs.flat}
    places[_UNUSED], work_rows, kept_rows = (WORK, 0), 1, 0
    for phase, tasks in enumerate(phases):
        free, spent = list(range(work_rows - 1, 0, -1)), defaultdict(list)
        for turn, task in enumerate(tasks):
            is_new = ~np.isin(task.outputs, [_UNUSED, *task.inputs.flat])
            for value in task.outputs[is_new].tolist():
                read_in, read_at = last.get(value, (phase, turn))
                if value in stores:
                    places[value] = stores[value]
                elif read_in > phase or value in sent:
                    places[value], kept_rows = (KEPT, kept_rows), kept_rows + 1
                else:
                    if not free:
                        free, work_rows = [work_rows], work_rows + 1
                    spent[read_at].append(row := free.pop())
                    places[value] = WORK, row
            free += spent.pop(turn, [])[::-1]
    placed = _renamed(phases, places)
    inputs = [program.nodes[value].detail[0] for value in uniforms]
    return Schedule(placed, list(map(program.value, numbers)), inputs, work_rows, kept_rows)


def _renamed(phases: list[list[Task]], names: Nodes) -> list[list[Task]]:
    fields = "inputs", "outputs", "mask", "compared"
    return [
        [
            task._replace(**{field: names[getattr(task, field)] for field in fields})
            for task in tasks
        ]
        for tasks in phases
    ]
