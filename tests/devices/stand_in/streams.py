"""Stand-ins for torch's streams and CUDA graphs.

As on a GPU, a graph holds what was launched, with the addresses of that time, and does not run it.
"""

from contextlib import contextmanager
from functools import partial
from itertools import count
from types import SimpleNamespace

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

_WAITS = {"_local_scalar_dense", "nonzero", "equal", "lift_fresh"}  # the last one copies a list in


def is_launch(func):
    """Whether a torch operation would be a kernel."""
    name = func.overloadpacket.__name__
    return not (func.is_view or "empty" in name or name in ("_unsafe_view", *_WAITS))


class Graph:
    def __init__(self):
        self.nodes, self.pool, self.replays = [], [], 0

    def replay(self):
        self.replays += 1
        with torch._C._DisableTorchDispatch(), torch.no_grad():
            for node in self.nodes:
                assert node() is not False, "a kernel has failed"


class _Watch(TorchDispatchMode):
    """Refuses what would wait for a GPU, and adds the rest to `graph` if there is one."""

    def __init__(self, graph=None):
        super().__init__()
        self._graph = graph

    @classmethod
    def _should_skip_dynamo(cls):
        return False

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.overloadpacket.__name__ in _WAITS:
            raise RuntimeError("called a synchronizing CUDA operation")
        run = partial(func, *args, **(kwargs or {}))
        if self._graph is None:
            return run()
        if func._schema.is_mutable:
            self._graph.nodes.append(run)
            return (kwargs or {}).get("out", args[0])
        self._graph.pool.append(result := run())
        if is_launch(func):
            self._graph.nodes.append(partial(_fill, tree_leaves(result), run))
            for tensor in filter(torch.is_floating_point, tree_leaves(result)):
                tensor.fill_(torch.nan)
        return result


def _fill(results, run):
    for result, value in zip(results, tree_leaves(run()), strict=True):
        result.copy_(value)


class Streams:
    def __init__(self):
        self._handles, self._watches = count(0x5EA0, 16), []
        self.current, self.capturing, self.graphs = self._new_stream(), None, []

    def functions(self):
        """What takes the place of each function of `torch.cuda`."""
        return {
            "current_stream": lambda _=None: self.current,
            "Stream": self._new_stream,
            "stream": self._using,
            "CUDAGraph": Graph,
            "graph": self._capture,
            "get_sync_debug_mode": lambda: 2 * len(self._watches),
            "set_sync_debug_mode": self._set_sync_debug_mode,
        }

    def _new_stream(self, _=None):
        return SimpleNamespace(cuda_stream=next(self._handles))

    @contextmanager
    def _using(self, stream):
        before, self.current = self.current, stream
        try:
            yield
        finally:
            self.current = before

    @contextmanager
    def _capture(self, graph, stream, capture_error_mode):
        self.graphs.append(graph)
        self.capturing = graph
        try:
            with self._using(stream), _Watch(graph):
                yield
        finally:
            self.capturing = None

    def _set_sync_debug_mode(self, mode):
        if mode == "error":
            self._watches.append(_Watch().__enter__())
        else:
            self._watches.pop().__exit__(None, None, None)
