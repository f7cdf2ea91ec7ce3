"""Compare a kernel with the torch function that it was made from, before it is trusted.

A run's first arguments would prove little: its state is constant in patches, where ties decide the
gradient, and its first step may have no length. So both get a shaken copy of some of the cells.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks

from dgav.fusion.kernel import Kernel
from dgav.fusion.launch import Geometry

_CELLS = 1000  # eager torch needs far more memory than a kernel
_SHAKE, _SMALL_SCALAR = 1e-2, 1e-4
_PLAUSIBLE = 1e-15, 1e15  # other sizes are round-off, or were left unset by a sparse kernel
_SPARED = 0.02  # the share of cells in which round-off may have tipped a switch


def tolerance(dtype: torch.dtype) -> float:
    """The largest `difference` of a sound kernel."""
    return float(10 * torch.finfo(dtype).eps ** 0.5)


def difference(
    kernel: Kernel,
    function: Callable[..., Sequence[Tensor]],
    cells: Sequence[Tensor],
    arguments: Sequence[Tensor],
    sparse: bool,
) -> float:
    """The relative difference in the results, and in the gradients that `arguments` ask for."""
    wanted = [torch.is_grad_enabled() and tensor.requires_grad for tensor in arguments]
    rng = torch.Generator().manual_seed(0)
    # The hooks hide this work from a checkpoint around it, which counts what is saved.
    with torch.set_grad_enabled(any(wanted)), saved_tensors_hooks(Tensor.detach, lambda t: t):
        geometry, tensors = _some_cells(cells, arguments)
        tensors = [_shaken(t, rng).requires_grad_(w) for t, w in zip(tensors, wanted, strict=True)]
        count, needed = geometry.cells, None
        if sparse and not any(wanted):
            count, needed = count // 2, torch.zeros_like(tensors[0])
            needed[:count] = 1
        truth = list(function(*geometry.tensors, *tensors))
        found = list(kernel(geometry, tensors, needed))
        if any(wanted):
            seeds = [_noise(result, rng) if result.requires_grad else None for result in truth]
            sources = [tensor for tensor in tensors if tensor.requires_grad]
            truth += _gradients(truth, seeds, sources)
            found += _gradients(found, seeds, sources)
    pairs = zip(truth, found, strict=True)
    return max(_difference(a.detach()[..., :count], b.detach()[..., :count]) for a, b in pairs)


def _some_cells(
    cells: Sequence[Tensor], arguments: Sequence[Tensor]
) -> tuple[Geometry, list[Tensor]]:
    """A patch of the mesh. A face on its rim is its own partner."""
    total = cells[0].shape[-1]
    numbers = torch.arange(total, device=cells[0].device)
    order = getattr(cells, "locality", numbers).argsort(stable=True)
    chosen, places = order[:_CELLS], order.argsort()
    count = len(chosen)

    def part(tensor: Tensor) -> Tensor:
        tensor = tensor.detach()[..., chosen] if tensor.ndim else tensor.detach()
        if tensor.is_floating_point() or tensor.ndim != 2:
            return tensor
        face, cell = tensor // total, places[tensor % total]
        itself = torch.arange(tensor.numel(), device=tensor.device).view(tensor.shape)
        return torch.where(cell < count, face * count + cell, itself)

    return Geometry([*map(part, cells)]), [*map(part, arguments)]


def _noise(like: Tensor, rng: torch.Generator) -> Tensor:
    return torch.rand(like.shape, generator=rng, device="cpu").to(like)


def _shaken(tensor: Tensor, rng: torch.Generator) -> Tensor:
    """Near to `tensor`, with no two values equal and none zero."""
    if not tensor.is_floating_point():
        return tensor
    if not tensor.ndim:
        return torch.where(tensor == 0, _SMALL_SCALAR, tensor)
    size, noise = tensor.abs(), _SHAKE * _noise(tensor, rng)
    is_set = (size > _PLAUSIBLE[0]) & (size < _PLAUSIBLE[1])
    least = torch.where(is_set, size, 1.0).reshape(-1, tensor.shape[-1]).amin(0)
    growth = 1 + noise
    growth[-1] += 2 * _SHAKE  # the last variable of a gas is its energy, so pressure stays positive
    return torch.where(is_set, tensor * growth, noise * least)


def _gradients(
    results: list[Tensor], seeds: list[Tensor | None], sources: list[Tensor]
) -> list[Tensor]:
    pairs = zip(results, seeds, strict=True)
    terms = [(result * seed).sum() for result, seed in pairs if seed is not None]
    if not terms:
        return []
    return list(torch.autograd.grad(terms, sources, materialize_grads=True))


def _difference(truth: Tensor, found: Tensor) -> float:
    """Each cell's error counts against its own size, or the usual one. NaN is an infinite error."""
    truth, found = (part.reshape(-1, part.shape[-1]).cpu() for part in (truth, found))
    known = truth.isfinite()
    errors = torch.where(known, (found - truth).abs().nan_to_num(torch.inf, torch.inf), 0.0).amax(0)
    sizes = torch.where(known, truth.abs(), 0.0).amax(0)
    shares = errors / (sizes + sizes.mean()).clamp_min(torch.finfo(truth.dtype).tiny)
    return float(shares.sort().values[int((1 - _SPARED) * len(shares)) - 1])
