"""When `compile=auto` compiles."""

import pytest
import torch

from dgav.dg import Method
from dgav.problems import load_problem
from dgav.simulation import Simulation


def driven(inflow, compile="auto"):
    """Burgers' equation at rest, so that the initial data promises no steps at all."""
    problem = {
        "flux": "burgers",
        "domain": [[0, 1]],
        "final_time": 1,
        "initial": {"u": 0},
        "boundary": {"left": {"dirichlet": {"u": inflow}}, "right": "neumann"},
        "mesh": {"cells": 20},
    }
    return Simulation(load_problem(problem), None, Method(1, compile=compile))


def history(simulation, state, until):
    states = []
    simulation.advance(state, until, lambda s: states.append((s, simulation.compiled)))
    return zip(*states, strict=True)


@pytest.mark.parametrize(("inflow", "until"), [(30, 0.03), ("where(t < 0.0199, 0, 40)", 0.03)])
def test_a_run_driven_from_the_boundary_switches_and_resumes_bit_for_bit(inflow, until):
    simulation, eager = driven(inflow), driven(inflow, "false")
    states, compiled = history(simulation, simulation.initial_state(), until)
    switch = compiled.index(True)
    assert 20 <= switch < 50
    assert [state.steps for state in states] == list(range(1, len(states) + 1))
    torch.testing.assert_close(states[-1].u, eager.advance(eager.initial_state(), until).u)
    assert torch.equal(driven(inflow).advance(states[switch - 1], until).u, states[-1].u)
    for state in (simulation.initial_state(), states[switch - 2], states[switch]):
        assert torch.equal(simulation.advance(state, until).u, states[-1].u)


def test_a_short_run_stays_eager():
    simulation = driven(0.5)
    assert simulation.advance(simulation.initial_state(), 1).steps > 20
    assert not simulation.compiled
