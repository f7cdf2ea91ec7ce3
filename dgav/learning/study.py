"""Training on one problem: its meshes, and one reference solution for them all."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from dgav.capture import LearnedCapturing
from dgav.evaluation import Case
from dgav.evaluation.exact import exact_solution
from dgav.learning.cost import gradient_seconds, rollout_seconds, solve_seconds
from dgav.learning.discretised import Discretised
from dgav.learning.environment import TEST_SHARE, Environment
from dgav.learning.references import Solved, probe_episode, solved, trajectory_episode
from dgav.learning.windows import STEPS
from dgav.mesh import Mesh, refine
from dgav.mesh.shapes import Indices
from dgav.parameters import require
from dgav.problems import Problem
from dgav.scheme import Control, Method
from dgav.storage.probes import read_probes
from dgav.storage.trajectory import load_trajectory

# By dimension, the factors on the cells a direction of the further meshes to train and to test on.
_NEIGHBOURS = {1: ((0.6, 0.7, 0.8, 1.15), (0.9, 1.07)), 2: ((0.8,), ()), 3: ((), ())}
_UNSEEN = 1.25
_REFINE, _LEAST_REFINE = 8, {1: 8, 2: 4, 3: 3}
_WHOLE_SAMPLES, _MOST_SAMPLES, _COMPARED = 25, 400, 10
_REFERENCE_SECONDS, _TRAINING_SECONDS, _MOST_EPOCHS = 300, 240, 100


class Study:
    """With `windows`, it fits its work to a few minutes: by a less fine reference, then by coarser
    meshes, or if it is tied to one by an earlier end. A given `fineness` overrules all that."""

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh | None,
        method: Method,
        control: Control,
        fineness: int | None = None,
        windows: bool = False,
    ) -> None:
        self._is_tied = problem.is_tied_to_mesh or (mesh is not None and mesh.dimension > 1)
        mesh = mesh or problem.build_mesh()
        self.given = Discretised(problem, mesh, method.placed(problem.law, mesh), control)
        self.own, self.fineness, self._windows = self.given, fineness or _REFINE, windows
        if windows and not fineness:
            self._fit()
        train, test = _NEIGHBOURS[mesh.dimension] if windows or mesh.dimension == 1 else ((), ())
        self._train, self._test = self._scaled(*train), self._scaled(*test)
        self._unseen = self._finer()
        for case in self._unseen:  # it is only compared, and at its nodes
            case.points = case.space.inner_nodes

    def _fit(self) -> None:
        given, least = self.given, _LEAST_REFINE[self.given.mesh.dimension]
        if (excess := solve_seconds(given, least) / _REFERENCE_SECONDS) <= 1:
            fits = range(least, _REFINE + 1)
            self.fineness = max(n for n in fits if solve_seconds(given, n) <= _REFERENCE_SECONDS)
            return
        problem, self.fineness = given.problem, least
        if not self._is_tied:
            finest = brentq(lambda n: solve_seconds(given, n) - _REFERENCE_SECONDS, 0, least)
            for share in (1, 0.95, 0.9, 0.85):  # the counts of cells may have been rounded up
                (own,) = self._scaled(share * finest / least)
                if solve_seconds(own, least) <= _REFERENCE_SECONDS:
                    break
            self.own = own
        elif not given.method.steady:
            share = max(1 / excess, min(1, 2 * STEPS[given.mesh.dimension] / given.steps))
            self.own = self._on(replace(problem, final_time=share * problem.final_time), given.mesh)

    def _scaled(self, *factors: float) -> list[Discretised]:
        """The problem on meshes with other numbers of cells, unless it is tied to one."""
        return [] if self._is_tied else [self._with(self._counts(factor)) for factor in factors]

    def _finer(self) -> list[Discretised]:
        """The problem on a mesh finer than any other, if the reference is finer still."""
        if self._is_tied:
            own = self.own
            return [self._on(own.problem, refine(own.mesh, 2))] if self.fineness > 2 else []
        finest = self._counts(max([1, *_NEIGHBOURS[self.own.mesh.dimension][0]]))
        return [self._with(np.maximum(self._counts(_UNSEEN), finest + 2))]

    def _counts(self, factor: float) -> Indices:
        """Even counts keep a discontinuity in the middle of the domain on a face."""
        mesh = self.own.mesh
        own = (
            self.own.problem.mesh.counts(mesh.dimension)
            if mesh.dimension > 1
            else [len(mesh.cells)]
        )
        return np.array([2 * max(1, round(factor * count / 2)) for count in own])

    def _with(self, cells: Indices) -> Discretised:
        problem = self.own.problem
        problem = replace(problem, mesh=replace(problem.mesh, cells=tuple(cells.tolist())))
        return self._on(problem, problem.build_mesh())

    def _on(self, problem: Problem, mesh: Mesh) -> Discretised:
        return Discretised(problem, mesh, self.given.method, self.given.control)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the reference costs nothing."""
        own = self.own
        return exact_solution(own.problem, own.mesh, bool(own.method.steady)) is not None

    @property
    def reference_seconds(self) -> float:
        """About how long it takes on one core, if it is not in the cache."""
        return 0.0 if self.is_exact else solve_seconds(self.own, self.fineness)

    @property
    def epoch_seconds(self) -> float:
        """About how long one takes on one core."""
        trained = [self.own, *self._train]
        seconds = sum(gradient_seconds(case, self._windows) for case in trained)
        return seconds + sum(map(rollout_seconds, [*trained, self.own, *self._test]))

    @property
    def epochs(self) -> int:
        """So many as take a few minutes."""
        return min(_MOST_EPOCHS, max(3, round(_TRAINING_SECONDS / self.epoch_seconds)))

    @cached_property
    def _solved(self) -> list[Solved]:
        own, samples = self.own, _WHOLE_SAMPLES
        if self._windows:  # about four in a window
            rounds = math.ceil(4 * own.steps / STEPS[own.mesh.dimension] / _COMPARED)
            samples = min(_MOST_SAMPLES, _COMPARED * max(1, rounds))
        draw = [own, *self._train, *self._test, *self._unseen], own.problem.final_time
        needs_sharpness = self._windows and own.has_subcells
        model = LearnedCapturing() if needs_sharpness or own.method.steady else None
        return solved([draw], samples, self.fineness, model)[0]

    def environment(self, seed: int, data: Path | None = None) -> Environment:
        """Aim at `data` if given, and else at the exact or fine solution."""
        case = self.given
        if data is None:
            own, *rest = (s.episode() for s in self._solved if s.case not in self._unseen)
            return Environment([own, *rest[: len(self._train)]], [own, *rest[len(self._train) :]])
        if data.is_dir() or data.suffix.casefold() in (".h5", ".hdf5"):
            episode = trajectory_episode(case, load_trajectory(data))
            return Environment([episode], [episode])
        probes = read_probes(data, case.problem.law)
        rows = np.random.default_rng(seed).permutation(len(probes.times))
        held = round(TEST_SHARE * len(rows))
        require(held > 0, f"The number of probes in '{data}'", len(rows), "3 or more")
        train, test = (probe_episode(case, probes, part) for part in (rows[held:], rows[:held]))
        return Environment([train], [test])

    def cases(self, frames: int) -> list[Case]:
        """Where to compare models: on the mesh of the training, and on one that it has not seen."""
        method, cases = replace(self.own.method, dtype="float64"), []
        for case in (self.own, *self._unseen):
            states = None
            if not self.is_exact:
                (states,) = (s.at_nodes(_COMPARED) for s in self._solved if s.case is case)
            samples = 1 if method.steady else frames if states is None else len(states)
            cases.append(Case(case.problem, case.mesh, method, samples, states=states))
        return cases


def problem_environment(
    problem: Problem,
    mesh: Mesh | None,
    method: Method,
    seed: int,
    data: Path | None = None,
    refine: int = _REFINE,
    control: Control = "viscosity",
) -> Environment:
    """Learn on one problem: from `data` if given, else from its exact or fine solution."""
    return Study(problem, mesh, method, control, refine).environment(seed, data)
