"""Batches, gradients, loss terms and Algorithm 1."""

import csv
import itertools
import math
from dataclasses import fields, replace

import numpy as np
import pytest
import torch

from dgav.dg import Method
from dgav.errors import InputError, RunError
from dgav.learning import LossSettings, Trainer, TrainSettings, make_environment, starting_network
from dgav.learning.batches import Runner
from dgav.learning.curriculum import grow
from dgav.learning.discretised import Discretised
from dgav.learning.environment import Environment
from dgav.learning.references import solved
from dgav.learning.soap import Soap
from dgav.problems import load_problem
from dgav.viscosity import EntropyViscosity, NetworkSpec, load_model, make_network

METHOD = Method(compile="false")
SMALL = NetworkSpec("invariant", width=6, depth=1)
SHORT = {"degrees": [2], "cells": 8, "final_time": 0.04, "samples": 3}


def environment(family="shock_tube", count=5, method=METHOD, network="invariant", **keys):
    control = "subcells" if network == "subcell" else "viscosity"
    return make_environment(
        SHORT | keys | {"sets": [{"family": family, "count": count}]}, method, 0, control
    )


def gradient(runner, network, episodes):
    network.zero_grad()
    loss, _ = runner.backward(episodes, None)
    return loss, torch.cat([parameter.grad.flatten() for parameter in network.parameters()])


def fresh(spec=SMALL):
    torch.manual_seed(0)
    return make_network(spec, 1).double()


