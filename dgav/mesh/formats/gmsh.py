"""Gmsh's formats 2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dgav.errors import InputError
from dgav.mesh.formats.listing import (
    Block,
    Listing,
    cut_short,
    damaged,
    parse_numbers,
    three_dimensional,
    whole,
)
from dgav.mesh.shapes import INTERVAL, QUADRILATERAL, TRIANGLE, Floats, Indices
from dgav.text import decode

# Gmsh's numbers for its types of element, by rising order.
_COMPLETE = {
    INTERVAL: (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    TRIANGLE: (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    QUADRILATERAL: (3, 10, 36, 37, 38, 47, 48, 49, 50, 51),
}
_INCOMPLETE = {
    TRIANGLE: (2, 9, 20, 22, 24, 52, 53, 54, 55, 56),
    QUADRILATERAL: (3, 16, 39, 40, 41, 57, 58, 59, 60, 61),
}
_TYPES = {
    number: (
        shape,
        order,
        shape.node_count(order) if table is _COMPLETE else order * len(shape.faces),
    )
    for table in (_INCOMPLETE, _COMPLETE)
    for shape, numbers in table.items()
    for order, number in enumerate(numbers, 1)
}
_POINT = 15
_SOLIDS = {*range(4, 8), *range(11, 15), *range(17, 20), *range(29, 34), *range(71, 76)}
_SOLIDS |= {*range(79, 84), *range(90, 133), 137}

BINARY = re.compile(rb"\$MeshFormat\s+\S+[ \t]+1[ \t]")
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*(?:\n|\Z)")

Elements = tuple[int, list[int], Indices]  # a type, physical groups, and nodes [n, N]


def parse_gmsh(content: bytes) -> Listing:
    """List a file's cells, with its physical curves as curves. Text must be in UTF-8."""
    sections = _sections(content)
    header, _, mark = sections["MeshFormat"].lstrip().partition(b"\n")
    values = parse_numbers(header, "$MeshFormat").tolist()
    if len(values) != 3 or (values[1] and values[2] not in (4, 8)):
        raise damaged("$MeshFormat is not a version, a file type and a data size")
    version, binary, size = values
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise InputError(f"it has Gmsh's format {version:g}. Save it as version 4.1 or 2.2.")
    byte_order = ("<" if mark.startswith(b"\1") else ">") if binary else None

    def section(name: str) -> _Section:
        if name not in sections:
            raise cut_short(f"it has no ${name}")
        return _Section(name, sections[name], byte_order, int(size), version)

    if version < 3:
        parametric = "ParametricNodes" in sections
        nodes = _nodes_2(section("ParametricNodes" if parametric else "Nodes"), parametric)
        elements = _elements_2(section("Elements"))
    else:
        groups: dict[int, list[int]] = {}
        for name in sections.keys() & {"Entities", "PartitionedEntities"}:
            groups |= _curve_groups(section(name), name != "Entities")
        nodes, elements = _nodes_4(section("Nodes")), _elements_4(section("Elements"), groups)

    # A physical curve need not lie on the meshed surface.
    listing, names = Listing(*nodes, strict=False), _curve_names(sections.get("PhysicalNames", b""))
    for kind, tags, rows in elements:
        if kind in _COMPLETE[INTERVAL]:
            for tag in filter(None, map(abs, tags)):
                listing.curves.setdefault(names.get(tag, str(tag)), []).append(rows[:, :2])
        elif kind != _POINT and len(rows):
            listing.blocks.append(Block(*_TYPES[kind][:2], rows))
    if not listing.blocks:
        raise InputError(
            "it has no triangles or quadrilaterals. Gmsh saves only what is in a physical group: "
            "add a Physical Surface, and mesh it in 2D."
        )
    return listing


def _sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while opening := _OPENING.search(content, position):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        if (end := content.find(closing, opening.end())) < 0:
            if name.startswith("End"):
                raise damaged(f"${name} closes no section")
            raise cut_short(f"${name} has no $End{name}")
        if name in ("Nodes", "Elements") and name in sections:
            raise InputError(f"it has ${name} twice. Merge it in Gmsh, and save it as one mesh.")
        sections[name], position = content[opening.end() : end], end + len(closing)
    if "MeshFormat" not in sections:
        raise cut_short("it has no whole $MeshFormat")
    return sections


