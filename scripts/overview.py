#!/usr/bin/env python
"""Draw the README's picture: the default model beside entropy viscosity on Sod's shock tube."""

import argparse
import shutil
import tempfile
from pathlib import Path

import dgav
from dgav.display import plot_evaluation

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "docs" / "pictures" / "overview.png"
    parser.add_argument("picture", nargs="?", type=Path, default=default)
    picture = parser.parse_args().picture
    with tempfile.TemporaryDirectory() as folder:
        plot_evaluation(Path(folder), dgav.evaluate("sod", ["neural", "entropy"]))
        shutil.copyfile(Path(folder, "solutions.png"), picture)
