"""From a subcell's mean to its two edges, for one wave, given the steps a, b | c, d around it.

edge = smooth + steepening * (step - smooth),  smooth = WENO-Z + linearity * (quartic - WENO-Z)

`step` is the edge of a monotone front, which rises with its `sharpness`: 0 gives the first-order
scheme and 1 van Leer's limiter, and larger values undo the smearing of earlier steps.
"""

from typing import NamedTuple

import torch
from torch import Tensor

REACH = 2  # subcells on each side


class Shaping(NamedTuple):
    """The three choices for each wave along each axis of each subcell, [waves, A, S, K]."""

    linearity: Tensor  # 0 to 1
    steepening: Tensor  # 0 to 1
    sharpness: Tensor  # 0 or more


def edges(steps: Tensor, shaping: Shaping) -> Tensor:
    """Return edge minus mean, at the front and at the back: [waves, 2, ...]."""
    linearity, steepening, sharpness = shaping
    precision = torch.finfo(steps.dtype)
    size: Tensor = steps.abs().sum(0) + precision.tiny**0.25
    floor, (a, b, c, d) = precision.eps**1.5, steps / size
    bends = b - a, c - b, d - c
    trust = _trust(bends, (3 * b - a, b + c, 3 * c - d), floor)
    turns = bends[1] - bends[0], bends[2] - bends[1]
    monotone = 0.5 * sharpness * (b * c.abs() + b.abs() * c)

    def edge(behind: Tensor, ahead: Tensor, side: int) -> Tensor:
        # The ideal weights are 1 : 6 : 3, and the outer parabolas differ from the middle one by
        # their `turns`.
        (far, middle, near), (far_turn, near_turn) = trust[::side], turns[::side]
        weno = (far * far_turn + 1.5 * (near * near_turn)) / (far + 6 * middle + 3 * near)
        quartic = 0.1 * far_turn + 0.15 * near_turn
        smooth: Tensor = (0.5 * behind + ahead - (weno + linearity * (quartic - weno))) * (1 / 3)
        step: Tensor = monotone / (sharpness * behind.abs() + (ahead.abs() + 0.5 * floor))
        return smooth + steepening * (step - smooth)

    return torch.stack([size * edge(b, c, 1), -size * edge(c, b, -1)], 1)


def _trust(
    bends: tuple[Tensor, ...], slopes: tuple[Tensor, ...], floor: float
) -> tuple[Tensor, ...]:
    """The factors by which Borges et al. (2008) favour the smoother of the three parabolas."""
    left, middle, right = (
        x * x + (3 / 13 * y * y + 12 / 13 * floor) for x, y in zip(bends, slopes, strict=True)
    )
    spread = (left - right).abs()
    # Each is 1 + spread / roughness, and only their ratios count, which spares the divisions.
    others = middle * right, left * right, left * middle
    return tuple(
        (own + spread) * rest for own, rest in zip((left, middle, right), others, strict=True)
    )
