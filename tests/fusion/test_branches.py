"""Kernels skip what no cell of a block needs, and read equal blocks once. Neither may show."""

import random
from typing import NamedTuple

import pytest
import torch

from dgav.fusion import Compiler, Round, cpu, each, exchange, in_place, put_cells, take_cells
from dgav.fusion.conditions import Conditions
from dgav.fusion.program import ZERO, Program
from dgav.fusion.schedule import schedule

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


def test_what_neighbours_take_only_from_some_cells_is_made_only_there(monkeypatch):
    def function(links, x, senders):
        sent = each(lambda value: (MATRIX @ value.flatten(1)).view(value.shape).sin(), x)
        is_sent = exchange(senders.expand(2, -1).contiguous(), links.partner) > 0
        return torch.where(is_sent, exchange(sent, links.partner), x)

    schedules, rng = [], torch.Generator().manual_seed(0)
    monkeypatch.setattr(cpu.Memo, "read", lambda _: None)
    monkeypatch.setattr(cpu, "schedule", lambda *a: schedules.append(schedule(*a)) or schedules[-1])
    x = torch.randn(10, 2, 200, generator=rng, dtype=torch.float64).requires_grad_()
    senders = torch.randint(2, (10,), generator=rng).repeat_interleave(20).double()
    both = Compiler("fused", required=True)(function), function
    results = [f(ring(200, rng), x, senders) for f in both]
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(r.square().sum(), x)[0] for r in results))
    assert [bool(task.guards) for task in schedules[0].phases[0]] == [True]


def test_only_what_serves_one_arm_is_conditional():
    program = Program()
    value = shared = program.add("abs", program.add("load", detail=(0, 0)))
    chain = [value := program.add("sqrt", value) for _ in range(30)]
    choice = program.add("less", ZERO, shared, value, shared)
    conditions = Conditions(program.nodes, [choice])
    assert all(conditions.of[node] == [("less", ZERO, shared, True)] for node in chain)
    assert conditions.of[shared] == []
    assert Conditions(program.nodes, [choice, value]).of[chain[0]] == []


def looped(links, x, mask):
    """Loops with and without a mask, on both sides of an exchange, among unmarked ones."""

    def costly(y, weight):
        for _ in range(10):
            y = (MATRIX.to(y) @ y.flatten(1)).view(y.shape) + (weight * links.weight[0]).sin()
        return y, y[0] / (2 + weight), torch.ones_like(y[0])

    places = torch.linspace(0, 1, 7).to(x)[:, None]
    y, first, ones = each(costly, x, places, axes=2, only=mask > 0)
    y, first, ones = (torch.where(mask > 0, part, 0.0) for part in (y, first, ones))
    y = exchange(y.transpose(1, 2), links.partner).transpose(1, 2)
    z = each(lambda a, b: a * b.cos(), y, first, axes=2)
    z = z * z.amax((0, 1, 2)) + x * links.weight[1].exp()
    return torch.where(mask[0, 0] > 0, MATRIX[:7, :7].to(x) @ z, x), ones


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_loops_and_their_masks_change_no_value_or_gradient(dtype, monkeypatch):
    rng, compiled = torch.Generator().manual_seed(0), Compiler("fused", required=True)(looped)
    for cells, threads, share in ((3, 1, 0.5), (19, 1, 0.97), (1099, 1, 0.01), (1099, 3, 0.4)):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        links = ring(cells, rng)
        links = links._replace(weight=links.weight.to(dtype) / 7)
        x = torch.randn(10, 2, 7, cells, generator=rng, dtype=dtype, requires_grad=True)
        mask = share - torch.rand(2, 7, cells, generator=rng, dtype=dtype)
        results = [function(links, x, mask) for function in (looped, compiled)]
        gradients = [torch.autograd.grad(result[0], x, x.detach().sin()) for result in results]
        tolerance = 2000 * torch.finfo(dtype).eps
        torch.testing.assert_close(*results, atol=tolerance, rtol=tolerance)
        torch.testing.assert_close(*gradients, atol=10 * tolerance, rtol=tolerance)


def test_a_loop_s_machine_code_does_not_depend_on_its_length(tmp_path, monkeypatch):
    monkeypatch.setenv("DGAV_CACHE", str(tmp_path))
    libraries, links = [], ring(16, torch.Generator())
    for length in (60, 500):
        x = torch.rand(3, length, 16, dtype=torch.float64)
        compiled = Compiler("fused", required=True)(
            lambda _, x: each(lambda y: y[0] / (1 + y.sum(0)), x) * x[1] + x[2]
        )
        torch.testing.assert_close(compiled(links, x), x[0] / (1 + x.sum(0)) * x[1] + x[2])
        libraries.append(sorted(tmp_path.rglob("*.so")))
    assert libraries[0] == libraries[1]


def test_a_replay_repeats_kernels_and_the_torch_between_them():
    compiler, links = Compiler("fused", required=True), ring(16, torch.Generator())
    double, x = compiler(lambda links, x: 2 * x), torch.rand(2, 2, 16, dtype=torch.float64)

    def once(x):
        y = double(links, x.transpose(0, 1)).roll(1, -1) + 1  # the kernel has to copy its argument
        in_place(lambda z: z[0].neg_(), y)
        return Round([y.flip(0)], (y.abs().amax() < 100).double(), y.new_ones(()))

    (found,), done = compiler.replay(once, [x])([x], 20)
    for _ in range(done):
        (x,) = once(x).carried
    assert torch.equal(found, x)
    assert 0 < done < 20
    assert not once(x).is_kept


def test_a_function_that_cannot_be_replayed_leaves_its_kernels_compiled():
    compiler, links = Compiler("fused", required=True), ring(16, torch.Generator())
    double, x = compiler(lambda links, x: 2 * x), torch.ones(2, 2, 16, dtype=torch.float64)

    def once(x):
        return Round([y := double(links, x) / float(x.amax())], y[0, 0, 0], y[0, 0, 0])

    assert compiler.replay(once, [x]) is None
    assert not compiler.failures


@pytest.mark.parametrize("cells", [3, 32, 37])
def test_a_replay_in_blocks_moves_cells_as_the_function_does(cells):
    compiler, links = Compiler("fused", required=True), ring(cells, torch.Generator())
    shift = compiler(lambda links, x: 0.5 * x + exchange(x, links.partner))
    ends, inner = torch.tensor([0, cells - 3, cells - 1]), torch.tensor([2, 1, cells - 2])
    x, one = torch.rand(3, 2, cells, dtype=torch.float64), torch.ones((), dtype=torch.float64)

    def once(x):
        y, taken = shift(links, x), x.new_empty(3, 2, 3)
        take_cells(y, inner, taken)
        put_cells(y, ends, -taken)
        return Round([shift(links, y)], one.clone(), one.clone())

    (found,), done = compiler.replay(once, [x])([x], 5)
    for _ in range(5):
        y = 0.5 * x + exchange(x, links.partner)
        y[..., ends] = -y[..., inner]
        x = 0.5 * y + exchange(y, links.partner)
    assert done == 5
    assert torch.equal(found, x)
