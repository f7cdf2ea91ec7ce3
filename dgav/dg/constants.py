"""Tables that are worked out once in numpy, as the tensors that a run computes with."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


@dataclass(frozen=True)
class Constants:
    """Makes tensors on one device."""

    dtype: torch.dtype
    device: torch.device

    def real(self, array: ArrayLike) -> Tensor:
        """Numbers to compute with."""
        return torch.tensor(
            np.array(array, np.float64, order="C"), dtype=self.dtype, device=self.device
        )

    def index(self, array: ArrayLike) -> Tensor:
        """Numbers to pick with."""
        return torch.tensor(np.array(array, np.int64, order="C"), device=self.device)
