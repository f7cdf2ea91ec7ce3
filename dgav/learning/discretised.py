"""A problem on one mesh, and the episodes that it makes with a target."""

from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from dgav.evaluation.bounds import extremes, watched
from dgav.fusion import Compiler
from dgav.learning.episode import Episode, Readings, SchemeKey
from dgav.mesh import Mesh
from dgav.problems import Problem
from dgav.scheme import Control, Method, Scheme
from dgav.scheme.changing import ChangingValues
from dgav.scheme.source import source_points
from dgav.scheme.stability import step_constants
from dgav.scheme.unknowns import starting_solution, unknowns_of
from dgav.simulation import Simulation, discretise
from dgav.space import Grid
from dgav.space.subdivision import subdivision

# A rollout's step is fixed, and leaves room for this viscosity, in units of speed h / k.
ROOM = 0.45
_SETTLING_STEPS = 200
_AVERAGING = {1: 11, 2: 2, 3: 1}  # by dimension, the exactness of the rule for a subcell's mean


class Discretised:
    """Its `points` [d, P, K] are where it needs to know the truth."""

    def __init__(
        self, problem: Problem, mesh: Mesh, method: Method, control: Control, room: float = ROOM
    ) -> None:
        self.problem, self.mesh, self.method = problem, mesh, problem.stepping(method)
        self.space, self.boundary, nodal = discretise(problem, mesh, method, control)
        self.has_subcells = control == "subcells"
        self.grid = Grid.build(
            self.space, self.boundary.kind, self.boundary.at(0.0), self.has_subcells
        )
        self._source = None
        if forcing := problem.sources():
            points = self.space.tensor(source_points(self.space))
            self.grid = self.grid.with_source(forcing.data(points, 0.0))
            if forcing.unsteady and not method.steady:
                self._source = ChangingValues(forcing.data, points, self.space.device)
        self.control, self.points, self.room = control, self.space.inner_nodes, room
        start = starting_solution(problem.law, control, self.space, nodal, problem.initial)
        self.initial = unknowns_of(start)
        if self.has_subcells:
            inner, self._rule = subdivision(self.space.element).quadrature(
                _AVERAGING[mesh.dimension]
            )
            self.points = torch.cat([self.points, self.space.points(inner)], 1)

    def fastest(self, u: Tensor) -> float:
        """The fastest wave among states [m, ...]; a vacuum in an exact solution has none."""
        u = u.flatten(1)
        return float(self.problem.law.speed_between(u, u.roll(1, 1)).nan_to_num(0, 0).max())

    def step_rate(self, speed: float | None = None, stiffness: float | None = None) -> float:
        """One over the step that a speed and a stiffness allow, by default the initial data's."""
        if self.method.dt:
            return 1 / self.method.dt
        speed = self._first_speed if speed is None else speed
        stiffness = self._first_stiffness if stiffness is None else stiffness
        return speed / float(self.grid.cells.height.min()) * self._wave_stiffness + stiffness

    @property
    def nodes(self) -> int:
        """The unknowns of one variable."""
        return self.initial[0].numel()

    @property
    def steps(self) -> float:
        """About those of an episode."""
        if self.method.steady:
            return _SETTLING_STEPS
        return self.step_rate() * self.problem.final_time

    @cached_property
    def _first_speed(self) -> float:
        return self.fastest(self.initial)

    @cached_property
    def _first_stiffness(self) -> float:
        return float(self._stiffness(self.initial[:, None]).max())

    @property
    def _wave_stiffness(self) -> float:
        advective, viscous = step_constants(self.grid.shape, self.method, self.control)
        return self.method.degree**2 / advective + self.room * self.method.degree**3 / viscous

    def averaged(self, states: Tensor, bounds: Tensor | None = None) -> Tensor:
        """From states [m, samples, P, K] at `points` to nodal ones, and any subcells' means."""
        nodes = self.initial.shape[1]
        if bounds is not None and len(states) == 1:  # a run rings; the truth does not
            states = states.clamp(*bounds.to(states).transpose(0, 1)[..., None])
        if not self.has_subcells:
            return states
        rule = states.new_tensor(self._rule[..., None])
        means = (states[:, :, nodes:].unflatten(2, (nodes, -1)) * rule).sum(3)
        return torch.cat([states[:, :, :nodes], means], 2)

    def episode(self, duration: float, states: Tensor, bounds: Tensor | None) -> Episode:
        """Aim at `averaged` states, within any true bounds."""
        law, states = self.problem.law, self.space.tensor(states)
        speed = max(self.fastest(states), self.fastest(self.initial))
        target = watched(law, states).nan_to_num().transpose(0, 1).contiguous()
        low, high = torch.stack([extremes(law, state) for state in states.unbind(1)], 1)
        if bounds is not None:  # the pressure of a subcell's mean state may lie beyond them
            low, high = low.minimum(bounds[:, 0].to(low)), high.maximum(bounds[:, 1].to(high))
        unknowns = torch.cat([self.initial[:, None], states[:, :, -self.initial.shape[1] :]], 1)
        episode = self.aim(duration, len(target), speed, target, unknowns)
        episode = replace(episode, bounds=torch.stack([low, high], 1))
        return self._settling(episode, unknowns[:, -1:]) if self.method.steady else episode

    def _settling(self, episode: Episode, met: Tensor) -> Episode:
        """Leave the default model's steady state, each cell at its own pace, for the new one's."""
        simulation = Simulation(self.problem, self.mesh, replace(self.method, dtype="float64"))
        with torch.no_grad():
            state = simulation.settle(simulation.initial_state())
        initial = self.space.tensor(unknowns_of(state.solution) if self.has_subcells else state.u)
        rates = episode.speed * self._wave_stiffness / self.grid.cells.height + self._stiffness(met)
        rate = float(rates.max())
        length = _SETTLING_STEPS / rate
        return replace(
            episode, initial=initial, start=length, duration=length, rate=rate, pace=rate / rates
        )

    def aim(
        self, duration: float, samples: int, speed: float, target: Tensor | Readings, met: Tensor
    ) -> Episode:
        """Make the episode, whose step suits the unknowns `met` [m, n, Np, K] on the way."""
        problem, stiffness = self.problem, float(self._stiffness(met).max())
        return Episode(
            *(problem.law, self.method, self.control, self.grid, self.boundary, self.initial),
            *(duration, samples, speed, self.step_rate(speed, stiffness), target),
            stiffness=stiffness,
            forcing=problem.sources(),
            source=self._source,
            turns=problem.turns,
        )

    def _stiffness(self, unknowns: Tensor) -> Tensor:
        """What friction and sources add to one over the step, at most, [K]."""
        if not (self.problem.sources() or self.problem.law.is_viscous):
            return torch.zeros_like(self.grid.cells.height)
        rates = [self._scheme.stiffness(self.grid.cells, u) for u in unknowns.unbind(1)]
        return torch.stack(rates).nan_to_num(0, 0).amax(0)

    @cached_property
    def _scheme(self) -> Scheme:
        problem, shape = self.problem, self.mesh.shape
        key = SchemeKey(
            problem.law, self.method, self.control, shape, problem.sources(), problem.turns
        )
        return key.scheme(self.boundary.kinds, Compiler("eager"))
