"""Compiled functions against the torch code they were made from: equal, or refused."""

import math
import os
import platform
import random
from typing import NamedTuple

import pytest
import torch

from dgav.errors import InputError, RunError
from dgav.fusion import Compiler, exchange


class Links(NamedTuple):
    partner: torch.Tensor


def random_links(cells, rng):
    """Faces paired at random, so that no block's neighbours are near it."""
    order = torch.randperm(2 * cells, generator=rng)
    partner = torch.empty_like(order)
    partner[order] = order.view(-1, 2).flip(1).flatten()
    return Links(partner.view(2, cells))


MATRIX = torch.linspace(-1, 2, 14 * 6).view(14, 6).sin()


def everything(links, x, scale):
    """Uses each kind of operation, across three exchanges."""
    y = exchange(x.exp().log() * x.sin() + x.cos().atan() / (2 + x.abs()), links.partner)
    z = MATRIX.to(x) @ torch.where((y > x) | ~(x <= 0.3), y, -x).flatten(0, 1)
    z = exchange(z.view(7, 2, -1).clamp(-1, 0.5).sigmoid() ** 1.5, links.partner)
    w = exchange(z.amax(0) - z.amin(0) * x.detach()[0] + (1 - z).mean(0).relu(), links.partner)
    return scale * torch.minimum(w, y[1]).roll(1, 0), (x.square() + 1).rsqrt().sum((0, 1)) * z[3, 1]


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_values_and_gradients_match_for_any_size_and_number_of_threads(dtype, monkeypatch):
    rng, compiler = torch.Generator().manual_seed(0), Compiler("fused", required=True)
    compiled = compiler(everything)
    for cells, threads in ((16, 1), (17, 1), (1531, 1), (1531, 3)):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        links, scale = random_links(cells, rng), torch.tensor(1.5, dtype=dtype)
        x = torch.randn(3, 2, cells, generator=rng, dtype=dtype, requires_grad=True)
        results = [function(links, x, scale) for function in (everything, compiled)]
        seeds = [torch.randn(part.shape, generator=rng, dtype=dtype) for part in results[0]]
        gradients = [torch.autograd.grad(result, x, seeds) for result in results]
        tolerance = 200 * torch.finfo(dtype).eps
        torch.testing.assert_close(*results, atol=tolerance, rtol=tolerance)
        torch.testing.assert_close(*gradients, atol=tolerance, rtol=tolerance)
    assert compiler.used


def picked(links, x):
    return exchange(x, links.partner)


def frozen(x):
    with torch.no_grad():
        return 2 * x


class Reversed(torch.autograd.Function):
    forward = staticmethod(lambda ctx, x: 2 * x)
    backward = staticmethod(lambda ctx, gradient: -gradient)


def count(x):
    return x.shape[-1]


WEIGHT = torch.tensor([2.0], dtype=torch.float64, requires_grad=True)
DENSE = MATRIX.double()

