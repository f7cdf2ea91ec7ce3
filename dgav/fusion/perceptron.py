"""A narrow perceptron as one kernel, with no derivative."""

import ctypes
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn

from dgav.fusion.toolchain import build

_LARGEST = 128  # values in a layer; the kernel keeps a chunk of them on the stack

Perceptron = Callable[[Tensor, Tensor], Tensor]
"""From features [inputs, ..., K] to outputs [outputs, ..., K], which are zero where `unit` is."""


def is_fusable(layers: nn.Sequential) -> bool:
    """Whether these are frozen linear layers of one small width, with SiLU between them."""
    kinds, weights = [type(layer) for layer in layers], list(layers.parameters())
    depth = len(kinds) // 2
    return (
        kinds == [*[nn.Linear, nn.SiLU] * depth, nn.Linear]
        and len(weights) == 2 * depth + 2
        and len({len(weight) for weight in weights[:-2]}) == 1
        and all(max(w.shape) <= _LARGEST and not w.requires_grad for w in weights)
    )


def fused_perceptron(layers: nn.Sequential) -> Perceptron:
    """Compile layers that are fusable."""
    weights = [weight.detach().contiguous() for weight in layers.parameters()]
    (width, inputs), outputs, dtype = weights[0].shape, len(weights[-1]), weights[0].dtype
    lines = [
        f"typedef {'float' if dtype == torch.float32 else 'double'} T;",
        f"constexpr long FACES = 0, INPUTS = {inputs}, WIDTH = {width};",
        f"constexpr long DEPTH = {len(layers) // 2}, OUTPUTS = {outputs};",
        *(Path(__file__).with_name(f"{n}.hpp").read_text() for n in ("runtime", "perceptron")),
    ]
    run, pointer, number = build("\n".join(lines)).run, ctypes.c_void_p, ctypes.c_long
    run.argtypes = [pointer, pointer, pointer, number, pointer, number, number]

    def call(features: Tensor, unit: Tensor) -> Tensor:
        if (len(features), features.dtype, features.is_cpu) != (inputs, dtype, True):
            raise ValueError("The features do not suit the weights.")  # machine code trusts them
        features, shape = features.contiguous(), features.shape[1:]
        chosen = unit.expand(shape).flatten().nonzero()
        results = features.new_zeros(outputs, *shape)
        layout = (pointer * len(weights))(*map(Tensor.data_ptr, weights))
        arrays = layout, features.data_ptr(), results.data_ptr(), shape.numel()
        run(*arrays, chosen.data_ptr(), len(chosen), torch.get_num_threads())
        return results

    return call
