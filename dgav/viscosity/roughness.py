"""How rough a cell is, which decides whether a model is asked about it at all."""

from torch import Tensor

from dgav.dg import BlendedScheme, Cells
from dgav.viscosity.waves import noise

SMOOTH = 4e-3  # a cell whose jumps are below this fraction of its variation is left to DG
_FAINT = 0.1  # of the noise: a jump below this raises no alarm, even in a uniform flow


def measure_roughness(scheme: BlendedScheme, cells: Cells, means: Tensor) -> tuple[Tensor, Tensor]:
    """The polynomial's largest jump over the variation in and around its cell, and the latter."""
    law, primitive = scheme.law, scheme.law.to_primitive(means)
    level = primitive.mean(1, keepdim=True)
    units, floor = law.units(level), noise(scheme, level[:, 0])
    within, around = (
        ((part - level) / units).square().sum(0).mean(0)
        for part in (primitive, cells.neighbours(level[:, 0]))
    )
    inside, mean = scheme.operator.inner_states(scheme.polynomial(cells, means))
    on_face = inside + scheme.faces.trace_change(cells, inside, mean, cells.across(inside))
    change = (law.to_primitive(on_face) - law.to_primitive(inside)).flatten(1, 2) / units
    jumps = change.square().sum(0).unflatten(0, inside.shape[1:3]).mean(0)
    variation = (0.5 * (within + around) + floor**2).sqrt()
    jump = (jumps.amax(0) + (1e-4 * floor) ** 2).sqrt()
    return jump / (variation + _FAINT / SMOOTH * floor), variation
