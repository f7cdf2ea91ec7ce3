"""Tables of sparse measurements: columns t, x (and y), and any of the primitive variables."""

import csv
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dgav.errors import InputError, choose
from dgav.physics import Law
from dgav.text import parse_number, read_text

Floats = NDArray[np.float64]
Rows = list[tuple[int, list[str]]]  # Each with its line number.

DELIMITERS = (",", ";", "\t", "|", " ")
BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
SYNONYMS = {"time": "t", "density": "rho", "pressure": "p"}
MAX_TITLE_LINES = 200


@dataclass(frozen=True, eq=False)
class Probes:
    """Measurements at n places and times, in the order of the table."""

    times: Floats  # [n]
    points: Floats  # [d, n]
    values: dict[str, Floats]  # [n] for each primitive variable measured; NaN where blank.


def read_probes(path: str | os.PathLike[str], law: Law) -> Probes:
    """Read a table as a spreadsheet or an instrument saves it."""
    text = read_text(path)
    try:
        return _probes(_columns(text, law), law)
    except InputError as error:
        raise InputError(f"Probe table '{path}': {error}") from error
    except csv.Error as error:
        raise InputError(f"Probe table '{path}' is not CSV ({error}). Check its quotes.") from error


def _coordinates(law: Law) -> tuple[str, ...]:
    return ("t", *"xy"[: law.dimension])


def _columns(text: str, law: Law) -> dict[str, Floats]:
    lines = text.split("\n")
    start, delimiter, header = _find_header(lines)
    known = (*_coordinates(law), *law.primitives)
    names = [name and choose("column", name, known) for name in header]
    if twice := [name for name in known if names.count(name) > 1]:
        raise InputError(f"the column '{twice[0]}' appears twice. Keep one.")
    if missing := [name for name in _coordinates(law) if name not in names]:
        raise InputError(f"the column '{missing[0]}' is missing, and the problem needs it.")
    rows = list(_data_rows(lines, start, delimiter, names))
    comma = _has_decimal_comma(rows, delimiter)
    columns = {}
    for index, name in enumerate(names):
        if name:
            cells = ((line, row[index]) for line, row in rows)
            columns[name] = np.array([_number(*cell, name, comma, law) for cell in cells])
    return columns


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _name(cell: str) -> str:
    """Reduce a heading such as `Time (s)` to a name. Units are not converted."""
    name = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", cell).replace("_", "").strip().casefold()
    return SYNONYMS.get(name, name)


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the line number, the delimiter and the names of the first row with t and x."""
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        for delimiter in DELIMITERS:
            names = [_name(cell) for cell in _split(line.removeprefix("#"), delimiter)]
            # A title may well speak of t and x, so a header must have numbers below it.
            if {"t", "x"} <= set(names) and _numbers_follow(lines[number:]):
                return number, delimiter, names
    raise InputError(
        "it has no header with the columns t and x above rows of numbers. "
        "Start it with a line such as 't,x,p'."
    )


def _numbers_follow(lines: list[str]) -> bool:
    filled = (line for line in lines if re.search(r"\w", line) and not line.startswith("#"))
    return bool(re.match(r"\W*\d", next(filled, "")))


def _data_rows(
    lines: list[str], start: int, delimiter: str, names: list[str]
) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[start:], start=start + 1):
        row = _split(line, delimiter)
        if not any(row) or row[0].startswith("#") or list(map(_name, row)) == names:
            continue
        width = len(names) - (not names[-1])
        if len(row) < width or any(row[len(names) :]) or (any(row[width:]) and delimiter == ","):
            raise InputError(
                f"line {number} has {len(row)} cells under {width} headings. Give every row one "
                "cell for each; with decimal commas, separate cells by semicolons."
            )
        yield number, row


def _has_decimal_comma(rows: Rows, delimiter: str) -> bool:
    """Tell the decimal mark, refusing a table where one mark may group thousands."""
    commas, points = ([(n, c) for n, row in rows for c in row if mark in c] for mark in ",.")
    if commas and points:
        raise InputError(
            f"line {commas[0][0]} has '{commas[0][1]}' but line {points[0][0]} has "
            f"'{points[0][1]}'. Use one decimal mark, and no thousands separator."
        )
    marked = points if delimiter == ";" else commas
    if marked and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in marked):
        raise InputError(
            f"'{marked[0][1]}' on line {marked[0][0]} may be a decimal or thousands. "
            "Save the table with commas between cells, decimal points and no thousands separator."
        )
    return bool(commas)


def _number(line: int, cell: str, name: str, comma: bool, law: Law) -> float:
    if cell.casefold() in BLANKS and name in law.primitives:
        return np.nan
    value = parse_number(cell.replace(",", ".") if comma else cell, f"{name} on line {line}")
    if name == "t" and value < 0:
        raise InputError(f"t on line {line} is negative. Count time from the initial state.")
    return value


def _probes(columns: dict[str, Floats], law: Law) -> Probes:
    values = {
        name: columns[name]
        for name in law.primitives
        if name in columns and not np.isnan(columns[name]).all()
    }
    if not values:
        raise InputError(f"it has no measurements. Add any of {', '.join(law.primitives)}.")
    times, *points = (columns[name] for name in _coordinates(law))
    return Probes(times, np.stack(points), values)
