"""Cut a `Program` at its exchanges into phases, each of which is one launch.

What a later phase or a neighbour needs waits in rows of a scratch tensor.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from dgav.fusion.program import Node, Program

_BAND = 16  # rows of a matrix whose sums one thread keeps in registers
_PULLED = 1000  # operations that a cell repeats for its neighbours, if that spares a launch

# These are fetched wherever they are used. Their details are:
#   load (input, row, *path)   of the cell behind that path of faces, which is mostly empty
#   kept (row)                 what this cell left in the scratch
#   gather (row, step, face)   what a neighbour left there, `step` rows on for each of its faces
LEAVES = {"zero", "one", "constant", "uniform", "load", "kept", "gather"}
# `from_side` (side, *path) picks its first argument if the path enters its last cell by that face.
PATH_STARTS = {"load": 2, "gather": 2, "from_side": 1}  # among the details


class Phases(NamedTuple):
    """Each body is a graph of its own, in an order that keeps few values alive."""

    bodies: list[list[Node]]
    rows: int  # of the scratch


class _Graph:
    """Nodes after their arguments, each once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.levels: list[int] = []  # how many exchanges lie before each
        self._known: dict[Node, int] = {}

    def add(self, operation: str, arguments: Iterable[int] = (), *detail: int) -> int:
        node = Node(operation, tuple(arguments), detail)
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
            deepest = max((self.levels[argument] for argument in node.arguments), default=0)
            self.levels.append(deepest + (operation == "across"))
        return self._known[node]

    def is_first_exchange(self, index: int) -> bool:
        return self.nodes[index].operation == "across" and self.levels[index] == 1


def cut(program: Program, inputs: int, outputs: Sequence[Sequence[int]]) -> Phases:
    """The outputs' pointers follow those of the inputs."""
    graph, stores = _lowered(program, inputs, outputs)
    while _is_cheap_to_pull(graph, stores, program.faces):
        graph, stores = _pulled(graph, stores)
    return _Cutter(graph, stores).phases()


def _needed(nodes: Sequence[Node], roots: Iterable[int]) -> list[int]:
    needed = set(roots)
    for index in range(max(needed, default=0), -1, -1):
        if index in needed:
            needed.update(nodes[index].arguments)
    return sorted(needed)


def _is_cheap_to_pull(graph: _Graph, stores: list[int], faces: int) -> bool:
    first = [index for index in _needed(graph.nodes, stores) if graph.is_first_exchange(index)]
    before = [graph.nodes[index].operation for index in _needed(graph.nodes, first)]
    return bool(first) and "matvec" not in before and faces * (len(before) - len(first)) < _PULLED


def _pulled(old: _Graph, stores: list[int]) -> tuple[_Graph, list[int]]:
    """Let a cell compute for itself what its neighbours would send in the first exchanges."""
    graph, own = _Graph(), dict[int, int]()
    behind: dict[int, dict[int, int]] = defaultdict(dict)  # the same nodes for each neighbour
    for index in _needed(old.nodes, stores):
        operation, arguments, detail = old.nodes[index]
        if not old.is_first_exchange(index):
            own[index] = graph.add(operation, map(own.__getitem__, arguments), *detail)
            continue
        theirs = behind[face := detail[0]]
        for part in _needed(old.nodes, arguments):
            operation, parts, detail = old.nodes[part]
            if (start := PATH_STARTS.get(operation)) is not None:
                detail = *detail[:start], face, *detail[start:]
            theirs[part] = graph.add(operation, map(theirs.__getitem__, parts), *detail)
        own[index] = theirs[arguments[0]]
        for side, other in enumerate(arguments[1:], 1):
            own[index] = graph.add("from_side", (theirs[other], own[index]), side, face)
    return graph, [own[store] for store in stores]


