"""The one cache of references: HDF5 files with a dataset `u`, named by a digest of their inputs."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from dgav.files import cache_folder, replacing
from dgav.locks import exclusive

SEEN_OTHERWISE = ("name", "mesh", "exact", "final_time")
"""The keys of a problem file that a digest leaves out: they are idle, or it holds their effect."""


@contextmanager
def cached_states(key: str | None, write: Callable[[Path], None]) -> Iterator[h5py.Dataset]:
    """Yield the dataset, calling `write` if no job has yet. With no key it is not kept."""
    with _file(key, write) as path, h5py.File(path, locking=False) as file:
        yield file["u"]


@contextmanager
def _file(key: str | None, write: Callable[[Path], None]) -> Iterator[Path]:
    if key is None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "reference.h5")
            write(path)
            yield path
        return
    path = cache_folder("references") / f"{key}.h5"
    if not _is_whole(path):
        with exclusive(path.with_suffix(".lock"), patience=None):
            if not _is_whole(path):  # another job may have made it while this one waited
                with replacing(path) as scratch:
                    write(scratch)
    yield path


def _is_whole(path: Path) -> bool:
    try:
        with h5py.File(path, locking=False) as file:
            return "u" in file
    except OSError:
        return False
