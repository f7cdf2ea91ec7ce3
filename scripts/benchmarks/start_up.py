"""What a small run costs as a process."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import command, report


def run(_: argparse.Namespace) -> None:
    solve = "-m", "dgav", "solve", "problem=sod"
    with tempfile.TemporaryDirectory() as cache:
        first = command(*solve, variables={"DGAV_CACHE": cache})[0]
        # They take turns, since a machine's speed drifts.
        pairs = [
            (command(*solve, variables={"DGAV_CACHE": cache})[0], command("-c", "import torch")[0])
            for _ in range(7)
        ]
    whole, bare = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
    report("dgav solve problem=sod / import torch", whole, bare, "s", "<= 1.7")
    print(f"  Its first run, which builds the kernels, takes {first:.3g} s.")
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dgav", "--help"],
        capture_output=True,
        text=True,
        check=True,
    ).stderr.splitlines()
    of_torch = sum(line.endswith(" torch") for line in imports)
    report("dgav --help: imports of torch / all imports", of_torch, len(imports), "", "<= 0")
    with tempfile.TemporaryDirectory() as cache:
        built = []
        for cells in (30, 70):
            run = "-m", "dgav", "solve", "compile=true", f"mesh.cells={cells}"
            command(*run, variables={"DGAV_CACHE": cache})
            built.append(len(list(Path(cache).rglob("*.so"))))
    report("Kernels built: second mesh size / first", built[1] - built[0], built[0], "", "<= 0")
