"""Repeat a function of kernels in machine code, with no Python between the rounds."""

import ctypes
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dgav.fusion.errors import UnrecordableError
from dgav.fusion.recording import Call, copying, operations, record

_ALIGNMENT = 64


class Round(NamedTuple):
    """What a loop's body returns. The flags have no axes, and are 0 or 1 in float64."""

    carried: Sequence[Tensor]  # its next arguments
    is_kept: Tensor  # if not, the loop ends with the arguments of this round
    goes_on: Tensor


Body = Callable[..., Round]
Loop = Callable[[Sequence[Tensor], int], tuple[Sequence[Tensor], int]]
"""From a body's first arguments and the most rounds to the last ones, and the rounds kept."""


class CpuLoop:
    """The `Loop` of a body whose kernels are built. All else that it reads must stay as it is."""

    def __init__(self, body: Body, examples: Sequence[Tensor]) -> None:
        arguments = [_fresh(example) for example in examples]
        calls, (results, *flags) = record(lambda: body(*arguments))
        following = [_own_buffer(result, calls) for result in results]
        if [(t.shape, t.dtype) for t in following] != [(t.shape, t.dtype) for t in arguments]:
            raise UnrecordableError("its results are unlike its arguments")
        offsets, size = _layout(calls, [*arguments, *following, *flags])
        # Numpy asks for huge pages, and a kernel reads from hundreds of places at once.
        memory = torch.from_numpy(np.empty(size + _ALIGNMENT, np.uint8))
        self._memory = memory = memory[-memory.data_ptr() % _ALIGNMENT :]
        self._carried = [
            [memory[offsets[_buffer(t)] :][: t.nbytes].view(t.dtype).view(t.shape) for t in side]
            for side in (arguments, following)
        ]
        places = {buffer: memory.data_ptr() + offset for buffer, offset in offsets.items()}
        self._kept: list[object] = []  # all that the tables point to
        rounds = []
        for order in (self._carried, self._carried[::-1]):
            for tensor, place in zip([*arguments, *following], [*order[0], *order[1]], strict=True):
                places[_buffer(tensor)] = place.data_ptr()
            table = self._table([word for call in calls for word in self._words(call, places)])
            rounds += [table, *(self._address(flag, places) for flag in flags)]
        self._rounds, self._count = self._table(rounds), len(calls)
        self._repeat = operations().repeat
        self._repeat.argtypes = [ctypes.c_void_p, *[ctypes.c_long] * 3]
        self._repeat.restype = ctypes.c_long

    def __call__(self, arguments: Sequence[Tensor], most: int) -> tuple[Sequence[Tensor], int]:
        for place, argument in zip(self._carried[0], arguments, strict=True):
            place.copy_(argument.detach())
        done: int = self._repeat(self._rounds, self._count, most, torch.get_num_threads())
        return [tensor.clone() for tensor in self._carried[done % 2]], done

    def _words(self, call: Call, places: dict[int, int]) -> list[int]:
        """The `Call` of loop.hpp."""
        self._kept += [call.run, call.plan]
        run, plan = (ctypes.cast(x, ctypes.c_void_p).value or 0 for x in (call.run, call.plan))  # type: ignore[arg-type]
        tensors = self._table([self._address(t, places) for t in (*call.inputs, *call.outputs)])
        constants, needed = (self._address(t, places) for t in (call.constants, call.needed))
        return [run, tensors, constants, plan, needed, call.cells]

    def _address(self, tensor: Tensor | None, places: dict[int, int]) -> int:
        if tensor is None:
            return 0
        if (buffer := _buffer(tensor)) in places:
            return places[buffer] + tensor.data_ptr() - buffer
        self._kept.append(tensor)
        return tensor.data_ptr()

    def _table(self, words: list[int]) -> int:
        self._kept.append(table := (ctypes.c_size_t * len(words))(*words))
        return ctypes.addressof(table)


def _buffer(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


def _fresh(like: Tensor) -> Tensor:
    return like.new_empty(like.shape)


def _own_buffer(result: Tensor, calls: list[Call]) -> Tensor:
    """A result as the whole of a buffer that the calls fill, if need be by one more call."""
    if not result.is_contiguous():
        raise UnrecordableError("a result is not contiguous")
    is_filled = any(_buffer(t) == _buffer(result) for call in calls for t in call.outputs)
    if is_filled and result.nbytes == result.untyped_storage().nbytes():
        return result
    calls.append(copying(result, own := _fresh(result)))
    return own


def _layout(calls: list[Call], lasting: list[Tensor]) -> tuple[dict[int, int], int]:
    """An offset for each buffer that is written, and their extent. Spent buffers are used again."""
    last_use = {_buffer(t): i for i, c in enumerate(calls) for t in (*c.inputs, *c.outputs)}
    last_use |= {_buffer(tensor): len(calls) for tensor in lasting}
    offsets, extent = dict[int, int](), 0
    free, spent = defaultdict[int, list[int]](list), defaultdict(list)
    for index, written in enumerate([lasting, *(call.outputs for call in calls)], -1):
        for tensor in written:
            buffer, size = _buffer(tensor), tensor.untyped_storage().nbytes()
            if buffer not in offsets:
                if not free[size]:
                    free[size].append(extent)
                    extent += size + -size % _ALIGNMENT
                offsets[buffer] = free[size].pop()
                spent[last_use[buffer]].append((size, offsets[buffer]))
        for size, offset in spent.pop(index, []):
            free[size].append(offset)
    return offsets, extent
