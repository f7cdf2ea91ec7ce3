"""Fine-mesh references and their cache."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import torch

from dgav.dg import Method, Space
from dgav.errors import InputError
from dgav.evaluation import Case, open_reference, problem_case, reference
from dgav.evaluation.reference import reference_key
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
    monkeypatch.setattr(reference, "SOLVER_REVISION", -1)
    assert reference_key(case, 2) != key


def test_a_problem_made_of_python_functions_is_never_cached(cache):
    case = small_case()
    from_python = replace(case, problem=replace(case.problem, source=None))
    sample = last_sample(from_python, [])
    assert not cache.exists()
    assert torch.equal(sample, last_sample(case, []))


def test_a_reference_must_be_finer():
    with pytest.raises(InputError, match="must be 2 or more"), open_reference(small_case(), 1):
        pass
