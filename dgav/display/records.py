"""Pictures of what a solve measured: forces, the pressure along their sides, probes, residual."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dgav.display.scene import Scene
from dgav.display.style import TITLES, colour, picture, plain
from dgav.physics import Euler
from dgav.storage.records import FORCES, PROBES, RESIDUAL, read_record

_MOST_LABELS = 12

Rows = list[dict[str, str]]


def draw_records(scene: Scene, folder: Path) -> list[Path]:
    """Draw each table that lies beside the trajectory into `folder`."""
    tables = [scene.trajectory.path.with_name(name) for name in (FORCES, PROBES, RESIDUAL)]
    forces, probes, residual = (read_record(path) if path.is_file() else [] for path in tables)
    law, paths = scene.problem.law, []
    axes = "xy"[: law.dimension]
    if forces:
        names = [f"f{axis}" for axis in axes]
        paths.append(_histories(scene, folder / "forces.png", forces, ["side"], names))
        if law.dimension > 1:
            sides = list(dict.fromkeys(row["side"] for row in forces))
            paths.append(_pressure(scene, folder / "pressure.png", sides))
    if probes:
        paths.append(_histories(scene, folder / "probes.png", probes, list(axes), law.primitives))
    if residual:
        paths.append(_residual(scene, folder / "residual.png", residual))
    return paths


def _histories(
    scene: Scene, path: Path, rows: Rows, labels: Sequence[str], names: Sequence[str]
) -> Path:
    """A panel for each of `names`, with a line for each value of the columns `labels`."""
    series: dict[str, list[list[float]]] = {}
    for row in rows:
        label = ", ".join(row[column] for column in labels)
        series.setdefault(label, []).append([float(row[name]) for name in ("t", *names)])
    with picture(path, scene.title(), len(names)) as panels:
        for index, (axes, name) in enumerate(zip(panels, names, strict=True), start=1):
            for label, values in series.items():
                axes.plot(*np.array(values)[:, [0, index]].T, label=plain(label, 30))
            axes.set(title=plain(TITLES.get(name, name)), xlabel=scene.clock)
        if len(series) <= _MOST_LABELS:
            panels[0].legend(title=", ".join(labels))
    return path


def _pressure(scene: Scene, path: Path, sides: Sequence[str]) -> Path:
    """The last frame's pressure on each side, against the coordinate along which it is longer."""
    space, law = scene.trajectory.space, scene.problem.law
    assert isinstance(law, Euler)
    pressure = law.pressure(scene.trajectory.frame(scene.last)).numpy()
    with picture(path, scene.title(scene.last), len(sides)) as panels:
        for axes, side in zip(panels, sides, strict=True):
            cell, face = space.mesh.sides[side].T
            nodes = space.element.face_nodes[:, face]
            points = space.nodes.numpy()[:, nodes, cell]
            axis = int(np.ptp(points, axis=(1, 2)).argmax())
            gaps = ((0, 1), (0, 0))  # between faces, which come in no order
            x, p = (
                np.pad(part, gaps, constant_values=np.nan).T.ravel()
                for part in (points[axis], pressure[nodes, cell])
            )
            axes.plot(x, p, color=colour(0))
            axes.set(title=plain(f"pressure on {side}"), xlabel="xy"[axis])
    return path


def _residual(scene: Scene, path: Path, rows: Rows) -> Path:
    steps, residual = np.array([[row["step"], row["residual"]] for row in rows], float).T
    with picture(path, scene.title(), 1, size=(5.5, 3.2)) as (axes,):
        axes.plot(steps, np.where(residual > 0, residual, np.finfo(float).eps))
        axes.set(title="residual, over its largest", xlabel="step", yscale="log")
    return path
