"""Kernels skip what no cell of a block needs, and read equal blocks once. Neither may show."""

import random
from typing import NamedTuple

import pytest
import torch

from dgav.fusion import Compiler, Round, exchange
from dgav.fusion.conditions import Conditions
from dgav.fusion.program import ZERO, Program

MATRIX = torch.linspace(-1, 2, 10 * 10, dtype=torch.float64).view(10, 10).sin() / 4


class Ring(NamedTuple):
    partner: torch.Tensor
    weight: torch.Tensor

    recurring = ("weight",)


def ring(cells, rng):
    own = torch.arange(cells)
    weight = torch.rand(2, 3, generator=rng, dtype=torch.float64).repeat(1, cells)[:, :cells]
    weight[1, cells // 2] = 7.0
    return Ring(torch.stack([cells + (own + 1) % cells, (own - 1) % cells]), weight)


def tangle(seed):
    """A function of choices, nested and chained, whose arms are dear and share their values."""

    def function(links, x, switches):
        rng, values = random.Random(seed), [x, x * links.weight[0], x.flip(0) + links.weight[1]]

        def dear(value, depth):
            other = rng.choice(values)
            if depth and rng.random() < 0.6:
                other = choice(depth - 1)
            value = (MATRIX @ value if rng.random() < 0.3 else value) / (2 + other * other)
            if rng.random() < 0.1:
                value = exchange(value.view(5, 2, -1), links.partner).flatten(0, 1)
            if rng.random() < 0.2:
                values.append(value)
            return value

        def choice(depth):
            switch = switches[rng.randrange(len(switches))]
            test = rng.choice([switch > 0, switch <= 0, switch != 0, values[-1][0] * switch > 0])
            arms = [dear(rng.choice(values), depth), rng.choice(values[-2:])]
            if rng.random() < 0.3:
                arms[1] = dear(arms[1], depth)
            return torch.where(test, *rng.sample(arms, 2))

        for _ in range(6):
            values.append(choice(2) + (values[-1] if rng.random() < 0.5 else 0))
        return values[-1], values[-2] - values[-4]

    return function


@pytest.mark.parametrize("seed", range(3))
def test_skipping_changes_no_value(seed, monkeypatch):
    rng, compiled = torch.Generator().manual_seed(seed), Compiler("fused", required=True)
    compiled, cells = compiled(tangle(seed)), 4099
    links, x = ring(cells, rng), torch.randn(10, cells, generator=rng, dtype=torch.float64)
    # Runs of one sign, so that blocks take one arm, the other, or both.
    switches = torch.randint(-1, 2, (3, cells), generator=rng).repeat_interleave(21, 1)[:, :cells]
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        results = [f(links, x, switches.double()) for f in (compiled, tangle(seed))]
        torch.testing.assert_close(*results, atol=1e-12, rtol=1e-12)


def test_only_what_serves_one_arm_is_conditional():
    program = Program()
    value = shared = program.add("abs", program.add("load", detail=(0, 0)))
    chain = [value := program.add("sqrt", value) for _ in range(30)]
    choice = program.add("less", ZERO, shared, value, shared)
    conditions = Conditions(program.nodes, [choice])
    assert all(conditions.of[node] == [("less", ZERO, shared, True)] for node in chain)
    assert conditions.of[shared] == []
    assert Conditions(program.nodes, [choice, value]).of[chain[0]] == []


def costly(links, x):
    y = x * links.weight[1]
    y = y + exchange(y.view(5, 2, -1), links.partner).flatten(0, 1).sin()
    for _ in range(40):
        y = MATRIX @ y + x * links.weight[0]
    return y


@pytest.mark.parametrize("share", [0.002, 0.4, 0.97])
def test_needed_cells_that_are_packed_together_keep_their_values(share, monkeypatch):
    rng, sparse = torch.Generator().manual_seed(0), Compiler("fused", required=True).sparse(costly)
    for cells, threads in ((19, 1), (4099, 1), (4099, 3)):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        links, x = ring(cells, rng), torch.randn(10, cells, generator=rng, dtype=torch.float64)
        needed = torch.rand(cells, generator=rng) < share
        needed[-2] = True
        found, whole = (sparse(links, mask.double(), x) for mask in (needed, needed | True))
        assert torch.equal(found[:, needed], whole[:, needed])
        torch.testing.assert_close(whole, costly(links, x), atol=1e-11, rtol=1e-11)


def test_a_body_that_cannot_be_recorded_leaves_its_kernels_compiled():
    compiler, links = Compiler("fused", required=True), ring(16, torch.Generator())
    double, x = compiler(lambda links, x: 2 * x), torch.ones(2, 2, 16, dtype=torch.float64)

    def body(x):  # the kernel has to copy its argument
        return Round([y := double(links, x.transpose(0, 1))], y[0, 0, 0], y[0, 0, 0])

    assert compiler.loop(body, [x]) is None
    assert not compiler.failures
