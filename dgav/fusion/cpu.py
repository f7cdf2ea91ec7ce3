"""A program as machine code for this processor: a small library for each body, and tables.

Bodies recur from kernel to kernel and from run to run, so another boundary, source or degree
compiles only those that it changes.
"""

import ctypes
import json
import os
import struct
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from dgav.fusion.codegen import statements
from dgav.fusion.conditions import cost
from dgav.fusion.launch import Geometry
from dgav.fusion.memo import Memo
from dgav.fusion.program import Nodes, Program
from dgav.fusion.replay import Call, calls_so_far
from dgav.fusion.schedule import Task, schedule
from dgav.fusion.tables import Tables, Tasks
from dgav.fusion.toolchain import build

_TYPES = {torch.float32: "float", torch.float64: "double"}
_MOST_COMPILERS, _MOST_LAYOUTS = 8, 16


class CpuRun:
    """The `Target` of a CPU, and the `Run` that it makes."""

    def __init__(
        self, program: Program, inputs: int, outputs: list[Nodes], dtype: torch.dtype
    ) -> None:
        self._schedule = _written(program, inputs, [nodes.ravel().tolist() for nodes in outputs])
        head = f"typedef {_TYPES[dtype]} T;\n{_header('runtime')}"
        sweep = build(head + _header("tasks") + _header("sweep"))
        bodies = list({t["body"] for phase in self._schedule["phases"] for t in phase if t["body"]})
        with ThreadPoolExecutor(min(_MOST_COMPILERS, os.cpu_count() or 1)) as pool:
            self._libraries = list(pool.map(build, [head + body for body in bodies]))
        starts = (
            ctypes.cast(library.run, ctypes.c_void_p).value or 0 for library in self._libraries
        )
        self._bodies = dict(zip(bodies, starts, strict=True))
        sweep.run.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_long] * 2
        self._run, self._lanes = sweep.run, sweep.lanes()
        self._partner, self._plain = program.partner, (0,) * (inputs + len(outputs))
        self._schedule |= {"lanes": self._lanes, "partner": program.partner, "given": inputs}
        self._like = torch.empty(0, dtype=dtype, device="cpu")
        self._pack = struct.Struct(f"{len(self._plain)}P").pack
        self._shapes = [nodes.shape for nodes in outputs]
        self._tables = WeakIdKeyDictionary()
        # In training each batch is a new mesh, but their sizes recur.
        tasks = partial(Tasks, self._schedule, self._bodies, self._like.numpy().dtype)
        self._tasks_for = lru_cache(_MOST_LAYOUTS)(tasks)

    def __call__(self, geometry: Geometry, tensors: list[Tensor]) -> list[Tensor]:
        cells = geometry.cells
        results = [self._like.new_empty((*shape, cells)) for shape in self._shapes]
        if (calls := calls_so_far.get()) is None:
            addresses = self._pack(*geometry.addresses, *map(Tensor.data_ptr, tensors + results))
            self._run(
                self._tables_for(geometry, self._plain).address,
                addresses,
                cells,
                torch.get_num_threads(),
            )
            return results
        axes = [tensor.ndim for tensor in (*geometry.tensors, *tensors, *results)]

        def bind(placed: list[Tensor]) -> Any:
            steps = [t.stride(-2) if t.ndim > n else 0 for t, n in zip(placed, axes, strict=True)]
            kernel = self._tables_for(geometry, tuple(steps))
            run, addresses = self._run, self._pack(*map(Tensor.data_ptr, placed))
            return lambda: run(kernel.address, addresses, cells, torch.get_num_threads())

        calls.append(Call(bind, geometry.tensors + tensors, results, self._lanes))
        return results

    def _tables_for(self, geometry: Geometry, steps: tuple[int, ...]) -> Tables:
        """They depend on the mesh alone, so data that changes with time needs no new ones."""
        mesh = [geometry.tensors[index] for index in (self._partner or 0, *geometry.recurring)]
        known, key = self._tables.setdefault(mesh[0], {}), (steps, *map(id, mesh))
        if key not in known:
            known[key] = Tables(self._schedule, geometry, steps, self._tasks_for)
            known[key].kept += mesh[1:]
        tables: Tables = known[key]
        return tables


@cache
def _header(name: str) -> str:
    return Path(__file__).with_name(f"{name}.hpp").read_text()


def _written(program: Program, inputs: int, outputs: list[list[int]]) -> dict[str, Any]:
    """The schedule as plain data, with each body as C++."""
    memo = Memo(json.dumps(["schedule", program.saved(), inputs, outputs]))
    if (text := memo.read()) is None:
        found = schedule(Program.restored(program.saved()), inputs, outputs)
        phases = [[t._asdict() | _code(t) for t in tasks] for tasks in found.phases]
        text = json.dumps(found._asdict() | {"phases": phases}, default=np.ndarray.tolist)
        memo.write(text)
    written: dict[str, Any] = json.loads(text)
    return written


def _code(task: Task) -> dict[str, Any]:
    if (body := task.body) is None:
        return {"constants": [], "cost": 0}
    areas, firsts = np.hstack([task.inputs, task.outputs])[..., 0].T, dict[bytes, int]()
    leaders = [firsts.setdefault(area.tobytes(), operand) for operand, area in enumerate(areas)]
    lines = [
        f"constexpr int LEADERS[] = {{{', '.join(map(str, leaders))}}};",
        'extern "C" BODY(run) {',
        f"for (T* bases[{len(areas)}]; rounds--; table += {len(areas)}) {{",
        *(f"FIND({operand});" for operand in firsts.values()),
        statements(body),
        "}\n}",
    ]
    return {
        "body": "\n".join(lines),
        "constants": body.program.constants,
        "cost": sum(cost(node) for node in body.program.nodes if node.operation != "load"),
    }
