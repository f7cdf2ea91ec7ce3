"""The inputs of the invariant network, defined one by one in docs/features.md.

Each is a ratio, is unchanged by adding a constant to a scalar or by flipping its sign, and names
no direction in space. So the model cannot tell units, orientation or numbering.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from dgav.dg import Cells, Scheme
from dgav.physics import length

# Variation below this fraction of the range in the domain is left alone. That keeps the order of
# smooth solutions, and keeps round-off in constant regions out of the ratios.
_QUIET = 2e-4
_SMOOTH = 5e-3  # roughness below this fraction of the local variation is left alone too

CELL_FEATURES = {
    "shape": ("degree", "range", "slope", "curvature", "top_mode", "next_mode", "roughness"),
    "neighbours": ("excess", "extremum", "prominence"),
    "bounds": ("amplitude", "headroom", "overshoot"),
    "flow": ("compression", "shear", "mach", "speed_share", "alignment"),
    "gas": (
        "system",
        "contrast",
        "thinness",
        "pressure_contrast",
        "pressure_share",
        "pressure_mode",
    ),
}
FACE_FEATURES = {
    "shape": ("jump", "signed_jump", "signed_trace", "size"),
    "neighbours": ("step", "excess", "next_range", "next_mode", "next_roughness", "next_excess"),
    "bounds": ("headroom",),
    "flow": ("outflow", "compression"),
    "gas": ("density_step", "pressure_step", "pressure_jump"),
}


def extremes(scheme: Scheme, cells: Cells, u: Tensor) -> Tensor:
    """What `corner_features` needs the largest of in the domain, [4, K]."""
    mean = scheme.calculus.mean(u[0])
    given = scheme.faces.given_state(cells, u[:1, :1, None])[0]
    values = torch.cat([u[0], given.flatten(0, 1)])
    return torch.stack([mean, -mean, values.amax(0), -values.amin(0)])


class _Shape(NamedTuple):
    """One variable in a cell and around it: [K], or [d+1, K] by face."""

    mean: Tensor
    high: Tensor
    low: Tensor
    modes: Tensor  # [k+1, K]: mean square by degree
    jump: Tensor  # mean square by face
    neighbour_mean: Tensor
    variation: Tensor  # the range over the cell and its neighbours

    @staticmethod
    def of(scheme: Scheme, cells: Cells, values: Tensor, outside: Tensor) -> "_Shape":
        calculus = scheme.calculus
        mean, high, low = calculus.mean(values), values.amax(0), values.amin(0)
        around = cells.neighbours(torch.stack([mean, high, low]))
        # A boundary has no cell behind it, so the state there stands in for one.
        around = torch.where(cells.boundary_kind > 0, outside.mean(0), around)
        variation = torch.maximum(high, around[1].amax(0)) - torch.minimum(low, around[2].amin(0))
        jump = (outside - calculus.trace(values)).square().mean(0)
        return _Shape(mean, high, low, calculus.spectrum(values - mean), jump, around[0], variation)

    def roughness(self) -> Tensor:
        """The mean square of the jumps and the top mode; slope and curvature fade too slowly."""
        return self.jump.mean(0) + (self.modes[-1] if len(self.modes) > 3 else 0.0)


def corner_features(
    scheme: Scheme, cells: Cells, u: Tensor, bounds: Tensor
) -> tuple[dict[str, Tensor], dict[str, Tensor], Tensor]:
    """Return features of the cell [K] and of its faces [d+1, K], and the unit of viscosity [K]."""
    law, calculus, k = scheme.law, scheme.calculus, scheme.method.degree
    precision = torch.finfo(u.dtype)
    inside, outside = scheme.traces(cells, u)
    w = _Shape.of(scheme, cells, u[0], outside[0])
    speed = scheme.patch_speed(u, inside, outside)
    wide_speed = torch.maximum(speed, cells.neighbours(speed).amax(0)) + precision.tiny**0.5

    span = bounds[2] + bounds[3] + 1e3 * precision.eps * w.mean.abs() + precision.tiny**0.25
    if law.positive:  # a thin gas has features far below the range of a dense one
        span = (span + 1e-3 * w.mean) * w.mean / (span + w.mean)
    scale = w.variation + _QUIET * span
    means = torch.cat([w.mean[None], w.neighbour_mean])
    top, bottom = means.amax(0), means.amin(0)

    def size(mean_square: Tensor, unit: Tensor = scale) -> Tensor:
        return (mean_square / unit.square() + 1e-8).sqrt()

    def beyond(high: Tensor, low: Tensor, upper: Tensor, lower: Tensor) -> Tensor:
        return (high - upper).relu() + (lower - low).relu()

    def headroom(high: Tensor, low: Tensor) -> Tensor:
        return _log(torch.minimum(bounds[0] - high, low + bounds[1]).relu() / (scale + 0.03 * span))

    own = torch.stack([w.high - w.low, size(w.modes[-1]) * scale, size(w.jump.mean(0)) * scale])
    own = torch.cat([own, beyond(w.high, w.low, top, bottom)[None], scale[None]])
    nearby = cells.neighbours(own) / scale
    trace, step = calculus.trace(u[0]), (w.neighbour_mean - w.mean) / scale
    side = step / (step.square() + 1e-3).sqrt()  # the sign of the step, without a kink

    velocity, normals = law.transport(u) / wide_speed, cells.normals[:, 0]
    drift = calculus.mean(velocity)
    inner, outer = (law.transport(state) / wide_speed for state in (inside, outside))
    behind = cells.neighbours(drift * wide_speed) / wide_speed
    squeeze = ((drift[:, None] - behind) * normals).sum(0)
    face_size = cells.face_scale * cells.height / law.dimension
    slope = (step * face_size * normals).sum(1)
    shear = (velocity - drift[:, None]).square().sum(0).mean(0)
    velocity_jump = (outer - inner).square().sum(0).mean((0, 1))

    cell = {
        "degree": torch.full_like(scale, 2 / k - 1),
        "range": 2 * own[0] / scale - 1,
        "slope": 4 * size(w.modes[1]),
        "curvature": _log(size(w.modes[min(2, k)])),
        "top_mode": _log(own[1] / scale),
        "next_mode": _log(size(w.modes[max(1, k - 1)])),
        "roughness": _log(own[2] / scale),
        "excess": _log(own[3] / scale),
        "extremum": _log(beyond(w.mean, w.mean, means[1:].amax(0), means[1:].amin(0)) / scale),
        "prominence": _log(1 / nearby[4].amax(0).clamp_min(1)),
        "amplitude": _log(scale / (span + scale)),
        "headroom": headroom(w.high, w.low),
        "overshoot": _log(beyond(w.high, w.low, bounds[0], -bounds[1]) / scale),
        "compression": _signed((face_size * squeeze).sum(0)),
        "shear": _log((shear + velocity_jump + 1e-8).sqrt()),
        "mach": 2 * length(drift) - 1,
        "speed_share": 2 * scheme.cell_speed(u) / wide_speed - 1,
        "alignment": (drift * slope).sum(0).abs() / (length(slope) + 0.03),
    }
    face = {
        "jump": _log(size(w.jump)),
        "signed_jump": _signed(side * (outside[0] - trace).mean(0) / scale),
        "signed_trace": _signed(side * (trace.mean(0) - w.mean) / scale),
        "size": 2 * face_size - 2,
        "step": _signed(step).abs(),
        "excess": _log(beyond(trace.amax(0), trace.amin(0), top, bottom) / scale),
        "next_range": 2 * nearby[0] - 1,
        "next_mode": _log(nearby[1]),
        "next_roughness": _log(nearby[2]),
        "next_excess": _log(nearby[3]),
        "headroom": headroom(w.neighbour_mean, w.neighbour_mean),
        "outflow": (0.5 * (inner + outer).mean(1) * normals).sum(0),
        "compression": _signed(squeeze),
    }
    alarm = w.roughness() / (_SMOOTH * w.variation + _QUIET * span).square()

    if law.positive:
        name = law.positive[-1]
        p = _Shape.of(scheme, cells, law.positive_part(u, name), law.positive_part(outside, name))
        level = 0.5 * (p.high + p.low)
        contrast, quiet = scale / w.mean, _QUIET * span / w.mean
        p_contrast = p.variation / level
        p_scale = (p_contrast + quiet + 0.03 * contrast) * level
        alarm = alarm + p.roughness() / ((_SMOOTH * p_contrast + quiet) * level).square()
        alarm = alarm + velocity_jump / (_SMOOTH * (shear + 1e-12).sqrt() + quiet).square()
        cell |= {
            "system": torch.ones_like(scale),
            "contrast": _log(contrast / (1 + contrast)),
            "thinness": 1 - torch.minimum(w.low / w.mean, p.low / level),
            "pressure_contrast": _log(p_contrast / (1 + p_contrast)),
            "pressure_share": 2 * p_contrast / (p_contrast + contrast),
            "pressure_mode": _log(size(p.modes[-1], p_scale)),
        }
        face |= {
            "density_step": step,
            "pressure_step": (p.neighbour_mean - p.mean) / p_scale,
            "pressure_jump": _log(size(p.jump, p_scale)),
        }
    else:
        cell |= dict.fromkeys(CELL_FEATURES["gas"], torch.zeros_like(scale))
        face |= dict.fromkeys(FACE_FEATURES["gas"], torch.zeros_like(step))
    return cell, face, (1 - 1.02 / (1 + alarm)).relu() * speed * cells.height / k


def _log(ratio: Tensor) -> Tensor:
    """Spread ratios from 0.001 to 1 over about -1 to 1."""
    return (ratio + 2e-3).log() / 3 + 1


def _signed(ratio: Tensor) -> Tensor:
    """Magnify small ratios of either sign."""
    return ratio + ratio / (ratio.abs() + 0.03)
