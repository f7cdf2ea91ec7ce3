"""Write a `Program` as CUDA C++, with one kernel for each phase."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import torch

from dgav.fusion.codegen import EXPRESSIONS as EXPRESSIONS
from dgav.fusion.cuda.phases import cut
from dgav.fusion.cuda.schedule import Schedule, Task, schedule
from dgav.fusion.program import Node, Program

LANES = 32
_CONSTANT_BYTES = 60_000  # of the 65,536 that constant memory has

# {0}, {1} ... are a node's arguments and then its details.
_VALUES = EXPRESSIONS | {
    "zero": "0",
    "one": "1",
    "constant": "c[{0}]",
    "uniform": "__ldg(a.pointers[{0}])",
    "load": "__ldg(AT({0}, {1}, cell))",
    "beyond": "__ldg(AT({0}, {1}, face{2}.cell))",
    "kept": "__ldg(scratch + {0} * LANES)",
    "gather": "__ldg(scratch_of(a, face{1}.cell) + ({0} + {2} * face{1}.side) * LANES)",
    "from_side": "face{2}.side == {3} ? {0} : {1}",
    "item": "{0}[{1}]",
    "copy": "{0}",
    "max": "vmax({0}, {1})",
    "min": "vmin({0}, {1})",
}
_SINKS = {
    "store": "if (place == cell) *AT({1}, {2}, cell) = {0};",
    "keep": "scratch[{1} * LANES] = {0};",
}
_FACE_OF = {"beyond": 2, "gather": 1, "from_side": 0}  # which detail names a face


class Launch(NamedTuple):
    """A phase. `moved` counts the values that a cell reads and writes outside the chip's cores."""

    name: str
    threads: int  # in a block
    shared_bytes: int
    moved: int


class Source(NamedTuple):
    """The kernels take one `Arguments` of runtime.cuh, and find their numbers in `c`."""

    text: str
    launches: list[Launch]
    rows: int  # of the scratch


def generate(
    program: Program,
    inputs: int,
    outputs: Sequence[Sequence[int]],
    dtype: torch.dtype,
    shared_bytes: int,
) -> Source:
    """Return the kernels for a device that gives a block so much shared memory."""
    bodies, rows = cut(program, inputs, outputs)
    schedules, slot_bytes = list(map(schedule, bodies)), LANES * dtype.itemsize
    counts = [1 + max(plan.slots.values(), default=-1) for plan in schedules]
    near = min(max(counts), shared_bytes // slot_bytes)
    rows += max(counts) - near
    operands: list[int] = []
    kernels, launches = [], []
    for phase, (nodes, plan, count) in enumerate(zip(bodies, schedules, counts, strict=True)):
        name, threads = f"phase{phase}", plan.warps * LANES
        kernels += [
            f"KERNEL({name}, {threads}) {{",
            f"BEGIN({len(bodies) - 1 - phase})",
            *_rounds(nodes, plan, operands),
            "}",
        ]
        moved = _moved(nodes) + 2 * sum(slot >= near for slot in plan.slots.values())
        launches.append(Launch(name, threads, min(count, near) * slot_bytes, moved))
    numbers = max(1, len(program.constants))
    fits = numbers * dtype.itemsize + 4 * len(operands) <= _CONSTANT_BYTES
    memory = "__constant__" if fits else "__device__"
    lines = [
        f"typedef {'float' if dtype == torch.float32 else 'double'} T;",
        f"constexpr int POINTERS = {inputs + len(outputs)}, FACES = {program.faces};",
        f"constexpr int ROWS = {rows}, NEAR = {near};",
        Path(__file__).with_name("runtime.cuh").read_text(),
        f'extern "C" {{ {memory} T c[{numbers}]; }}',
        f"{memory} int operands[] = {{{', '.join(map(str, operands or [0]))}}};",
    ]
    return Source("\n".join(lines + kernels), launches, rows)


def _moved(nodes: Sequence[Node]) -> int:
    """A value counts once, since the cache serves the block's other warps."""
    in_memory = ("load", "beyond", "kept", "gather", *_SINKS)
    return sum(node.operation in in_memory for node in nodes)


def _rounds(nodes: Sequence[Node], plan: Schedule, operands: list[int]) -> Iterator[str]:
    faces = {node.detail[_FACE_OF[node.operation]] for node in nodes if node.operation in _FACE_OF}
    yield from (f"const Face face{face} = behind(a, cell, {face});" for face in sorted(faces))
    for number, tasks in enumerate(plan.rounds):
        if number:
            yield "__syncthreads();"
        for warp, task in enumerate(tasks):
            yield f"{'else ' if warp else ''}if (warp == {warp}) {{"
            yield from _statements(nodes, task, plan.slots, operands)
            yield "}"


def _fetched(node: Node, slot: int | None) -> str:
    return _VALUES[node.operation].format(*node.detail) if slot is None else f"SLOT({slot})"


def _statements(
    nodes: Sequence[Node], task: Task, slots: dict[int, int], operands: list[int]
) -> Iterator[str]:
    """Adds the slots of each matrix's vector to `operands`."""
    known = set(task)
    for index in task:
        operation, arguments, detail = nodes[index]
        if operation == "matvec":
            start, stride, band = detail
            yield f"V v{index}[{band}];"
            places = f"c + {start}, operands + {len(operands)}, near, scratch"
            yield f"matvec<{band}, {len(arguments)}, {stride}>(v{index}, {places});"
            operands += [slots[argument] for argument in arguments]
            continue
        for argument in arguments:
            if argument not in known:
                known.add(argument)
                yield f"const V v{argument} = {_fetched(nodes[argument], slots.get(argument))};"
        parts = [*(f"v{argument}" for argument in arguments), *detail]
        if operation in _SINKS:
            yield _SINKS[operation].format(*parts)
        else:
            yield f"const V v{index} = {_VALUES[operation].format(*parts)};"
        if index in slots:
            yield f"SLOT({slots[index]}) = v{index};"
