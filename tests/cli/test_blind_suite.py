"""`dgav eval suite=blind`, from the command line to its files."""

import csv
from pathlib import Path

import pytest


def test_a_seed_reaches_the_problems_and_the_ratio_ranks_the_run(dgav, summary):
    line = "eval suite=blind suite.problems=tube_3 suite.degrees=1 models=entropy compile=true"
    assert "geometric mean" in dgav(f"{line} hydra.run.dir=first").done().out
    dgav(f"{line} suite.seed=1 output.picture=false hydra.run.dir=second").done()
    (first,), (second,) = (
        csv.DictReader(Path(name, "metrics.csv").read_text().splitlines())
        for name in ("first", "second")
    )
    assert first["rival_error"] != second["rival_error"]
    assert summary("first")["objective"] == pytest.approx(float(first["rival_ratio"]))
    assert {path.name for path in Path("first").glob("*.png")} == {"ratios.png", "solutions.png"}
    dgav("eval suite=rivals suite.seed=1").fails(2, "suite.seed")