@pytest.mark.parametrize("model", ["subcell", "invariant", "paper", "entropy"])
def test_a_batch_equals_its_problems_one_at_a_time(model):
    tubes = environment(cells=[8, 11], network=model, method=replace(METHOD, dt=0.002))
    sensor = (
        EntropyViscosity().sensor
        if model == "entropy"
        else fresh(replace(SMALL, name=model)).sensor
    )
    runner, episodes = Runner(tubes, sensor, TrainSettings(), LossSettings()), tubes.train[:4]
    with torch.no_grad():
        together = torch.stack(runner.terms(episodes))
        apart = torch.cat([torch.stack(runner.terms([episode])) for episode in episodes], -1)
    torch.testing.assert_close(together, apart, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("name", ["subcell", "invariant", "paper"])
def test_gradient_of_every_term_matches_finite_differences(name, q):
    network = fresh(replace(SMALL, name=name))
    ripples = environment("advection", meshes=["unstructured"], final_time=0.2, network=name)
    # The teacher is kept out of the gradient, so here it is one that ignores the state.
    weights = {f.name: 1.0 for f in fields(LossSettings) if f.type is float}
    runner = Runner(
        ripples,
        network.sensor,
        TrainSettings(sensitivity=None),
        LossSettings(q, teacher="none", **weights),
    )
    episodes, flat = (
        ripples.train,
        torch.nn.utils.parameters_to_vector(network.parameters()).detach(),
    )
    assert episodes[0].stride * episodes[0].samples >= 10
    direction, analytic = torch.randn_like(flat), gradient(runner, network, episodes)[1]
    losses = []
    for step in (1e-7, -1e-7):
        torch.nn.utils.vector_to_parameters(flat + step * direction, network.parameters())
        losses.append(gradient(runner, network, episodes)[0])
    assert float(analytic @ direction) == pytest.approx((losses[0] - losses[1]) / 2e-7, rel=1e-4)


@pytest.mark.parametrize(
    "term",
    [
        f.name
        for f in fields(LossSettings)
        if f.type is float and f.name not in ("error", "share", "pressure", "blend", "excess")
    ],
)
def test_each_weight_scales_its_own_term(term):
    tubes, network = environment("shock_into_ripples", count=1, refine=2), fresh()
    plain = LossSettings(over_undershoot=0, oscillation=0)
    with torch.no_grad():
        none, one, two = (
            Runner(tubes, network.sensor, TrainSettings(), replace(plain, **{term: weight})).terms(
                tubes.train
            )
            for weight in (0.0, 1.0, 2.0)
        )
    assert torch.equal(none.total, none.error)
    assert (one.total - none.total).sum() > 0
    torch.testing.assert_close(two.total - one.total, one.total - none.total)
    assert torch.equal(two.objective(), none.objective())


def penalty(keys, loss, network, is_smooth=False):
    problem = load_problem({"flux": "advection", "domain": [0, 1], "boundary": "periodic"} | keys)
    case = Discretised(problem, problem.build_mesh(), replace(METHOD, degree=3), network.control)
    episode = solved([([case], problem.final_time)], 1, 2)[0][0].episode()
    episodes = [replace(episode, is_smooth=is_smooth)]
    runner = Runner(Environment(episodes, episodes), network.sensor, TrainSettings(), loss)
    with torch.no_grad():
        return float(runner.terms(episodes).penalty)


def test_a_blend_is_penalised_on_a_short_wave_and_not_at_a_front():
    network, keys = (
        fresh(replace(SMALL, name="subcell")),
        {"final_time": 0.01, "mesh": {"cells": 9}},
    )
    wave, front = (
        penalty(keys | {"initial": initial}, LossSettings(blend=2), network)
        for initial in ("sin(8*pi*x)", "0.3 < x < 0.6")
    )
    assert wave == pytest.approx(2 * 0.5, rel=0.2)  # a fresh network blends by about a half
    assert front == 0


def test_on_smooth_problems_a_viscosity_is_penalised_in_the_papers_unit():
    keys = {"initial": "sin(8*pi*x)", "final_time": 0.01, "mesh": {"cells": 9}}
    network, loss = fresh(replace(SMALL, name="paper")), LossSettings(blend=2)
    network.layers[-1].weight.data.zero_()
    network.layers[-1].bias.data.fill_(np.log(np.expm1(0.1)))
    assert penalty(keys, loss, network, is_smooth=True) == pytest.approx(2 * 0.1, rel=0.01)
    assert penalty(keys, loss, network) == 0


def test_a_viscosity_is_penalised_by_the_logarithm_of_its_excess():
    keys, found = {"initial": "sin(8*pi*x) > 0", "final_time": 0.002, "mesh": {"cells": 8}}, []
    for bias in (-20, 1e4, 2e4):
        network = fresh(replace(SMALL, name="paper"))
        network.layers[-1].bias.data.fill_(bias)
        found.append(penalty(keys, LossSettings(excess=1), network))
    assert found[0] == 0
    # The model is asked at the start and after the one step, which is not cut into parts.
    assert found[2] - found[1] == pytest.approx(2 * 8 * np.log(2), rel=0.01)


def test_checkpointing_leaves_the_gradient_as_it_is():
    tubes, network = environment(), fresh()
    kept, recomputed = (
        gradient(
            Runner(tubes, network.sensor, TrainSettings(checkpoint_steps=n), LossSettings()),
            network,
            tubes.train,
        )
        for n in (None, 1)
    )
    torch.testing.assert_close(kept, recomputed)


def test_a_problem_that_blows_up_does_not_spoil_its_batch():
    tubes, network = environment(method=replace(METHOD, dt=0.002)), fresh()
    runner, good = Runner(tubes, network.sensor, TrainSettings(), LossSettings()), tubes.train[0]
    bad = replace(good, initial=-good.initial)
    torch.testing.assert_close(
        gradient(runner, network, [bad, good]), gradient(runner, network, [good])
    )


def train(folder, should_stop=lambda: False, method=METHOD, **settings):
    folder.mkdir(exist_ok=True)
    settings = TrainSettings(**{"epochs": 4, "lr": 0.03, "batch_size": 2} | settings)
    network = starting_network(SMALL, settings.init, 1, 0, method)
    trainer = Trainer(
        environment("advection", method=method), network, settings, LossSettings(), method, 0
    )
    result = trainer.run(folder, {"seed": 0}, should_stop=should_stop)
    with (folder / "history.csv").open() as file:
        return result, list(csv.DictReader(file))


@pytest.mark.parametrize("optimizer", ["adamw", "soap"])
def test_training_helps_and_resumes_exactly_from_within_an_epoch(optimizer, tmp_path):
    whole, history = train(tmp_path / "whole", optimizer=optimizer)
    assert whole.best_loss < whole.initial_loss
    assert whole.best_loss == min(float(row["test_loss"]) for row in history)
    answers = iter([False, False, True])
    assert not train(tmp_path / "parts", lambda: next(answers), optimizer=optimizer)[0].finished
    parts, _ = train(tmp_path / "parts", optimizer=optimizer)
    weights = (load_model(result.model_path).state_dict() for result in (whole, parts))
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def spoil_gradients(monkeypatch, spoiled):
    """Let NaN flow back from the losses of the rollouts for which `spoiled` yields true."""
    terms = Runner._terms

    def spoiling(*arguments):
        result = terms(*arguments)
        if torch.is_grad_enabled() and next(spoiled):
            result.error.register_hook(lambda gradient: gradient * torch.nan)
        return result

    monkeypatch.setattr(Runner, "_terms", spoiling)


def test_skipped_updates_are_counted_across_a_stop_and_reported(tmp_path, monkeypatch, caplog):
    spoil_gradients(monkeypatch, (call in (0, 5) for call in itertools.count()))
    answers = iter([False, False, True])
    assert train(tmp_path, lambda: next(answers))[0].skipped_updates == 1
    result, _ = train(tmp_path)
    assert (result.skipped_updates, result.best_loss < result.initial_loss) == (2, True)
    assert "2 of 8 updates were skipped" in caplog.text


def test_a_training_with_no_finite_gradient_fails(tmp_path, monkeypatch):
    spoil_gradients(monkeypatch, itertools.repeat(True))
    with pytest.raises(RunError, match=r"learned nothing\. 2 of 2 updates were skipped"):
        train(tmp_path, epochs=1)


def test_a_training_whose_problems_all_blow_up_fails_though_its_tests_pass(tmp_path):
    tubes = environment(method=replace(METHOD, dt=0.002))
    tubes = replace(tubes, train=[replace(e, initial=-e.initial) for e in tubes.train])
    trainer = Trainer(tubes, fresh(), TrainSettings(epochs=1), LossSettings(), METHOD, 0)
    with pytest.raises(RunError, match="learned nothing"):
        trainer.run(tmp_path, {})
    assert (trainer.counts["updates"], trainer.counts["failed_rollouts"]) == (0, 4)


def test_an_unstable_model_is_rolled_back_at_half_the_rate(tmp_path):
    with pytest.raises(RunError, match="diverged"):
        train(tmp_path, max_loss=1e-30, schedule="plateau", epochs=3)
    with (tmp_path / "history.csv").open() as file:
        assert [float(row["lr"]) for row in csv.DictReader(file)] == [0.03, 0.015, 0.0075]
    torch.testing.assert_close(
        load_model(tmp_path / "model.safetensors").state_dict(), fresh().state_dict()
    )


def test_the_plateau_schedule_halves_the_rate(tmp_path):
    _, history = train(tmp_path, lr=1e-30, weight_decay=0, schedule="plateau", patience=1, epochs=5)
    assert [float(row["lr"]) / 1e-30 for row in history] == [1, 1, 0.5, 0.5, 0.25]


def test_the_cosine_schedule_warms_up_and_then_falls(tmp_path):
    _, history = train(tmp_path, epochs=30, batch_size=4, test_every=30)
    rates = [float(row["lr"]) / 0.03 for row in history]
    assert rates[0] < 0.7 < 0.95 < max(rates)
    assert rates[-1] == pytest.approx(0.02)


def test_rollouts_grow_to_their_full_length(tmp_path):
    _, history = train(tmp_path, first_steps=1, min_growth=1, max_growth=1)
    assert [int(row["steps"]) for row in history] == [1, 2, 3, 3]


def test_growth_stops_where_the_loss_a_step_rises():
    settings, loss = TrainSettings(min_growth=2, max_growth=20), np.ones((100, 1))
    assert grow(10, [(1, loss)], settings) == 30
    loss[17:] = 100
    assert grow(10, [(1, loss)], settings) == 17
    assert grow(17, [(1, loss)], settings) == 19


def test_a_model_to_start_from_must_fit(tmp_path):
    with pytest.raises(InputError, match=r"network\.width"):
        train(tmp_path, init="default")


def test_soap_fits_correlated_inputs_faster_than_adam():
    distances = []
    for kind in (Soap, torch.optim.AdamW):
        rng = torch.Generator().manual_seed(0)
        rotation = torch.linalg.qr(torch.randn(8, 8, generator=rng))[0]
        mixing, target = rotation * torch.logspace(0, -2, 8), torch.randn(3, 8, generator=rng)
        weight = torch.zeros(3, 8, requires_grad=True)
        optimizer = kind([weight], 0.05, weight_decay=0)
        for _ in range(300):
            optimizer.zero_grad()
            ((weight - target) @ mixing @ torch.randn(8, 4, generator=rng)).abs().sum().backward()
            optimizer.step()
        distances.append((weight - target).norm())
    assert distances[0] < 0.5 * distances[1]


@pytest.mark.parametrize("cells", [20, 80])
def test_what_kernels_skip_in_quiet_cells_never_reaches_the_gradient(cells):
    network, found = fresh(replace(SMALL, name="subcell")), []
    for compile in ("false", "true"):
        keys = {"cells": cells, "final_time": 0.004, "samples": 1}
        tubes = environment(network="subcell", method=replace(METHOD, compile=compile), **keys)
        runner = Runner(tubes, network.sensor, TrainSettings(), LossSettings())
        found.append(gradient(runner, network, tubes.train[:1])[1])
    assert found[0].any()
    torch.testing.assert_close(*found, rtol=1e-7, atol=1e-9 * float(found[0].abs().max()))


def test_the_gradient_stays_finite_where_the_limiter_acts_at_every_stage():
    """At this near vacuum the exact one grows tenfold a step, and overflows float32."""
    sides = {"rho": (1, 0.04), "vx": (-0.186, 0.48), "p": (0.034, 0.0076)}
    vary = {f"initial.{name}": ["where(x < 0.5, {}, {})".format(*v)] for name, v in sides.items()}
    keys = {"degrees": [1], "cells": 32, "final_time": 0.7, "room": 0.9, "samples": 8}
    method = replace(METHOD, dtype="float32")
    tube = make_environment(keys | {"sets": [{"problem": "sod", "vary": vary}]}, method, 0)
    network = load_model("former_paper_1d")
    runner = Runner(tube, network.sensor, TrainSettings(), LossSettings())
    assert 0 < gradient(runner, network, tube.train)[1].norm() < math.inf
