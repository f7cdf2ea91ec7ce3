"""All that a training run needs to go on exactly as if it had never stopped.

Random state needs no saving: an epoch's batches follow from the seed, its number and its opening
weights.
"""

import csv
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path

from torch import Tensor

from dgav import __version__
from dgav.errors import InputError
from dgav.files import replacing
from dgav.tensor_files import TensorFormat

CHECKPOINT = "checkpoint.safetensors"
FORMAT = TensorFormat("checkpoint", 3)
HISTORY_COLUMNS = ("epoch", "train_loss", "test_loss", "lr", "steps", "seconds")

Row = dict[str, float | None]


@dataclass
class Progress:
    """Where a run stands."""

    initial_loss: float
    best_loss: float
    objective: float  # this and the next belong to the best model
    failed: float
    steps: int | None  # the length of the rollouts; None is all of it
    epoch: int = 0  # how many are done
    update: int = 0  # within the epoch
    epoch_loss: float = 0.0
    epoch_problems: int = 0
    seconds: float = 0.0
    lr_factor: float = 1.0
    stale_epochs: int = 0
    rollbacks: int = 0
    updates: int = 0  # those that moved the weights
    skipped_updates: int = 0  # their gradient was not finite, or zero
    failed_rollouts: int = 0  # training problems that blew up, and were left out of a gradient
    gradient_norms: list[float] = field(default_factory=list)
    history: list[Row] = field(default_factory=list)
    dgav_version: str = __version__  # of the release that began the run


@dataclass
class Checkpoint:
    """The contents of `checkpoint.safetensors`."""

    weights: dict[str, Tensor]
    best: dict[str, Tensor]
    opening: dict[str, Tensor]  # those at the start of the epoch
    optimizer: dict[int, dict[str, Tensor]]
    progress: Progress

    def save(self, path: Path) -> None:
        """Replace the file atomically."""
        groups = {"weights": self.weights, "best": self.best, "opening": self.opening}
        groups |= {str(index): state for index, state in self.optimizer.items()}
        tensors = {f"{group}/{key}": t for group, part in groups.items() for key, t in part.items()}
        FORMAT.write(path, tensors, {"progress": asdict(self.progress)})

    @staticmethod
    def load(path: Path) -> "Checkpoint":
        """Read a checkpoint, or say what is wrong with it."""
        tensors, facts = FORMAT.read(path)
        groups: dict[str, dict[str, Tensor]] = defaultdict(dict)
        try:
            for name, tensor in tensors.items():
                group, key = name.split("/")
                groups[group][key] = tensor
            weights, best = groups.pop("weights"), groups.pop("best")
            opening = groups.pop("opening", weights)  # versions 1 and 2 had no use for them
            optimizer = {int(index): state for index, state in groups.items()}
            progress = Progress(**{"dgav_version": "0.1.0", **facts["progress"]})
            return Checkpoint(weights, best, opening, optimizer, progress)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The checkpoint '{path}' is incomplete. Use another copy.") from error


def write_history(path: Path, rows: list[Row]) -> None:
    """Write one row an epoch."""
    with replacing(path) as scratch, scratch.open("w", newline="") as file:
        writer = csv.DictWriter(file, HISTORY_COLUMNS)
        writer.writeheader()
        writer.writerows(rows)