class _Section:
    """The numbers of a section, taken from the front."""

    def __init__(
        self, name: str, body: bytes, byte_order: str | None, size: int, version: float
    ) -> None:
        self.name, self.version, self.binary = f"${name}", version, byte_order is not None
        self._body, self._byte_order, self._position = body, byte_order, 0
        self._size_type = f"i{size}"
        if not self.binary:
            self._numbers = parse_numbers(body, self.name)

    def _take(self, count: int, kind: str | np.dtype[Any]) -> NDArray[Any]:
        dtype = np.dtype(kind).newbyteorder(">" if self._byte_order == ">" else "<")
        start = self._position
        self._position += count * (dtype.itemsize if self.binary else 1)
        if not start <= self._position <= len(self._body if self.binary else self._numbers):
            raise damaged(f"{self.name} holds less than its counts promise")
        if self.binary:
            return np.frombuffer(self._body, dtype, count, start)
        return self._numbers[start : self._position]

    def floats(self, count: int) -> Floats:
        return self._take(count, "f8").astype(np.float64)

    def integers(self, count: int) -> Indices:
        return whole(self._take(count, "i4").astype(np.float64), self.name)

    def sizes(self, count: int) -> Indices:
        return whole(self._take(count, self._size_type).astype(np.float64), self.name)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def first_line(self) -> int:
        """Take the count that format 2 writes as text even in a binary file."""
        if not self.binary:
            return self.size()
        line = self._body[:40].partition(b"\n")[0]
        if not line.strip().isdigit():
            raise damaged(f"{self.name} starts with no count")
        self._position = len(line) + 1
        return int(line)

    def numbered_points(self, count: int, width: int) -> tuple[Indices, Floats]:
        """Take rows of a number, x, y, z and any parameters."""
        if self.binary:
            rows = self._take(count, np.dtype([("number", "i4"), ("point", "f8", width)]))
            return rows["number"].astype(np.int64), rows["point"][:, :3].astype(np.float64)
        table = self.floats(count * (1 + width)).reshape(count, 1 + width)
        return whole(table[:, 0], self.name), table[:, 1:4]

    def rest(self) -> Indices:
        left = len(self._body if self.binary else self._numbers) - self._position
        return self.integers(left // 4 if self.binary else left)

    def finish(self) -> None:
        if len(self._body[self._position :].strip() if self.binary else self.rest()):
            raise damaged(f"{self.name} holds more than its counts promise")


def _node_count(kind: int) -> int:
    if kind in _SOLIDS:
        raise three_dimensional()
    if kind != _POINT and kind not in _TYPES:
        raise damaged(
            f"an element has the type {kind}, which is no line, triangle or quadrilateral"
        )
    return 1 if kind == _POINT else _TYPES[kind][2]


def _curve_names(body: bytes) -> dict[int, str]:
    rows = re.findall(r"^[ \t]*1[ \t]+-?(\d{1,18})[ \t]+(\S.*)$", decode(body), re.MULTILINE)
    return {int(tag): name for tag, quoted in rows if (name := quoted.strip().strip('"').strip())}


def _joined(parts: list[tuple[Indices, Floats]]) -> tuple[Indices, Floats]:
    numbers, points = zip((np.zeros(0, dtype=np.int64), np.zeros((0, 3))), *parts, strict=True)
    return np.concatenate(numbers), np.concatenate(points)


def _nodes_2(section: _Section, parametric: bool) -> tuple[Indices, Floats]:
    count, parts = section.first_line(), []
    for _ in range(count if parametric else 1):
        parts.append(section.numbered_points(1 if parametric else count, 3))
        if parametric:  # the dimension and number of the node's entity, and its place on that
            section.floats(int(section.integers(2)[0]) % 3)
    section.finish()
    return _joined(parts)


def _elements_2(section: _Section) -> Iterator[Elements]:
    count, values = section.first_line(), section.rest()
    listed, position, found = values.data, 0, 0
    starts = defaultdict(list)  # where the nodes of each element start, by type and group
    while position + 3 < len(listed):
        if section.binary:
            kind, repeats, tags = listed[position : position + 3]
            position, skipped = position + 3, 1
        else:
            (_, kind, tags), repeats, skipped = listed[position : position + 3], 1, 3
        width = skipped + tags + _node_count(kind)
        if tags < 0 or not 0 <= repeats * width <= len(listed) - position:
            raise damaged("$Elements holds less than its counts promise")
        for start in range(position + skipped, position + repeats * width, width):
            starts[kind, listed[start] if tags else 0].append(start + tags)
        position, found = position + repeats * width, found + repeats
    if found != count or position != len(listed):
        raise damaged(f"$Elements promises {count} elements and holds {found}")
    for (kind, group), rows in starts.items():
        yield kind, [group], values[np.array(rows)[:, None] + np.arange(_node_count(kind))]


def _curve_groups(section: _Section, partitioned: bool) -> dict[int, list[int]]:
    """Return the physical groups of each curve."""
    if partitioned:
        section.size()
        section.integers(2 * section.size())
    points, curves, _, _ = section.sizes(4).tolist()
    groups = {}
    for index in range(points + curves):
        is_curve, tag, parent_dimension = index >= points, int(section.integers(1)[0]), 1
        if partitioned:
            parent_dimension = int(section.integers(2)[0])
            section.integers(section.size())
        section.floats(6 if is_curve or section.version == 4 else 3)
        physical = section.integers(section.size()).tolist()
        if is_curve:
            section.integers(section.size())
            # A cut between two partitions carries the groups of its surface.
            groups[tag] = physical if parent_dimension == 1 else []
    return groups


def _nodes_4(section: _Section) -> tuple[Indices, Floats]:
    old, parts = section.version == 4, []
    for _ in range(section.sizes(2 if old else 4)[0]):
        header, count = section.integers(3).tolist(), section.size()
        width = 3 + (header[1 if old else 0] % 4 if header[2] else 0)
        if old:
            parts.append(section.numbered_points(count, width))
        else:
            numbers = section.sizes(count)
            parts.append((numbers, section.floats(count * width).reshape(count, width)[:, :3]))
    section.finish()
    return _joined(parts)


def _elements_4(section: _Section, groups: dict[int, list[int]]) -> Iterator[Elements]:
    old = section.version == 4
    for _ in range(section.sizes(2 if old else 4)[0]):
        header, count = section.integers(3).tolist(), section.size()
        width = 1 + _node_count(header[2])
        rows = (section.integers if old else section.sizes)(count * width).reshape(count, width)
        yield header[2], groups.get(header[0 if old else 1], []), rows[:, 1:]
    section.finish()