# Each takes the links, two values [3, 2, K] and a 0-d one, and gives a value [3, 2, K].
CELLWISE = {
    "add": lambda links, a, b, s: a + b,
    "subtract": lambda links, a, b, s: (0.3 - a) - b,
    "multiply": lambda links, a, b, s: a * b,
    "scale": lambda links, a, b, s: -a * s.sqrt() + s,
    "times zero": lambda links, a, b, s: a * 0 + torch.zeros_like(a) / (1 + b * b) + s,
    "divide": lambda links, a, b, s: a / (0.5 + b.abs()),
    "root": lambda links, a, b, s: (a.square() + 0.1).sqrt() - (b.abs() + 1).rsqrt(),
    "powers": lambda links, a, b, s: a.relu() ** 1.5 + (1 + b**2) ** -2.5 + a.sin() ** 3 + b**0,
    "exp": lambda links, a, b, s: (-a.abs()).exp() + b.sigmoid(),
    "log": lambda links, a, b, s: (a.abs() + 0.1).log() * (b * b + 2).log10(),
    "angles": lambda links, a, b, s: a.sin() + b.cos() * a.atan(),
    "maximum": lambda links, a, b, s: torch.maximum(a, b),
    "minimum": lambda links, a, b, s: torch.minimum(a, b),
    "clamp_min": lambda links, a, b, s: a.clamp_min(0),
    "clamp_max": lambda links, a, b, s: a.clamp_max(0.4),
    "clamp": lambda links, a, b, s: a.clamp(-0.7, 1),
    "clamp above": lambda links, a, b, s: a.clamp(max=b + 0.1),
    "clamp between": lambda links, a, b, s: a.clamp(-s, b - 0.1),
    "relu": lambda links, a, b, s: a.relu(),
    "sign": lambda links, a, b, s: (a - 0.2).sign() * b,
    "ceil": lambda links, a, b, s: (a + 0.05).ceil() * b,
    "where": lambda links, a, b, s: torch.where((a > 0.1) & ~(b <= 0.2) | (a < -s), a, b),
    "equal": lambda links, a, b, s: torch.where(a == a, b, s) + (b != b),
    "truths": lambda links, a, b, s: a * ((a > 0.1) + (b >= 0.1)) + (b > 0.3).sum(0),
    "any": lambda links, a, b, s: a * b.relu().any(0) + (-a).clamp_max(0).all(1, keepdim=True),
    "single": lambda links, a, b, s: a + 0.1 * (b > 0.1) + torch.where(a > 0.1, 0.3, 0.7),
    "detach": lambda links, a, b, s: a * b.detach(),
    "amax": lambda links, a, b, s: a.amax(0).expand_as(b),
    "amin": lambda links, a, b, s: a.amin((0, 1)).expand_as(b),
    "sums": lambda links, a, b, s: a.sum(1, keepdim=True) - b.mean(0) + a,
    "moves": lambda links, a, b, s: torch.cat([a[[2, 0]].flip(1), b.roll(1, 0)[:1]]),
    "stack": lambda links, a, b, s: torch.stack([a[:, 0], torch.full_like(b[:, 1], 0.6)], 1),
    "flat": lambda links, a, b, s: (a.flatten() * b.flatten()).view(a.shape),
    "cells first": lambda links, a, b, s: (a.permute(2, 0, 1) @ DENSE[:2, :2].to(a)).movedim(0, 2),
    "small matrix": lambda links, a, b, s: DENSE[2:4, :2].to(a) @ a,
    "large matrix": lambda links, a, b, s: (DENSE.to(a) @ a.flatten(0, 1))[4:10].view(a.shape),
    "exchange": lambda links, a, b, s: picked(links, a) - 0.5 * b,
}
NOT_CELLWISE = {
    "first cell": lambda links, a, b, s: a - a[..., :1],
    "last cell": lambda links, a, b, s: a * b[..., -1:],
    "one cell": lambda links, a, b, s: a[..., 0, None].expand_as(a),
    "first five": lambda links, a, b, s: torch.cat([a[..., :5], b[..., 5:] + 1], -1),
    "count": lambda links, a, b, s: a / count(a),
    "many": lambda links, a, b, s: a + 1 if count(a) > 20 else a,
    "other operand": lambda links, a, b, s: (a, b + 1)[count(a) > 20] * 2,
    "other result": lambda links, a, b, s: (a + 1, a + 2)[count(a) > 20],
    "counted ones": lambda links, a, b, s: a * torch.ones_like(a).sum(-1, keepdim=True),
    "counted scalar": lambda links, a, b, s: a * s.expand(count(a)).sum(),
    "position": lambda links, a, b, s: a + torch.arange(count(a)),
    "late position": lambda links, a, b, s: a * (torch.arange(count(a)) < 7),
    "roll": lambda links, a, b, s: a.roll(1, -1),
    "roll by two": lambda links, a, b, s: a.roll(2, -1),
    "flat roll": lambda links, a, b, s: a.roll(2),
    "flip": lambda links, a, b, s: a.flip(-1),
    "mean": lambda links, a, b, s: a - a.mean(-1, keepdim=True),
    "largest": lambda links, a, b, s: a / a.abs().amax(),
    "pairs": lambda links, a, b, s: a.reshape(3, -1, 2).flip(1).reshape(a.shape),
    "every third": lambda links, a, b, s: torch.stack([a] * 3, -2).flatten(-2)[..., ::3],
    "gathered": lambda links, a, b, s: a[..., torch.zeros(count(a), dtype=torch.int64)],
    "own index": lambda links, a, b, s: a.index_select(-1, links.partner[0] // 2),
    "turned index": lambda links, a, b, s: exchange(a, links.partner.flip(0)),
    "index as number": lambda links, a, b, s: a + links.partner,
    "sort": lambda links, a, b, s: a.sort(0)[0],
    "branch": lambda links, a, b, s: a if s > 0 else -a,
    "branch on a list": lambda links, a, b, s: a if s.tolist() < 1 else -a,
    "through numpy": lambda links, a, b, s: a * torch.from_numpy(b.detach().numpy()),
    "new tensor": lambda links, a, b, s: a * torch.tensor([s]),
    "in place": lambda links, a, b, s: torch.ones_like(a).mul_(a),
    "bits": lambda links, a, b, s: a * ((a > 0).sum(0) & 2),
    "truncated": lambda links, a, b, s: a + b.detach().sum(0, dtype=torch.int64),
    "half": lambda links, a, b, s: a.half().to(a),
    "floor division": lambda links, a, b, s: a + s.div(0.4, rounding_mode="floor"),
    "alpha": lambda links, a, b, s: torch.add(a, b, alpha=2),
    "other type": lambda links, a, b, s: a.float(),
    "weight": lambda links, a, b, s: a * (3 * WEIGHT),
    "no_grad": lambda links, a, b, s: a * frozen(a),
    "own derivative": lambda links, a, b, s: Reversed.apply(a),
}


def random_program(seed, length, operations):
    """A function that returns every value it makes, so that no fault hides behind a later step."""
    rng = random.Random(seed)
    steps = [
        (operations[rng.choice(list(operations))], rng.randrange(n), rng.randrange(n))
        for n in range(2, length + 2)
    ]

    def program(links, a, b, s):
        values = [a, b]
        for operation, left, right in steps:
            values.append(operation(links, values[left], values[right], s))
        return tuple(values[2:])

    return program


def random_arguments(cells, dtype=torch.float64):
    rng = torch.Generator().manual_seed(cells)
    a, b = (torch.randn(3, 2, cells, generator=rng, dtype=dtype) for _ in range(2))
    return random_links(cells, rng), a.requires_grad_(), b.requires_grad_(), a.new_tensor(0.7)


def assert_same(function, compiled, arguments):
    """Values, and gradients if the arguments want them."""
    rng, found = torch.Generator(), []
    for candidate in (function, compiled):
        results = candidate(*arguments)
        results = results if isinstance(results, tuple) else (results,)
        rng.manual_seed(0)
        total = sum((part * torch.randn(part.shape, generator=rng)).sum() for part in results)
        if total.requires_grad:
            results += torch.autograd.grad(total, arguments[1:3], materialize_grads=True)
        found.append(results)
    tolerance = 1e-11 if arguments[1].dtype == torch.float64 else 1e-3
    torch.testing.assert_close(*found, atol=tolerance, rtol=tolerance, equal_nan=True)


def spoiled(arguments, *specials):
    links, *values, s = arguments
    rng = torch.Generator().manual_seed(0)
    values = [value.detach().clone() for value in values]
    for value in values:
        for special in specials:
            value[torch.rand(value.shape, generator=rng) < 0.1] = special
    return links, *values, s


@pytest.mark.parametrize("seed", range(6))
def test_random_programs_equal_eager_torch(seed):
    program = random_program(seed, 20, CELLWISE)
    compiled = Compiler("fused", required=True)(program)
    for cells in (600, 17, 50):
        arguments = random_arguments(cells, torch.float64 if seed % 3 else torch.float32)
        assert_same(program, compiled, arguments)
    assert_same(program, compiled, spoiled(arguments, math.nan))


@pytest.mark.parametrize("target", ["", " -mno-avx512f", " -mno-avx"])
def test_each_operation_equals_eager_torch_at_nan_and_infinity(target, monkeypatch):
    if target and platform.machine() != "x86_64":
        pytest.skip("the first case has run the portable code")
    monkeypatch.setenv("CXX", os.environ.get("CXX", "c++") + target)

    def program(*arguments):
        return tuple(operation(*arguments) for operation in CELLWISE.values())

    compiled, arguments = Compiler("fused", required=True)(program), random_arguments(200)
    assert_same(program, compiled, spoiled(arguments, math.nan, math.inf, -math.inf, 0.0))
    if not target:
        assert_same(program, compiled, arguments)


def test_extreme_values_are_not_rounded_off():
    def program(links, a, b, s):
        zero, nothing = a.relu().neg(), a.clamp_min(math.nan).detach()
        return (100 * a).sigmoid().log(), 1 / zero.abs().detach(), nothing, b.float().double()

    links, a, b, s = random_arguments(20)
    arguments = links, a.detach(), b.detach(), s
    assert_same(program, Compiler("fused", required=True)(program), arguments)


@pytest.mark.parametrize("cells", [24, 600])  # on many cells, the check leaves its tensors unfilled
@pytest.mark.parametrize("name", NOT_CELLWISE)
def test_what_cannot_be_fused_is_refused_or_runs_eagerly(name, cells):
    function, arguments = NOT_CELLWISE[name], random_arguments(cells)
    with pytest.raises(RunError, match="Cannot compile: it"):
        Compiler("fused", required=True)(function)(*arguments)
    assert_same(function, Compiler("fused")(function), arguments)


def test_random_programs_that_stray_from_their_cell_still_equal_eager_torch():
    strays = {name: operation for name, operation in NOT_CELLWISE.items() if name != "other type"}
    for seed in range(30):
        program = random_program(seed, 4, CELLWISE | strays)
        compiled = Compiler("fused")(program)
        for cells in (18, 24):
            assert_same(program, compiled, random_arguments(cells))


def test_a_kernel_is_checked_anew_for_another_number_of_cells():
    compiled = Compiler("fused", required=True)(NOT_CELLWISE["many"])
    assert_same(NOT_CELLWISE["many"], compiled, random_arguments(18))
    with pytest.raises(RunError, match="number or order of the cells"):
        compiled(*random_arguments(24))


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (NOT_CELLWISE["first cell"], "different cells"),
        (NOT_CELLWISE["sort"], "sort"),
        (lambda links, a, b, s: a + torch.rand(()), "random"),
        (lambda links, a, b, s: a * torch.ones(24), "two cells"),
        (lambda links, a, b, s: picked(links, a), "pair the faces"),
    ],
)
def test_a_refusal_names_its_reason(function, reason):
    links, *values = random_arguments(24)
    with pytest.raises(RunError, match=reason):
        Compiler("fused", required=True)(function)(Links(links.partner.roll(1, 1)), *values)


def test_a_function_s_own_error_is_not_blamed_on_the_compiler():
    def function(*arguments):
        raise InputError("no such law")

    with pytest.raises(InputError, match="no such law"):
        Compiler("fused", required=True)(function)(*random_arguments(24))
