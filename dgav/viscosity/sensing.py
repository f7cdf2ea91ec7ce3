"""From subcell means to controls: where a model is asked at all, and what it may overrule."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dgav.dg import BlendedScheme, Cells, Grid, Scheme, Sensor, Snapshot
from dgav.dg.subcells.reconstruction import Shaping
from dgav.dg.subcells.stencil import Stencil
from dgav.dg.subcells.subgrid import Subgrid
from dgav.dg.subcells.volumes import Controls
from dgav.viscosity.roughness import SMOOTH, measure_roughness
from dgav.viscosity.waves import REACH, Waves


def steering(scheme: Scheme, decide: Callable[[Waves], Controls], smooth: float = SMOOTH) -> Sensor:
    """The sensor of a model with nothing to train, all of which can be one kernel."""
    read = sensing(scheme, lambda waves: decide(waves).stacked(), smooth)
    write = writing(scheme, Controls.of)
    return lambda snapshot: write(snapshot.grid, *read(snapshot))


def writing(
    scheme: Scheme, interpret: Callable[[Tensor], Controls]
) -> Callable[[Grid, Tensor, Tensor], Tensor]:
    """Compile the way from a model's outputs and the alarm to what a sensor returns."""
    assert isinstance(scheme, BlendedScheme)

    @scheme.compiler
    def kernel(subgrid: Subgrid, outputs: Tensor, alarm: Tensor) -> Tensor:
        return alarmed(interpret(outputs), alarm)

    return lambda grid, *seen: by_cell(grid, kernel(scheme.subgrid(grid.cells), *seen))


def by_cell(grid: Grid, values: Tensor) -> Tensor:
    """From [..., N] to [..., S, K]."""
    return values.view(*values.shape[:-1], -1, len(grid.owner))


def sensing(
    scheme: Scheme, read: Callable[[Waves], Tensor], smooth: float = SMOOTH
) -> Callable[[Snapshot], tuple[Tensor, Tensor]]:
    """Compile `read`, and return its result [..., N] with the alarm [N] of each subcell's cell.

    The alarm is 0 below the roughness `smooth`, and there the result may be anything. It is 1 from
    twice that roughness on, and rises to 2 beside a cliff.
    """
    assert isinstance(scheme, BlendedScheme)
    parts, method = scheme.parts, scheme.method
    places = parts.centroids + parts.directions[:, None] * parts.pitch / 2
    at_edges = parts.element.interpolation(parts.shape.barycentric(np.concatenate(places)))
    areas, own = parts.to_integrals.sum(1), np.tile(np.eye(len(parts.centres)), (len(places), 1))
    to_rises = scheme.make.real(at_edges @ np.linalg.inv(parts.to_integrals) * areas - own)

    @scheme.compiler
    def of_cells(cells: Cells, means: Tensor) -> tuple[Tensor, Tensor]:
        roughness, variation = measure_roughness(scheme, cells, means)
        cliffs = scheme.cliffs(cells, means)
        alarm = torch.maximum((roughness / smooth - 1).clamp(0, 1), 2 * cliffs)
        summary = [roughness, variation, torch.full_like(alarm, method.degree)]
        by_subcell = torch.stack([torch.stack([alarm, *summary])] * len(areas), 1)
        return by_subcell[0], by_subcell[1:]

    @scheme.compiler.sparse
    def polynomial_rises(cells: Cells, means: Tensor) -> Tensor:
        primitive = scheme.law.to_primitive(means)
        return torch.unflatten(to_rises @ (primitive - primitive[:, :1]), 1, (len(places), -1))

    @scheme.compiler.sparse
    def of_subcells(subgrid: Subgrid, means: Tensor, rises: Tensor, summary: Tensor) -> Tensor:
        return read(Waves(Stencil(scheme.subfaces, subgrid, means, REACH), rises, summary))

    def sense(snapshot: Snapshot) -> tuple[Tensor, Tensor]:
        cells, means = snapshot.grid.cells, snapshot.u
        alarm, summary = of_cells(cells, means)
        needed = snapshot.grid.part.without_ghosts(alarm.detach())
        rises = polynomial_rises(cells, needed[0], means)
        seen = (part.flatten(-2) for part in (needed, means, rises, summary))
        return of_subcells(scheme.subgrid(cells), *seen), alarm.flatten()

    return sense


def alarmed(controls: Controls, alarm: Tensor) -> Tensor:
    """Stack a model's controls, faded out as the alarm falls, and with no DG left at a cliff."""
    gate, cliff = alarm.clamp_max(1), (alarm - 1).relu()
    blend, (linearity, steepening, sharpness) = controls
    blend = gate * (blend + cliff * (1 - blend))
    stacked = Controls(blend, Shaping(gate * linearity, gate * steepening, sharpness)).stacked()
    return torch.where(alarm == 0, 0.0, stacked)
