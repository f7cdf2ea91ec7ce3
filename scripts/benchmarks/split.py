"""One mesh of 20,000 cells on one, two and four ranks of one thread each."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import report

RIEMANN = "problem=riemann_2d_12 problem.final_time=0.05", "100"
MACH = "problem=double_mach problem.final_time=0.004", "[200,50]"
SMALL = "10"  # cells a direction: enough for every kernel, and next to no memory


def solve(keys: str, cells: str, ranks: int) -> tuple[float, list[float]]:
    """The seconds of time stepping, and each rank's peak megabytes."""
    torchrun = (
        f"-m torch.distributed.run --standalone --local-addr 127.0.0.1 --nproc-per-node {ranks}"
    )
    line = f"{torchrun if ranks > 1 else ''} -m {__name__} solve {keys} mesh.cells={cells}"
    line += " device=cpu threads=1 compile=true output.frames=1 output.picture=false"
    paths = os.pathsep.join([str(Path(__file__).resolve().parents[1]), *sys.path])
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *line.split(), "hydra.run.dir=run"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": paths, "GLOO_SOCKET_IFNAME": "lo"},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(done.stderr)
        seconds = json.loads(Path(folder, "run/summary.json").read_text())["seconds"]
        return seconds, [float(Path(folder, f"peak.{r}").read_text()) for r in range(ranks)]


def run(_: argparse.Namespace) -> None:
    keys, cells = RIEMANN
    solve(keys, SMALL, 1)  # or the next would hold the memory that building kernels takes
    idle, idle_rank = (max(solve(keys, SMALL, ranks)[1]) for ranks in (1, 2))
    (one, (whole,)), two, four = (solve(keys, cells, ranks) for ranks in (1, 2, 4))
    report("riemann_2d_12, default: one rank / two", one, two[0], "s", ">= 1.6")
    for (_seconds, peaks), bound in ((two, "<= 0.65"), (four, "<= 0.4")):
        name = f"memory beyond a small run's: the largest of {len(peaks)} ranks / one"
        report(name, max(peaks) - idle_rank, whole - idle, "MB", bound)
    for name, case in (
        ("riemann_2d_12, entropy", (f"{keys} viscosity=entropy", cells)),
        ("double_mach, default", MACH),
    ):
        one, other = (solve(*case, ranks)[0] for ranks in (1, 2))
        report(f"{name}: one rank / two", one, other, "s", ">= 1.6")


if __name__ == "__main__":
    from dgav.cli import main

    status = main()
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    Path(f"peak.{os.getenv('RANK', '0')}").write_text(str(int(peak[1]) / 1e3))
    sys.exit(status)
