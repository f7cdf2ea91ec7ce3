"""Which blocks of cells read which, worked out once for a mesh and shared by all its kernels."""

import struct

import numpy as np
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from dgav.fusion.errors import UnfusableError

NO_PLAN = struct.pack("5P", 0, 0, 0, 0, 0)

_plans = WeakIdKeyDictionary()


def plan_for(partner: Tensor, lanes: int, locality: Tensor | None = None) -> bytes:
    """Return the addresses of the tables, which live as long as `partner` does.

    Blocks take their turns in the order of `locality`, which should keep neighbours close.
    """
    by_lanes = _plans.setdefault(partner, {})
    if lanes not in by_lanes:
        places = np.arange(partner.shape[-1]) if locality is None else locality.numpy()
        parts = *_tables(partner, lanes), np.argsort(places[::lanes], kind="stable")
        tables = [np.ascontiguousarray(table, np.int32) for table in parts]
        by_lanes[lanes] = struct.pack("5P", *(table.ctypes.data for table in tables)), tables
    addresses: bytes = by_lanes[lanes][0]
    return addresses


def _tables(partner: Tensor, lanes: int) -> tuple[np.ndarray, ...]:
    """Return the sources, the neighbours as compressed rows, and each block's number of readers.

    A source, [blocks, faces, lanes], is 128 block + lanes face + lane for the other side of a face.
    A block is among its own neighbours.
    """
    cells, flat = partner.shape[-1], partner.numpy().ravel()
    if len(partner) * lanes > 128:
        raise UnfusableError(f"its cells have {len(partner)} faces")
    if flat.min() < 0 or (flat.take(flat, mode="clip") != np.arange(flat.size)).any():
        raise UnfusableError("the index of its exchange does not pair the faces")
    blocks = np.arange(-(-cells // lanes))
    first = np.minimum(blocks * lanes, cells - lanes)
    entries = partner.numpy()[:, first[:, None] + np.arange(lanes)].swapaxes(0, 1)
    face, cell = np.divmod(entries, cells)
    other = cell // lanes
    sources = 128 * other + lanes * face + cell - first[other]
    read = np.sort(np.column_stack([blocks, other.reshape(len(blocks), -1)]))
    distinct = np.diff(read, prepend=-1) > 0
    starts = np.append(0, distinct.sum(1).cumsum())
    return sources, starts, read[distinct], np.bincount(read[distinct])
