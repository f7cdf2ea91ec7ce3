"""Slopes of cell means that make no new extremes."""

import torch
from torch import Tensor


def monotonised_central(behind: Tensor, ahead: Tensor) -> Tensor:
    """The central slope, cut back until neither edge passes a neighbour's mean."""
    lowest = 2 * torch.maximum(behind, ahead).clamp_max(0)
    highest = 2 * torch.minimum(behind, ahead).clamp_min(0)
    return torch.minimum(torch.maximum(0.5 * (behind + ahead), lowest), highest)
