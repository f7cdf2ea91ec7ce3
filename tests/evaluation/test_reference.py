"""Fine-mesh references and their cache."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import torch

from dgav.dg import BOUNDARY_KINDS, Boundary, Method, Space
from dgav.errors import InputError
from dgav.evaluation import Case, open_reference, problem_case
from dgav.evaluation.reference import fine_run
from dgav.learning import problem_environment
from dgav.mesh import MeshSpec
from dgav.problems import load_problem

EAGER = Method(degree=1, compile="false")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DGAV_CACHE", str(tmp_path))
    return tmp_path / "references"


def small_case(overrides: dict | None = None, method: Method = EAGER, cells: int = 6) -> Case:
    settings = {"final_time": 0.05, "define": {"level": 0.9}, "initial.u": "level * (x < 0.5)"}
    problem = load_problem("buckley_leverett", settings | (overrides or {}))
    return problem_case(problem, problem.build_mesh(MeshSpec(cells=cells)), method, 2)


def reference_key(case: Case, refine: int) -> str | None:
    return fine_run(case, refine).key()


def last_sample(case: Case, calls: list[float]) -> torch.Tensor:
    with open_reference(case, 2, lambda _, fraction: calls.append(fraction)) as sample:
        return sample(1)


@pytest.mark.parametrize(("dimension", "degree", "refine"), [(1, 2, 8), (2, 1, 8), (2, 4, 2)])
def test_a_node_on_a_jump_is_read_from_its_own_cell(dimension, degree, refine):
    steps = "(x > 0.5)" if dimension == 1 else "(x > 0.5) + 2*(y > 0.5) + 4*(x > y)"
    keys = {"domain": [[0, 1]] * dimension, "final_time": 1e-9, "initial": {"u": steps}}
    flux = "buckley_leverett" if dimension == 1 else "kpp"
    problem = load_problem(keys | {"flux": flux, "boundary": "periodic", "mesh": {"cells": 2}})
    case = problem_case(problem, None, replace(EAGER, degree=degree), 1)
    centres = Space(case.mesh, degree).nodes.mean(dim=1, keepdim=True)
    with open_reference(case, refine) as sample:
        assert (sample(0) - problem.initial(centres, 0)).abs().max() < 1e-4


def test_a_finer_reference_is_nearer_the_truth():
    known = problem_case(load_problem("sod", {"final_time": 0.05}), None, EAGER, 1)
    unknown = replace(known)
    vars(unknown)["exact"] = None
    errors = []
    for refine in (2, 8):
        with open_reference(known) as exact, open_reference(unknown, refine) as fine:
            errors.append((fine(0) - exact(0))[0].abs().sum())
    assert 0 < errors[1] < 0.5 * errors[0]


def test_jobs_that_want_one_reference_compute_it_once(cache):
    calls: list[float] = []
    with ThreadPoolExecutor(3) as pool:
        samples = list(pool.map(lambda _: last_sample(small_case(), calls), range(3)))
    assert calls == [0.5, 1]
    assert all(torch.equal(sample, samples[0]) for sample in samples)
    assert len(list(cache.glob("*.h5"))) == 1


def test_a_stopped_or_cut_off_reference_is_computed_again(cache):
    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), open_reference(small_case(), 2, stop):
        pass
    assert not list(cache.glob("*.h5"))
    whole = last_sample(small_case(), [])
    (path,) = cache.glob("*.h5")
    path.write_bytes(path.read_bytes()[:-20])
    assert torch.equal(last_sample(small_case(), []), whole)


def test_the_key_holds_all_that_matters_and_no_more(monkeypatch):
    case = small_case()
    others = [
        small_case({"define": {"level": 0.8}}),
        small_case({"initial.u": "level * (x < 0.6)"}),
        small_case({"boundary": "periodic"}),
        small_case({"final_time": 0.06}),
        small_case({"domain": [[0, 2]]}),
        small_case({"flux": "burgers"}),
        small_case({"cfl": 0.1}),
        small_case(cells=7),
        small_case(method=replace(EAGER, degree=2)),
        replace(case, samples=3),
        replace(case, entropy={"c_k": 2.0}),
    ]
    key = reference_key(case, 2)
    assert len({key, reference_key(case, 4), *(reference_key(c, 2) for c in others)}) == 13
    assert reference_key(small_case(method=Method(degree=1, diffusion="sipg")), 2) == key
    monkeypatch.setattr("dgav.evaluation.fine_run.SOLVER_REVISION", -1)
    assert reference_key(case, 2) != key


def test_a_replaced_problem_never_gets_the_reference_of_its_original(cache):
    case = small_case()
    last_sample(case, [])
    for level in (0.25, 0.5, 0.25):
        problem = replace(case.problem, initial=lambda x, _, level=level: 0 * x + level)
        assert (last_sample(replace(case, problem=problem), []) - level).abs().max() < 1e-12
        target = problem_environment(problem, case.mesh, EAGER, 0, refine=2).train[0].target
        assert (target - level).abs().max() < 1e-12
    assert len(list(cache.parent.rglob("*.h5"))) == 1 + 2 * 2


def test_boundary_data_counts_at_every_time(cache):
    def pulse(height):
        return small_case({"boundary.left": {"dirichlet": f"0.9 - {height}*t"}})

    assert reference_key(pulse(1), 2) != reference_key(pulse(2), 2)
    case, function = pulse(1), Boundary("dirichlet", lambda x, t: 0 * x + 0.9 - t, unsteady=True)
    problem = replace(case.problem, boundary={**case.problem.boundary, "left": function})
    sample = last_sample(replace(case, problem=problem), [])
    assert not cache.exists()  # no digest can see into a function
    torch.testing.assert_close(sample, last_sample(case, []))


def test_a_users_own_boundary_is_never_cached(monkeypatch):
    kind = replace(BOUNDARY_KINDS["neumann"], outside=lambda law, face: face.mean)
    assert reference_key(small_case({"boundary": "neumann"}), 2)
    monkeypatch.setitem(BOUNDARY_KINDS, "neumann", kind)
    assert reference_key(small_case({"boundary": "neumann"}), 2) is None


def test_replace_leaves_behind_what_it_makes_untrue():
    sine = load_problem("sine", {"initial": "sin(2*pi*x)", "exact": "sin(2*pi*(x - t))"})
    with pytest.warns(UserWarning, match="exact solution is dropped, since its initial"):
        flat = replace(sine, initial=lambda x, _: 0 * x + 3)
    assert (flat.exact, flat.source) == (None, None)
    with open_reference(problem_case(flat, None, EAGER, 1)) as sample:
        assert (sample(0) == 3).all()
    assert replace(sine, initial=flat.initial, exact=flat.initial).exact is flat.initial
    short = replace(replace(sine, final_time=0.01), mesh=MeshSpec("unstructured", [7]), cfl=None)
    again = load_problem(short.source)
    assert (again.final_time, again.mesh, again.cfl) == (0.01, short.mesh, None)
    assert short.exact is sine.exact


def test_a_reference_must_be_finer():
    with pytest.raises(InputError, match="must be 2 or more"), open_reference(small_case(), 1):
        pass
