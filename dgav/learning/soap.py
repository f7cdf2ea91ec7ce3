"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradient covariances.

An update here costs a whole rollout while the matrices are tiny, so the better direction is free.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor


class Soap(torch.optim.Optimizer):
    """Vectors are treated as matrices of one column."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        defaults = {"lr": lr, "weight_decay": weight_decay, "betas": (0.9, 0.99), "refresh": 5}
        super().__init__(parameters, defaults)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for parameter in group["params"]:
                gradient = parameter.grad.reshape(len(parameter), -1)
                direction = _direction(self.state[parameter], gradient, group)
                parameter.mul_(1 - group["lr"] * group["weight_decay"])
                parameter.sub_(direction.view_as(parameter), alpha=group["lr"])


def _direction(state: dict[str, Tensor], gradient: Tensor, group: dict[str, Any]) -> Tensor:
    if not state:
        rows, columns = (torch.eye(size).to(gradient) for size in gradient.shape)
        state.update(step=torch.zeros(()), left=rows, right=columns)
        state.update(left_covariance=0 * rows, right_covariance=0 * columns)
        state.update(mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
    step, (momentum, memory) = int(state["step"].add_(1)), group["betas"]
    left, right = state["left"], state["right"]
    state["mean"].lerp_(gradient, 1 - momentum)
    state["square"].lerp_((left.T @ gradient @ right).square(), 1 - memory)
    mean = left.T @ state["mean"] @ right / (1 - momentum**step)
    size = (state["square"] / (1 - memory**step)).sqrt()
    direction: Tensor = left @ (mean / (size + 1e-3 * size.mean() + 1e-12)).clamp(-3, 3) @ right.T

    state["left_covariance"].lerp_(gradient @ gradient.T, 1 - memory)
    state["right_covariance"].lerp_(gradient.T @ gradient, 1 - memory)
    if step % group["refresh"] == 0:
        for side in ("left", "right"):
            state[side] = _eigenvectors(state[f"{side}_covariance"])
        # Carry the second moments over to the new basis.
        state["square"] = (
            (state["left"].T @ left).square()
            @ state["square"]
            @ (right.T @ state["right"]).square()
        )
    return direction


def _eigenvectors(covariance: Tensor) -> Tensor:
    # Without the uneven shift, round-off would choose the basis of a null space.
    shift = (
        torch.linspace(1e-6, 2e-6, len(covariance)).to(covariance) * covariance.diagonal().mean()
    )
    vectors: Tensor = torch.linalg.eigh((covariance + shift.diag()).double())[1]
    return vectors.to(covariance).contiguous()
