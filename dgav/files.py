"""Files that are whole or absent, and the folder for what can be computed again."""

import logging
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from dgav.errors import RunError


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
    """Return a writable folder under `DGAV_CACHE`, else under the user's cache folder.

    If that cannot be written, a temporary folder with links to its files stands in for it.
    """
    root = Path(os.environ.get("DGAV_CACHE") or user_cache_path("dgav"))
    try:
        root = root.expanduser()
        (root / name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / name).close()
    except (OSError, RuntimeError) as error:  # the latter if there is no home
        folder = Path(_stand_in(root, getattr(error, "strerror", str(error))).name, name)
        if not folder.exists():
            folder.mkdir(exist_ok=True)
            with suppress(OSError):
                for file in (root / name).iterdir():
                    if file.is_file() and file.suffix != ".lock":
                        (folder / file.name).symlink_to(file.resolve())
        return folder
    return root / name


@cache
def _stand_in(root: Path, cause: str) -> tempfile.TemporaryDirectory[str]:
    """A folder that lasts as long as the process."""
    fault = f"Cannot write the cache '{root}' ({cause})."
    remedy = "Set DGAV_CACHE to a folder that you can write"
    try:
        folder = tempfile.TemporaryDirectory(prefix="dgav-", ignore_cleanup_errors=True)
    except OSError as error:
        raise RunError(f"{fault} {remedy}.") from error
    logging.getLogger("dgav").warning("%s %s, or each run repeats this work.", fault, remedy)
    return folder