def _lowered(
    program: Program, inputs: int, outputs: Sequence[Sequence[int]]
) -> tuple[_Graph, list[int]]:
    """Split exchanges into single values, `across`, and matrices into bands."""
    graph, faces, new = _Graph(), program.faces, dict[int, int]()
    for index in _needed(program.nodes, (node for rows in outputs for node in rows)):
        operation, arguments, detail = program.nodes[index]
        if operation == "detach":
            new[index] = new[arguments[0]]
        elif operation == "item":
            kind, parts, matrix = program.nodes[arguments[0]]
            if kind == "exchange":
                face = detail[0] % faces
                row = parts[detail[0] - face :][:faces]
                sent = [new[part] for part in (row if len(set(row)) > 1 else row[:1])]
                new[index] = graph.add("across", sent, face)
            else:
                start, rows = matrix
                size = -(-rows // -(-rows // _BAND))
                top = detail[0] - detail[0] % size
                vector = [new[part] for part in parts]
                band = graph.add("matvec", vector, start + top, rows, min(size, rows - top))
                new[index] = graph.add("item", [band], detail[0] - top)
        elif operation not in ("exchange", "matvec"):
            new[index] = graph.add(operation, map(new.__getitem__, arguments), *detail)
    return graph, [
        graph.add("store", [new[node]], pointer, row)
        for pointer, rows in enumerate(outputs, inputs)
        for row, node in enumerate(rows)
    ]


class _Cutter:
    """Computes each node in the first phase that needs it."""

    def __init__(self, graph: _Graph, stores: list[int]) -> None:
        self._nodes, self._rows = graph.nodes, 0
        self._phase_of: dict[int, int] = {}
        self._sent: dict[tuple[int, ...], int] = {}  # the first row of each exchanged value
        count = 1 + max(graph.levels[store] for store in stores)
        self._orders: list[list[int]] = [[] for _ in range(count)]
        self._sinks: list[dict[int, list[Node]]] = [defaultdict(list) for _ in range(count)]
        for index in _needed(self._nodes, stores):
            operation, sent, _ = self._nodes[index]
            if operation == "across" and sent not in self._sent:
                self._sent[sent] = self._rows
                for value in sent:
                    self._keep(value, graph.levels[index] - 1)
        for store in stores:
            self._sinks[-1][self._nodes[store].arguments[0]].append(self._nodes[store])
        for phase, sinks in enumerate(self._sinks):
            for value in sinks:
                self._visit(value, phase)

    def phases(self) -> Phases:
        # From the last, which tells the earlier ones what to keep.
        bodies = [self._body(phase) for phase in reversed(range(len(self._orders)))]
        return Phases(bodies[::-1], self._rows)

    def _keep(self, value: int, phase: int) -> None:
        self._sinks[phase][value].append(Node("keep", (value,), (self._rows,)))
        self._rows += 1

    def _visit(self, root: int, phase: int) -> None:
        stack = [(root, False)]
        while stack:
            index, ready = stack.pop()
            operation, arguments, _ = self._nodes[index]
            if ready:
                self._orders[phase].append(index)
            elif index in self._phase_of or operation in LEAVES or operation == "across":
                continue
            elif operation == "item" and arguments[0] in self._phase_of:
                self._phase_of[index] = self._phase_of[arguments[0]]
                self._orders[self._phase_of[index]].append(index)
            else:
                self._phase_of[index] = phase
                stack += [(index, True), *((argument, False) for argument in reversed(arguments))]

    def _body(self, phase: int) -> list[Node]:
        body, sinks = _Graph(), self._sinks[phase]
        new: dict[int, int] = {}

        def fetched(indices: Iterable[int]) -> Iterator[int]:
            for index in indices:
                if index not in new:
                    operation, _, detail = self._leaf(index)
                    new[index] = body.add(operation, (), *detail)
                yield new[index]

        for index in dict.fromkeys([*self._orders[phase], *sinks]):
            if self._phase_of.get(index) == phase:
                operation, arguments, detail = self._nodes[index]
                values = fetched(arguments)
                if operation == "matvec":
                    values = (_computed(body, value) for value in values)
                new[index] = body.add(operation, values, *detail)
            for sink in sinks.get(index, ()):
                body.add(sink.operation, fetched([index]), *sink.detail)
        return body.nodes

    def _leaf(self, index: int) -> Node:
        operation, sent, detail = node = self._nodes[index]
        if operation == "across":
            return Node("gather", (), (self._sent[sent], int(len(sent) > 1), *detail))
        if operation in LEAVES:
            return node
        sinks = self._sinks[self._phase_of[index]]
        if not sinks.get(index):
            self._keep(index, self._phase_of[index])
        return Node("kept", (), sinks[index][0].detail)


def _computed(graph: _Graph, index: int) -> int:
    """A matrix reads its vector from slots, and only what is computed has one."""
    return graph.add("copy", [index]) if graph.nodes[index].operation in LEAVES else index
