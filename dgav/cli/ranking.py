"""The table with which a sweep ends."""

import csv
import math
from pathlib import Path
from typing import Any

from dgav.cli.messages import log
from dgav.files import replacing
from dgav.storage.summary import SUMMARY, read_summary

MODEL = "model.safetensors"


def rank_trials(folder: Path) -> dict[str, Any]:
    """Write and print `ranking.csv`, and return what the sweep's summary says of it.

    Only a trial's own summary tells how it went: SLURM reports success for a task that failed.
    """
    from dgav.storage.tables import FORMULA, format_figure

    trials = {path.parent: read_summary(path.parent) for path in folder.glob(f"*/**/{SUMMARY}")}
    order = sorted(trials, key=lambda trial: (_score(trials[trial]), len(trial.name), trial))
    given = [set(summary.get("overrides", ())) for summary in trials.values()]
    shared = set.intersection(*given) if given else set()
    table = [["rank", "trial", "status", "objective", "settings", "error"]]
    for rank, trial in enumerate(order, 1):
        summary = trials[trial]
        is_ranked = _score(summary) < math.inf
        varied = " ".join(line for line in summary.get("overrides", ()) if line not in shared)
        place, objective = (str(rank), repr(summary["objective"])) if is_ranked else ("", "")
        name = str(trial.relative_to(folder))
        table.append([place, name, summary["status"], objective, varied, summary["error"] or ""])
    with (
        replacing(folder / "ranking.csv") as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        for line in table:
            guarded = [f"'{cell}" if FORMULA.match(cell) else cell for cell in line[4:]]
            csv.writer(file).writerow([*line[:4], *guarded])

    for number, (place, name, status, objective, varied, _) in enumerate(table):
        shown = format_figure(float(objective)) if number and objective else objective
        log.info("%4s  %5s  %-11s  %9s  %s", place, name, status, shown, varied)
    best = order[0] if order and _score(trials[order[0]]) < math.inf else None
    model = best / MODEL if best and (best / MODEL).is_file() else None
    if best:
        log.info("Best %s: %s", "model" if model else "trial", model or best)
    return {
        "trials": len(trials),
        "trials_done": sum(summary["status"] == "done" for summary in trials.values()),
        "best_trial": best and str(best),
        "best_model": model and str(model),
    }


def _score(summary: dict[str, Any]) -> float:
    is_scored = summary["status"] == "done" and summary.get("objective") is not None
    return float(summary["objective"]) if is_scored else math.inf
