"""What a mesh file lists, whatever its format, and the pieces that the parsers share."""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dgav.errors import InputError
from dgav.mesh.shapes import Floats, Indices, Shape


class Block(NamedTuple):
    """Cells of one kind. An incomplete one lists no points inside."""

    shape: Shape
    order: int
    nodes: Indices  # [n, N]: the corners, the points along each edge, and so on inwards


@dataclass
class Listing:
    """Nodes go by the file's own numbers."""

    numbers: Indices  # [V]
    points: Floats  # [V, 2 or 3]
    blocks: list[Block] = field(default_factory=list)
    curves: dict[str, list[Indices]] = field(default_factory=dict)  # the ends [n, 2] of lines
    strict: bool = True  # whether each line of a curve must be a cell's edge
    lost_curves: int = 0  # promised but absent


def damaged(symptom: str) -> InputError:
    """Return the error for a file that contradicts its format or itself."""
    return InputError(f"it is damaged: {symptom}. Save or copy it again.")


def cut_short(symptom: str) -> InputError:
    """Return the error for a file that ends early."""
    return InputError(f"it is cut short: {symptom}. Save or copy it again.")


def three_dimensional() -> InputError:
    """Return the error for a mesh of a volume."""
    return InputError("it is a 3D mesh, and dgav solves in 1D and 2D. Mesh a plane section in 2D.")


def parse_numbers(text: str | bytes, section: str) -> Floats:
    """Return all the numbers of a section, in whatever lines they stand."""
    raw = (text.encode() if isinstance(text, str) else text).strip()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # before version 2.3, numpy only warns of a stray word
        try:
            # Fortran writes 1.0D+00.
            return np.fromstring(raw.translate(bytes.maketrans(b"Dd", b"ee")), sep=" ")
        except (ValueError, DeprecationWarning):
            word = next((word for word in raw.split() if not _is_number(word)), raw)
    raise damaged(f"{section} holds '{word[:30].decode(errors='replace')}' in place of a number")


def _is_number(word: bytes) -> bool:
    try:
        float(word.lower().replace(b"d", b"e"))
    except ValueError:
        return False
    return True


def whole(values: Floats, section: str) -> Indices:
    """Return numbers that count or name something, as integers."""
    if not ((np.abs(values) < 2**53) & (values == np.round(values))).all():
        raise damaged(f"{section} holds a fraction or a huge number in place of a whole one")
    return values.astype(np.int64)


def rows_of(numbers: Indices, wanted: Indices, what: str) -> Indices:
    """Return where in `numbers` each of `wanted` stands."""
    order = np.argsort(numbers, kind="stable")
    ranks = np.searchsorted(numbers, wanted, sorter=order).clip(max=len(order) - 1)
    known = numbers[order[ranks]] == wanted if len(order) else np.zeros(wanted.shape, dtype=bool)
    if not known.all():
        raise damaged(f"it refers to {what} {wanted[~known][0]}, which is missing")
    return np.asarray(order[ranks])
