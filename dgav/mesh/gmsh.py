"""Triangle meshes from Gmsh files of format 2.2 or 4.1, text or binary."""

import os
import re
import tempfile
import warnings
from contextlib import redirect_stderr
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from dgav.errors import InputError
from dgav.mesh.memory import machine_memory
from dgav.mesh.simplex import FACE_CORNERS, Floats, Indices, Mesh, box_sides, oriented_mesh
from dgav.text import decode, read_bytes, user_path


def read_gmsh(path: str | os.PathLike[str]) -> Mesh:
    """Read the triangles of a `.msh` file, with its physical curves as sides.

    Boundary faces in no physical curve take the bounding box's side names, or `unnamed`.
    """
    content = read_bytes(path, limit=min(machine_memory() // 20, 2 * 10**9))
    try:
        source = _parse(content)
        vertices, triangles = _planar(source.points), _triangles(source)
        mesh = _mesh(vertices, triangles)
        return replace(mesh, sides=_sides(mesh, source, np.unique(triangles)))
    except InputError as error:
        raise InputError(f"Mesh file '{user_path(path)}': {error}") from error


def _parse(content: bytes) -> Any:
    import meshio  # Slow to import, and most runs do without it.

    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", content[:1000]):
        lines = (line.strip() for line in decode(content).split("\n"))
        content = "".join(f"{line}\n" for line in lines if line).encode()
    if b"$MeshFormat" not in content[:1000]:
        raise InputError("it is cut short, or not a Gmsh mesh. Make one with 'gmsh -2 FILE.geo'.")
    # meshio would take a file that stops inside its last line for a whole one.
    body, end, rest = content.rpartition(b"$EndElements")
    opened = re.findall(rb"^\$(?!End)(\w+)\r?$", rest, re.MULTILINE)
    if not end or any(b"$End" + section not in rest for section in opened):
        raise InputError("it is cut short: its last section has no $End. Save or copy it again.")
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        clean = Path(folder, "mesh.msh")
        clean.write_bytes(body + end + b"\n")
        try:
            return meshio.gmsh.read(clean)
        except Exception as error:  # meshio raises whatever its parsing runs into.
            if "gmsh:physical" in str(error):
                raise InputError(
                    "it mixes elements with and without a physical group. "
                    "Save it with Mesh.SaveAll = 0, and give the surface a Physical Surface."
                ) from error
            raise InputError(
                f"it is damaged or in an unknown format ({error!r:.200}). Save it again from "
                "Gmsh as version 4.1 or 2.2, with Mesh.SaveParametric = 0."
            ) from error


def _planar(points: Floats) -> Floats:
    if not len(points) or not np.isfinite(points).all():
        raise InputError("its nodes are missing or not finite. Mesh it again.")
    if np.ptp(points[:, 2]) > 1e-9 * np.ptp(points[:, :2], axis=0).max():
        raise InputError("it is not flat in z. Draw it in the x-y plane, and mesh it in 2D.")
    return points[:, :2]


def _triangles(source: Any) -> Indices:
    """Return the corners of each triangle once: overlapping groups repeat them."""
    blocks = [block for block in source.cells if block.dim >= 2]
    if others := sorted({block.type for block in blocks if "triangle" not in block.type}):
        raise InputError(
            f"it has {', '.join(others)} elements, and only triangles are supported. "
            "Remove Recombine (Mesh.RecombineAll = 0) and mesh it in 2D."
        )
    if not blocks:
        raise InputError(
            "it has no triangles. Gmsh saves only what is in a physical group: "
            "add a Physical Surface, and mesh it in 2D."
        )
    if any((block.data < 0).any() for block in source.cells):
        raise InputError("an element refers to a node that is missing. Save it again.")
    if any(_curved(source.points[block.data, :2]) for block in blocks):
        warnings.warn(
            "The mesh has curved edges. Only corner nodes are used, so they become straight.",
            stacklevel=3,
        )
    triangles: Indices = np.concatenate([block.data[:, :3] for block in blocks]).astype(np.int64)
    return triangles[np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1]]


def _curved(nodes: Floats) -> bool:
    """Tell whether a node along an edge is off its chord. They follow the corners, edge by edge."""
    count = nodes.shape[1]
    per_edge = round((np.sqrt(8 * count + 1) - 3) / 2) - 1
    chords = (nodes[:, [1, 2, 0]] - nodes[:, :3])[:, :, None]
    arms = nodes[:, 3 : 3 + 3 * per_edge].reshape(len(nodes), 3, per_edge, 2) - nodes[:, :3, None]
    areas = chords[..., 0] * arms[..., 1] - chords[..., 1] * arms[..., 0]
    return bool((np.abs(areas) > 1e-6 * (chords**2).sum(axis=-1)).any())


def _mesh(vertices: Floats, triangles: Indices) -> Mesh:
    from scipy.spatial import KDTree  # Slow to import, and a run in 1D does without it.

    # The leaves of a k-d tree put neighbours close in memory.
    mesh = oriented_mesh(vertices, triangles[KDTree(vertices[triangles].mean(axis=1)).indices])
    sizes = np.ptp(mesh.vertices[mesh.cells], axis=1).max(axis=1)
    if (mesh.volumes() <= 1e-12 * sizes**2).any():
        raise InputError("a triangle has no area. Mesh it again.")
    partners = mesh.face_partners()
    starts = mesh.cells[:, FACE_CORNERS[2][:, 0]].ravel()
    if ((starts == starts[partners]) & (partners != np.arange(len(partners)))).any():
        raise InputError("some triangles fold over their neighbours. Mesh it again.")
    return mesh


def _sides(mesh: Mesh, source: Any, used: Indices) -> dict[str, Indices]:
    """Group the boundary faces. `used` lists the file's nodes that became the mesh's vertices."""
    faces = mesh.boundary_faces()
    keys = mesh.keys_of(mesh.face_vertices(faces))
    renumber = np.full(len(source.points), -1)
    renumber[used] = np.arange(len(used))
    members = {
        name: np.isin(keys, mesh.keys_of(renumber[np.concatenate(lines)]))
        for name, lines in _physical_curves(source).items()
    }
    sides = {name: faces[member] for name, member in members.items() if member.any()}
    unnamed = faces[~np.any([np.zeros(len(faces), dtype=bool), *members.values()], axis=0)]
    taken = {name.casefold() for name in sides}
    for name, side in box_sides(mesh, unnamed, rest="unnamed").items():
        sides[f"unnamed_{name}" if name in taken else name] = side
    return sides


def _physical_curves(source: Any) -> dict[str, list[Indices]]:
    """Return the end nodes of each physical curve's lines. One with no name goes by its number."""
    names = {tag: name for name, (tag, dimension) in source.field_data.items() if dimension == 1}
    tags = source.cell_data.get("gmsh:physical")
    curves: dict[str, list[Indices]] = {}
    for index, block in enumerate(source.cells):
        if block.dim != 1:
            continue
        for tag in np.setdiff1d(tags[index], 0) if tags else ():
            lines = block.data[tags[index] == tag, :2]
            curves.setdefault(names.get(tag, str(tag)), []).append(lines)
        # In format 4.1 the tags give only a line's first group; the sets give the others.
        for name in names.values():
            if name in source.cell_sets:
                curves.setdefault(name, []).append(block.data[source.cell_sets[name][index], :2])
    return curves
