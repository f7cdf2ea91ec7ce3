"""A schedule and a mesh as the `Kernel` of sweep.hpp, whose `Task`s are those of tasks.hpp."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dgav.fusion import plan
from dgav.fusion.errors import UnfusableError
from dgav.fusion.launch import Geometry
from dgav.fusion.program import CHOICES, Nodes
from dgav.fusion.schedule import TENSORS

_PLACES = "inputs", "outputs", "mask", "compared"
_CACHE_LINE, _BLOCKS_AHEAD, _LINES_AT_ONCE = 64, 2, 8
_CACHED_BYTES = 2**20  # a kernel whose values take fewer gains nothing by fetching ahead


class _Arrays:
    """Keeps alive what machine code reads."""

    def __init__(self) -> None:
        self.kept: list[object] = []

    def _add(self, values: ArrayLike, kind: DTypeLike = np.int64) -> int:
        self.kept.append(array := np.ascontiguousarray(values, kind))
        return int(array.ctypes.data)


class Layout(NamedTuple):
    """All that the places of a kernel's values depend on."""

    cells: int
    steps: tuple[int, ...]  # from block to block in each tensor that is kept so; 0 in the rest
    twinned: tuple[int, ...]  # the tensors that are read from their distinct blocks


class Tables(_Arrays):
    """The `Kernel` at `address`: a mesh, and the `Tasks` that `tasks_for` has for its layout."""

    def __init__(
        self,
        found: dict[str, Any],
        geometry: Geometry,
        steps: tuple[int, ...],
        tasks_for: Callable[[Layout], "Tasks"],
    ) -> None:
        super().__init__()
        lanes = found["lanes"]
        twins = {i: t for i in geometry.recurring if (t := plan.twins(geometry.tensors[i], lanes))}
        self.kept.append(tasks := tasks_for(Layout(geometry.cells, steps, tuple(twins))))
        shapes = np.zeros((len(steps), 4), np.int64)
        shapes[:, 0], shapes[:, 1] = tasks.rows[TENSORS:], steps
        for index, (starts, distinct) in twins.items():
            shapes[index, 2:] = self._add(starts, np.int32), self._add(distinct, distinct.dtype)
        exchange = [0] * 6
        if len(found["phases"]) > 1 and found["partner"] is not None:
            *arrays, bits = links = plan.neighbours(geometry.tensors[found["partner"]], lanes)
            exchange = [*(self._add(a, np.int32) for a in arrays), bits, links.sources.shape[1]]
        self.address = self._add([*tasks.addresses, self._add(shapes), *exchange, *tasks.counts])


