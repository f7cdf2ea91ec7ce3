"""About how many seconds of one core a run takes, from counted work.

Nothing is timed, so the same keys always lead to the same choices.
"""

import math

from dgav.learning.discretised import Discretised
from dgav.learning.windows import window_count, window_work
from dgav.mesh import TRIANGLE

_SECONDS_A_VALUE = 1e-7  # of a solve's step, for each variable and axis at a node
_WITH_GRADIENT, _WITHOUT_GRADIENT = 20, 4  # a step of training, over one of a solve
_SECONDS_A_STEP = 3e-4  # between the kernels, in training
_SOLVE_ON_TRIANGLES = 2  # more of their cells are troubled, which only a solve feels
_NEWTON_STEPS = 2000  # the explicit ones that cost as much as a steady state


def solve_seconds(case: Discretised, fineness: float) -> float:
    """Of a solve on a mesh so much finer."""
    law = case.problem.law
    step = _node_seconds(case) * case.nodes * math.pow(fineness, law.dimension)
    if case.mesh.shape == TRIANGLE:
        step *= _SOLVE_ON_TRIANGLES
    if case.method.steady:
        return step * _NEWTON_STEPS
    waves = case.step_rate(stiffness=0)
    rate = fineness * waves + math.pow(fineness, 1 + law.is_viscous) * (case.step_rate() - waves)
    return step * rate * case.problem.final_time


def rollout_seconds(case: Discretised) -> float:
    """Of a whole episode without gradients."""
    return case.steps * (_WITHOUT_GRADIENT * _node_seconds(case) * case.nodes + _SECONDS_A_STEP)


def gradient_seconds(case: Discretised, windows: bool) -> float:
    """Of an episode's share of an epoch's updates."""
    size = case.mesh.dimension, case.nodes, case.steps
    work = window_count(*size) * window_work(*size) if windows else case.nodes * case.steps
    return _WITH_GRADIENT * _node_seconds(case) * work


def _node_seconds(case: Discretised) -> float:
    law, shape = case.problem.law, case.mesh.shape
    axes = len(shape.faces) if shape == TRIANGLE else shape.dimension
    return _SECONDS_A_VALUE * len(law.variables) * axes * (1 + 0.5 * law.is_viscous)
