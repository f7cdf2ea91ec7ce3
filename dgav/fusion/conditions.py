"""Which parts of a program matter only under a condition, such as a boundary or a limiter at work.

A `where` computes both of its arms. If no cell of a block takes an arm, then all that serves only
that arm can be skipped, and the results are the same.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dgav.fusion.program import CHOICES, Node

_WORTH_A_BRANCH = 20  # in operations
_COSTS = {"zero": 0, "one": 0, "constant": 0, "uniform": 0, "item": 0, "load": 2, "reciprocal": 5}


class Condition(NamedTuple):
    """A comparison of two nodes, and the outcome that is asked for."""

    test: str
    left: int
    right: int
    outcome: bool


Demand = frozenset[Condition]


class Conditions:
    """For each node that `results` need, the conditions without which it is not needed."""

    def __init__(self, nodes: Sequence[Node], results: Iterable[int]) -> None:
        demands = _demands(nodes, results)
        saving: Counter[Condition] = Counter()
        for index, demand in demands.items():
            for condition in demand:
                saving[condition] += cost(nodes[index])
        self.of: dict[int, list[Condition]] = {}
        """Those that are worth a branch, from the outermost."""
        self.otherwise: dict[tuple[int, Condition], int] = {}
        """A choice is skipped along with its arm, and is then its other arm."""
        for index, demand in demands.items():
            chosen = {condition for condition in demand if saving[condition] >= _WORTH_A_BRANCH}
            for condition, arm, other in _arms(nodes[index]):
                is_own = condition in demands[arm] and condition not in demand
                if is_own and saving[condition] >= _WORTH_A_BRANCH:
                    chosen.add(condition)
                    self.otherwise[index, condition] = other
                    break
            self.of[index] = sorted(chosen, key=lambda condition: (-saving[condition], condition))


def demands_of_arguments(node: Node, demand: Demand) -> list[tuple[int, Demand]]:
    """Each argument of a node, with the conditions without which the node does not need it."""
    wanted = [demand] * len(node.arguments)
    for place, (condition, _, _) in enumerate(_arms(node), 2):
        wanted[place] |= {condition}
    return list(zip(node.arguments, wanted, strict=True))


def _demands(nodes: Sequence[Node], results: Iterable[int]) -> dict[int, Demand]:
    demands: dict[int, Demand] = dict.fromkeys(results, frozenset())
    for index in range(len(nodes) - 1, -1, -1):
        if index in demands:
            for argument, demand in demands_of_arguments(nodes[index], demands[index]):
                demands[argument] = demands.get(argument, demand) & demand
    return demands


def _arms(node: Node) -> list[tuple[Condition, int, int]]:
    """Each arm of a choice, between its condition and the other arm."""
    if node.operation not in CHOICES:
        return []
    left, right, yes, no = node.arguments
    return [
        (Condition(node.operation, left, right, True), yes, no),
        (Condition(node.operation, left, right, False), no, yes),
    ]


def cost(node: Node) -> int:
    """Roughly how many instructions a node takes."""
    if node.operation == "matvec":
        return len(node.arguments) * node.detail[1]
    return _COSTS.get(node.operation, 1)
