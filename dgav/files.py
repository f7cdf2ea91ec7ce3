"""Files that are whole or absent, and the folder for what can be computed again."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is safely on disk."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.{path.name}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def cache_folder(name: str) -> Path:
    """Create and return a folder under `DGAV_CACHE`, else under the user's cache folder."""
    folder = Path(os.environ.get("DGAV_CACHE") or user_cache_path("dgav")).expanduser() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder
