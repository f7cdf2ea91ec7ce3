"""The course of a training run, from its `history.csv`."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from dgav.display.style import colour, picture
from dgav.errors import InputError

COLUMNS = ("epoch", "train_loss", "test_loss", "lr", "steps")


def plot_history(folder: Path, output: Path | None = None) -> list[Path]:
    """Draw the losses, the learning rate and the rollout length as `loss.png`."""
    source, path = folder / "history.csv", (output or folder) / "loss.png"
    try:
        with source.open(encoding="utf-8-sig", newline="") as file:
            lines = [[float(row[key] or "nan") for key in COLUMNS] for row in csv.DictReader(file)]
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{source} is not as `dgav train` wrote it ({error}).") from error
    if not lines:
        return []
    epoch, train, test, rate, steps = np.transpose(lines)
    dots = "o" if len(epoch) < 30 else ""
    with picture(path, "Training", 4, size=(4.4, 2.6)) as panels:
        titles = ("training loss", "test loss", "learning rate", "steps in a rollout")
        for axes, values, title in zip(panels, (train, test, rate, steps), titles, strict=True):
            known = np.isfinite(values)
            axes.plot(epoch[known], values[known], marker="o" if values is test else dots, ms=3)
            if known.any() and values[known].max() > 10 * values[known].min() > 0:
                axes.set_yscale("log")
            axes.set(title=title, xlabel="epoch")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if np.isfinite(test).any():
            best = np.nanargmin(test)
            label = f"best: {test[best]:.4g} at epoch {epoch[best]:.0f}"
            panels[1].plot(epoch[best], test[best], "*", ms=10, color=colour(1), label=label)
            panels[1].legend()
    return [path]
