"""The paper's adaptive growth of the number of steps in a rollout."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dgav.learning.settings import TrainSettings

Profile = tuple[int, NDArray[np.float64]]
"""A batch's steps between samples, and its loss [samples, problems] at each."""


def grow(steps: int, profiles: Sequence[Profile], settings: TrainSettings) -> int:
    """Add as many steps as keep the mean loss a step within the tolerance of what it is now."""

    def mean_loss(count: int) -> float:
        means = np.concatenate(
            [loss[: max(1, count // stride)].mean(0) for stride, loss in profiles]
        )
        return float(np.exp(np.log(np.nan_to_num(means, nan=1.0) + 1e-30).mean()))

    allowed = settings.growth_tolerance * mean_loss(steps)
    candidates = range(settings.max_growth, settings.min_growth, -1)
    return steps + next(
        (n for n in candidates if mean_loss(steps + n) < allowed), settings.min_growth
    )
