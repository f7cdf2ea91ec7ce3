"""How the parts measure, and how they print a figure."""

import argparse
import ctypes
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def executable(name: str) -> str:
    """The type of an option that names a program. Peers run in folders of their own."""
    if not (found := shutil.which(name)):
        raise argparse.ArgumentTypeError(f"{name} is not a program")
    return str(Path(found).absolute())


def report(name: str, value: float, baseline: float, unit: str, target: str) -> None:
    sign, bound = target.split()
    ratio = value / baseline
    met = ratio <= float(bound) if sign == "<=" else ratio >= float(bound)
    figures = f"{value:.4g} / {baseline:.4g} {unit}"
    print(f"{name:66}{figures:40}{ratio:8.2f} {target:8}{'met' if met else 'MISSED'}", flush=True)


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few timings, after a first run that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def peak_growth(work: Callable[[], object]) -> float:
    """How far the resident memory rises during `work`."""
    ctypes.CDLL(None).malloc_trim(0)
    readings, done = [resident_megabytes()], threading.Event()

    def watch() -> None:
        while not done.wait(0.002):
            readings.append(resident_megabytes())

    watcher = threading.Thread(target=watch)
    watcher.start()
    work()
    done.set()
    watcher.join()
    return max(*readings, resident_megabytes()) - readings[0]


def in_fresh_process(function: Callable[[int], float], size: int) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, size).result()


def command(*arguments: str, variables: dict[str, str] | None = None) -> tuple[float, float]:
    """Seconds and peak megabytes of a Python process."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | (variables or {}),
            stdout=quiet,
            stderr=quiet,
        )
        peak = 0.0
        while process.poll() is None:  # getrusage would report this process's own peak instead
            status = Path(f"/proc/{process.pid}/status").read_text()
            if found := re.search(r"VmHWM:\s*(\d+)", status):
                peak = float(found[1]) / 1e3
            time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"python {' '.join(arguments)} failed")
    return time.perf_counter() - start, peak
