"""Which blocks of cells read which, worked out once for a mesh and shared by all its kernels."""

from collections.abc import Callable

import numpy as np
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from dgav.fusion.errors import UnfusableError

NO_EXCHANGE = [0] * 4

_MANY_CELLS = 4096  # for fewer, all values stay in the cache anyway
_tables = WeakIdKeyDictionary()


def exchange_tables(partner: Tensor, lanes: int, locality: Tensor | None = None) -> list[int]:
    """Return the addresses of the tables, which live as long as `partner` does.

    Blocks take their turns in the order of `locality`, which should keep neighbours close.
    """

    def tables() -> list[np.ndarray]:
        places = np.arange(partner.shape[-1]) if locality is None else locality.numpy()
        return [*_neighbours(partner, lanes), np.argsort(places[::lanes], kind="stable")]

    return _kept(partner, lanes, tables)


def twin_table(values: Tensor, lanes: int) -> int:
    """Return the address of each block's first twin in `values`, or 0 if it is not worth a table.

    A block reads the twin in place of its own values, so that few of them pass through the cache.
    """
    if values.shape[-1] < _MANY_CELLS:
        return 0

    def tables() -> list[np.ndarray]:
        rows, first = values.detach().flatten(0, -2).numpy(), _first_cells(values.shape[-1], lanes)
        seen: dict[bytes, int] = {}
        return [np.array([seen.setdefault(rows[:, i : i + lanes].tobytes(), i) for i in first])]

    return _kept(values, lanes, tables)[0]


def _kept(owner: Tensor, lanes: int, make: Callable[[], list[np.ndarray]]) -> list[int]:
    by_lanes = _tables.setdefault(owner, {})
    if lanes not in by_lanes:
        tables = [np.ascontiguousarray(table, np.int32) for table in make()]
        by_lanes[lanes] = [table.ctypes.data for table in tables], tables
    addresses: list[int] = by_lanes[lanes][0]
    return addresses


def _first_cells(cells: int, lanes: int) -> np.ndarray:
    """The last block overlaps the one before it, so that every block is full."""
    return np.minimum(np.arange(0, cells, lanes), cells - lanes)


def _neighbours(partner: Tensor, lanes: int) -> tuple[np.ndarray, ...]:
    """Return the sources, and the neighbours as compressed rows.

    A source, [blocks, faces, lanes], is 128 block + lanes face + lane for the other side of a face.
    A block is among its own neighbours.
    """
    cells, flat = partner.shape[-1], partner.numpy().ravel()
    if len(partner) * lanes > 128:
        raise UnfusableError(f"its cells have {len(partner)} faces")
    if flat.min() < 0 or (flat.take(flat, mode="clip") != np.arange(flat.size)).any():
        raise UnfusableError("the index of its exchange does not pair the faces")
    first = _first_cells(cells, lanes)
    blocks = np.arange(len(first))
    entries = partner.numpy()[:, first[:, None] + np.arange(lanes)].swapaxes(0, 1)
    face, cell = np.divmod(entries, cells)
    other = cell // lanes
    sources = 128 * other + lanes * face + cell - first[other]
    read = np.sort(np.column_stack([blocks, other.reshape(len(blocks), -1)]))
    distinct = np.diff(read, prepend=-1) > 0
    starts = np.append(0, distinct.sum(1).cumsum())
    return sources, starts, read[distinct]
