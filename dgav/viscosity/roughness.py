"""How rough a cell is, which decides whether a model is asked about it at all."""

from torch import Tensor

from dgav.dg import BlendedScheme, Cells
from dgav.physics import Euler
from dgav.viscosity.waves import QUIET, noise

SMOOTH = 4e-3  # a cell whose jumps are below this fraction of its variation is left to DG
_FAINT = 0.1  # of the noise: a jump below this raises no alarm, even in a uniform flow
_SWIRLING = 0.2  # from this share of compression and entropy down, a gas counts as less rough
_LEAST = 0.03  # the most that this discounts, which still leaves a slip line rough


def measure_roughness(scheme: BlendedScheme, cells: Cells, means: Tensor) -> tuple[Tensor, Tensor]:
    """The polynomial's largest jump over the variation in and around its cell, and the latter."""
    law, primitive = scheme.law, scheme.law.to_primitive(means)
    level = primitive.mean(1, keepdim=True)
    units, floor = law.units(level), noise(scheme, level[:, 0])
    within, around = (
        ((part - level) / units).square().sum(0).mean(0)
        for part in (primitive, cells.neighbours(level[:, 0]))
    )
    polynomial = scheme.polynomial(cells, means)
    inside, mean = scheme.operator.inner_states(polynomial)
    on_face = inside + scheme.faces.trace_change(cells, inside, mean, cells.across(inside))
    change = (law.to_primitive(on_face) - law.to_primitive(inside)).flatten(1, 2) / units
    jumps = change.square().sum(0).unflatten(0, inside.shape[1:3]).mean(0)
    variation = (0.5 * (within + around) + floor**2).sqrt()
    jump = (jumps.amax(0) + (1e-4 * floor) ** 2).sqrt()
    roughness = jump / (variation + _FAINT / SMOOTH * floor)
    if isinstance(law, Euler) and law.dimension > 1:
        share = _compression(scheme, cells, polynomial) + _entropy(law, primitive, level)
        roughness = roughness * (share / _SWIRLING).clamp(_LEAST, 1)
    return roughness, variation


def _compression(scheme: BlendedScheme, cells: Cells, polynomial: Tensor) -> Tensor:
    """The divergence's share of the velocity's gradient, squared: 1 in a shock, 0 in a vortex."""
    slopes = cells.to_physical(scheme.calculus.gradient(scheme.law.transport(polynomial)))
    floor = (QUIET * scheme.law.wave_speed(polynomial[:, 0]) / cells.height).square()
    divergence = (slopes[0, 0] + slopes[1, 1]).square().mean(0)
    return (divergence + floor) / (slopes.square().sum((0, 1)).mean(0) + floor)


def _entropy(law: Euler, primitive: Tensor, level: Tensor) -> Tensor:
    """The variation of the entropy in a cell over that of the Mach number, squared."""
    change = primitive - level
    entropy = (change[0] / level[0] - change[-1] / (law.gamma * level[-1])).square().mean(0)
    mach = change[1:-1].square().sum(0).mean(0) * level[0, 0] / (law.gamma * level[-1, 0])
    return entropy / (mach + QUIET**2)
