"""One writer a folder, on file systems whose `flock` is missing or holds within one host only."""

import errno
import fcntl
import os
import signal
import socket
import sys
from pathlib import Path

import h5py
import pytest

from dgav import locks
from dgav.evaluation.cache import cached_states

LEASE_SECONDS = 3.0
SOLVE = "solve problem=sine degree=1 mesh.cells=2 viscosity=none compile=false output.picture=false"
HOLDER = f"""
import errno, fcntl, socket, sys, time
from pathlib import Path

def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock, socket.gethostname = flock, lambda: "elsewhere"
from dgav import locks
from dgav.cli.folder import locked

locks.LEASE_SECONDS, path = {LEASE_SECONDS}, Path(sys.argv[1])
with locked(path) if path.is_dir() else locks.exclusive(path, 0):
    Path("held").touch()
    time.sleep(600)
"""


@pytest.fixture
def elsewhere(spawn, monkeypatch):
    """Start a process that holds a folder or a lock, as if on another host and with no flock."""
    monkeypatch.setattr(locks, "LEASE_SECONDS", LEASE_SECONDS)
    Path("run").mkdir()

    def hold(path):
        holder = spawn(str(path), (sys.executable, "-c", HOLDER))
        holder.wait_until(Path("held").exists)
        return holder

    return hold


def break_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_run_on_another_host_holds_its_folder_until_it_dies(dgav, elsewhere, monkeypatch):
    holder, line = elsewhere("run"), f"{SOLVE} hydra.run.dir=run"
    dgav(line).fails(2, "Another run is writing")  # our flock succeeds, as if local to the host
    for number in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS):
        break_flock(monkeypatch, number)
        dgav(line).fails(2, "Another run is writing")
    holder.kill()
    holder.wait()
    assert "to expire" in dgav(line).done().out


def test_a_run_that_stood_still_gives_way_to_its_successor(elsewhere):
    holder = elsewhere("run")
    holder.send_signal(signal.SIGSTOP)
    with locks.exclusive(Path("run/.lock"), 0):
        holder.send_signal(signal.SIGCONT)
        holder.outcome().fails(1, "another run has taken over")
        assert socket.gethostname() in Path("run/.lease.lock").read_text()


def test_what_a_crash_or_the_first_release_left_does_not_block(dgav, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.3)
    break_flock(monkeypatch, errno.ENOSYS)
    Path("run").mkdir()
    Path("run/.lock").write_text("4321\nelsewhere\n")
    Path("run/.lease.lock").touch()
    dgav(f"{SOLVE} hydra.run.dir=run").done()


def test_a_reference_whose_maker_died_is_made_by_the_next(elsewhere, monkeypatch, tmp_path):
    def write(path):
        with h5py.File(path, "x", locking=False) as file:
            file["u"] = [7]

    monkeypatch.setenv("DGAV_CACHE", str(tmp_path))
    break_flock(monkeypatch, errno.ENOSYS)
    elsewhere(tmp_path / "references" / "key.lock").kill()
    with cached_states("key", write) as u:
        assert u[0] == 7