class Tasks(_Arrays):
    """`found` is the schedule as plain data, and `bodies` has the address of each body's code."""

    def __init__(
        self, found: dict[str, Any], bodies: Mapping[str, int], real: np.dtype[Any], layout: Layout
    ) -> None:
        super().__init__()
        cells, steps, twinned = layout
        lanes, is_plain = found["lanes"], np.array([1] * TENSORS + list(steps)) == 0
        self._to_next_row = np.where(is_plain, max(cells, lanes), lanes)
        self._to_next_block = np.where(is_plain, lanes, [0] * TENSORS + list(steps))
        for index in twinned:
            self._to_next_row[TENSORS + index], self._to_next_block[TENSORS + index] = lanes, 0
        self._real, self._bodies, self.rows = real, bodies, np.zeros(len(is_plain), np.int64)
        self._is_cached = cells * found["work_rows"] * real.itemsize < _CACHED_BYTES
        tasks = [task for phase in found["phases"] for task in self._phase(phase)]
        starts = np.cumsum([0, *map(len, found["phases"])])
        self.addresses = [self._add(table) for table in (tasks, starts, found["uniforms"])]
        self.addresses.append(self._add(found["numbers"], real))
        counts = len(starts) - 2, len(found["numbers"]), len(found["uniforms"]), found["given"]
        widest = max(task[9] + task[10] for task in tasks)
        self.counts = *counts, len(steps), found["work_rows"], found["kept_rows"], widest

    def _phase(self, tasks: list[dict[str, Any]]) -> list[list[int]]:
        """Tasks that all blocks run share out the fetching for a later block. The rest fetch for
        themselves, since the next block may well not need them."""
        places = [{name: np.array(task[name], np.int64) for name in _PLACES} for task in tasks]
        used = [self._used(**place) for place in places]
        if self._is_cached:
            used = [rows[:0] for rows in used]
        fetched = [self._lines(rows, 0) for rows in used]
        if always := [
            i for i, t in enumerate(tasks) if t["body"] and not (t["guards"] or t["mask"])
        ]:
            lines = self._lines(np.concatenate([used[i] for i in always]), _BLOCKS_AHEAD)
            work = np.cumsum([places[i]["inputs"].size + places[i]["outputs"].size for i in always])
            for i, share in zip(
                always, np.split(lines, len(lines) * work // work[-1]), strict=False
            ):
                fetched[i] = share
        parts = zip(tasks, fetched, _guard_runs(tasks), places, strict=True)
        return [self._task(task, lines, runs, **place) for task, lines, runs, place in parts]

    def _used(self, inputs: Nodes, outputs: Nodes, mask: Nodes, compared: Nodes) -> Nodes:
        """A task's places that pass through the cache, round by round."""
        is_loop = len(inputs) == len(outputs)
        rounds = (
            [np.hstack([inputs.reshape(len(outputs), -1, 2), outputs])]
            if is_loop
            else [inputs, outputs]
        )
        places = np.concatenate([compared, mask, *rounds], None).reshape(-1, 2)
        np.maximum.at(self.rows, places[:, 0], places[:, 1] + 1)
        return np.asarray(places[self._to_next_block[places[:, 0]] > 0])

    def _lines(self, places: Nodes, blocks_ahead: int) -> Nodes:
        """One place in each line of the cache that holds some of these, in the order of use."""
        (area, offset), line = self._offsets(places).T, _CACHE_LINE // self._real.itemsize
        lines = np.column_stack([area, offset + blocks_ahead * self._to_next_block[area]])
        first = np.unique(lines // [1, line], axis=0, return_index=True)[1]
        return np.asarray(lines[np.sort(first)])

    def _task(
        self,
        task: dict[str, Any],
        fetched: Nodes,
        runs: list[int],
        inputs: Nodes,
        outputs: Nodes,
        mask: Nodes,
        compared: Nodes,
    ) -> list[int]:
        inputs, body = inputs.reshape(len(inputs), -1, 2), self._bodies.get(task["body"], 0)
        tests = [
            (CHOICES.index(t), o, run) for (t, o), run in zip(task["guards"], runs, strict=True)
        ]
        guards = np.reshape(tests, (-1, 3)), self._offsets(compared).view(np.int64).reshape(-1, 2)
        counts = len(outputs), inputs.shape[1], outputs.shape[1], len(tests)
        pace = -(-len(fetched) * 2**16 // len(outputs)) if body else int(not self._is_cached)
        stretch = math.ceil(_LINES_AT_ONCE * len(outputs) / (len(fetched) + 1))
        return [
            body,
            self._add(task["constants"], self._real),
            self._places(np.hstack([inputs, outputs]) if body else outputs),
            self._places(mask) if len(mask) else 0,
            0 if body else self._places(inputs),
            self._add(fetched, np.uint32),
            self._add(np.hstack(guards)),
            self._add(task["entries"]),
            *(*counts, task["cost"], task["after"], pace, stretch),
        ]

    def _offsets(self, places: Nodes) -> NDArray[np.uint32]:
        area, row = places.reshape(-1, 2).T
        offset = row * self._to_next_row[area]
        if offset.max(initial=0) >= 2**32:
            raise UnfusableError("its mesh is too large for one process")
        return np.column_stack([area, offset]).astype(np.uint32)

    def _places(self, places: Nodes) -> int:
        return self._add(self._offsets(places), np.uint32)


def _guard_runs(tasks: list[dict[str, Any]]) -> list[list[int]]:
    """For each guard of each task, how many tasks in a row have it from there on."""
    runs, later = [], dict[str, int]()
    for task in reversed(tasks):
        names = list(map(str, zip(task["guards"], task["compared"], strict=True)))
        later = {name: 1 + later.get(name, 0) for name in names}
        runs.append([later[name] for name in names])
    return runs[::-1]
