"""Missing compilers, damaged libraries, and caches that cannot be written."""

import errno
import logging
import os
import shutil
import tempfile
from pathlib import Path

import h5py
import pytest
import torch

from dgav.errors import RunError
from dgav.evaluation.cache import cached_states
from dgav.files import cache_folder
from dgav.fusion import toolchain
from dgav.fusion.errors import UnfusableError
from dgav.fusion.toolchain import build
from dgav.problems import load_problem
from dgav.simulation import Simulation
from dgav.viscosity import EntropyViscosity

SUM = """extern "C" int sum(int count) {
  int total = 0;
#pragma omp parallel for reduction(+ : total)
  for (int i = 1; i <= count; i++) total += i;
  return total;
}"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("DGAV_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(logging.getLogger("dgav"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("dgav"), "propagate", False)
    return tmp_path / "cache"


def wrap_compiler(folder, monkeypatch, script):
    path = folder / "wrapped"
    path.write_text(f'#!/bin/sh\n{script}\nexec {os.environ.get("CXX", "c++")} "$@"\n')
    path.chmod(0o755)
    monkeypatch.setenv("CXX", str(path))


def make_read_only(folder, monkeypatch):
    """Permissions do not bind root, so this refuses as a read-only mount would."""
    real = os.open

    def refusing(path, flags, *rest, **options):
        if flags & (os.O_WRONLY | os.O_RDWR) and Path(path).is_relative_to(folder):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real(path, flags, *rest, **options)

    monkeypatch.setattr(os, "open", refusing)


def write_reference(path):
    with h5py.File(path, "w") as file:
        file["u"] = [3.0]


def test_without_a_compiler_there_is_one_warning(monkeypatch, caplog):
    monkeypatch.setenv("CXX", "/no/such/compiler")
    problem = load_problem("sod", {"final_time": 100})
    simulation = Simulation(problem, viscosity=EntropyViscosity())
    assert simulation.advance(simulation.initial_state(), 0.005).u.isfinite().all()
    assert not simulation.compiled
    assert caplog.text.count("Running eagerly") == 1


def test_a_warm_cache_needs_no_compiler_but_the_same_kind_of_processor(monkeypatch):
    build(SUM)
    monkeypatch.setenv("CXX", "/no/such/compiler")
    assert build(SUM).sum(100) == 5050
    monkeypatch.setattr(toolchain, "_processor", lambda: "another")
    with pytest.raises(UnfusableError, match=r"no working C.. compiler.*/no/such/compiler"):
        build(SUM)


@pytest.mark.parametrize(
    "damage",
    [
        lambda code: b"",
        lambda code: code[:2000],
        lambda code: code[:4096] + bytes(len(code) - 4096),
    ],
)
def test_a_damaged_library_is_built_again(damage, cache, tmp_path, monkeypatch):
    build(SUM)
    copy = shutil.copytree(cache, tmp_path / "copy")  # the first is mapped into this process
    for path in copy.rglob("*.so"):
        path.write_bytes(damage(path.read_bytes()))
    monkeypatch.setenv("DGAV_CACHE", str(copy))
    assert build(SUM).sum(100) == 5050
    monkeypatch.setenv("CXX", "/no/such/compiler")
    assert build(SUM).sum(10) == 55


def test_a_compiler_that_cannot_link_openmp_gives_one_thread(tmp_path, monkeypatch, caplog):
    refusal = 'case "$*" in *"-fopenmp "*-shared*) echo "cannot find -lomp" >&2; exit 1;; esac'
    wrap_compiler(tmp_path, monkeypatch, refusal)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    assert build(SUM).sum(100) == build(SUM + "\n").sum(100) == 5050
    assert caplog.text.count("one thread") == 1


def test_a_home_that_cannot_be_written_names_the_remedy_once(tmp_path, monkeypatch, caplog):
    (tmp_path / "home").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("DGAV_CACHE")
    assert build(SUM).sum(100) == 5050
    with cached_states("key", write_reference) as states:
        assert states[0] == 3
    assert cache_folder("inductor").is_dir()
    assert caplog.text.count("DGAV_CACHE") == 1
    assert "compiler" not in caplog.messages[0].replace(str(tmp_path), "")


def test_a_read_only_cache_is_still_read(cache, monkeypatch):
    build(SUM)
    with cached_states("key", write_reference):
        make_read_only(cache, monkeypatch)
    monkeypatch.setenv("CXX", "/no/such/compiler")
    assert not cache_folder("kernels").is_relative_to(cache)
    assert build(SUM).sum(100) == 5050
    with cached_states("key", lambda path: pytest.fail("computed again")) as states:
        assert states[0] == 3


def test_with_nowhere_to_write_the_error_names_the_remedy(cache, monkeypatch):
    cache.touch()
    monkeypatch.setattr(tempfile, "tempdir", str(cache))
    with pytest.raises(RunError, match="Set DGAV_CACHE"):
        build(SUM)


def test_a_full_cache_is_not_blamed_on_the_compiler(monkeypatch):
    def full(path, data):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(UnfusableError, match=r"No space.*DGAV_CACHE"):
        build(SUM)
