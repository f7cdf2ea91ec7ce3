"""Mix independent chains of arithmetic, so that the processor has work while it waits for one.

A processor looks only some dozens of instructions ahead, and a division takes as long as thirty.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from heapq import heappop, heappush
from typing import TypeVar

Work = TypeVar("Work", bound=Hashable)

_WINDOW = 200  # how far a step may move up; from further, the registers would run out
_LATENCY, _LATENCIES = 5, {"reciprocal": 30, "sqrt": 45, "mul": 3}  # in instructions begun


def interleaved(
    steps: Sequence[Work], needs: Mapping[Work, Sequence[Work]], operation: Callable[[Work], str]
) -> list[Work]:
    """Always take the first step whose arguments are ready, or else the one that is soonest."""
    place = {step: index for index, step in enumerate(steps)}
    users, missing = defaultdict(list), [0] * len(steps)
    for index, step in enumerate(steps):
        for need in needs[step]:
            if need in place:
                users[place[need]].append(index)
                missing[index] += 1
    due, done, order = [0] * len(steps), [False] * len(steps), []
    waiting: list[tuple[int, int]] = []
    ready: list[int] = []
    clock, first, end = 0, 0, 0
    while first < len(steps):
        for index in range(end, end := min(first + _WINDOW, len(steps))):
            if not missing[index]:
                heappush(waiting, (due[index], index))
        while waiting and (not ready or waiting[0][0] <= clock):
            time, index = heappop(waiting)
            clock = max(clock, time)
            heappush(ready, index)
        index, clock = heappop(ready), clock + 1
        order.append(steps[index])
        done[index], finish = True, clock + _LATENCIES.get(operation(steps[index]), _LATENCY)
        for user in users[index]:
            due[user], missing[user] = max(due[user], finish), missing[user] - 1
            if not missing[user] and user < end:
                heappush(waiting, (due[user], user))
        while first < len(steps) and done[first]:
            first += 1
    return order
