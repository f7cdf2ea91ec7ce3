"""Digests that tell things apart by what they hold, whatever their name or place."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path

_LENGTH = 32  # hexadecimal digits


def digest(value: object) -> str:
    """Digest plain data, arrays, tensors and dataclasses of those. Anything else is an error."""
    result = hashlib.sha256()
    for piece in _pieces(value):
        result.update(len(piece).to_bytes(8, "little") + piece)
    return result.hexdigest()[:_LENGTH]


def file_digest(path: Path) -> str | None:
    """Digest a file's bytes; None if it cannot be read."""
    try:
        if not path.is_file():  # reading a pipe would use it up
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:_LENGTH]
    except OSError:
        return None


def _pieces(value: object) -> Iterator[bytes]:
    import numpy as np  # the command line digests files before it needs either library
    from torch import Tensor

    if isinstance(value, Tensor):
        value = value.numpy(force=True)
    if isinstance(value, np.ndarray):
        yield from (f"{value.dtype.str}{value.shape}".encode(), value.tobytes())
    elif dataclasses.is_dataclass(value):
        yield type(value).__qualname__.encode()
        yield from _pieces({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif value is None or isinstance(value, str | int | float | np.generic):
        yield repr(value).encode()
    else:
        raise TypeError(f"The contents of a {type(value).__name__} cannot be digested.")
