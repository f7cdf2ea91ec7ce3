"""A training's history as TensorBoard events."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dgav.learning.checkpoint import Row

_TAGS = {"train_loss": "loss/train", "test_loss": "loss/test", "lr": "lr", "steps": "steps"}


@contextmanager
def tensorboard_log(folder: Path, history: Sequence[Row]) -> Iterator[Callable[[Row], None]]:
    """Write `history` in place of earlier events, and yield a function that adds an epoch.

    Those may lag the checkpoint after a kill, or run ahead of one that was restored.
    """
    from torch.utils.tensorboard import SummaryWriter

    for events in folder.glob("events.out.tfevents.*"):
        events.unlink()
    # TensorBoard's relative time is then the time spent training, without that in a queue.
    origin = time.time() - (history[-1]["seconds"] or 0 if history else 0)
    with SummaryWriter(str(folder), purge_step=0) as writer:  # a live viewer forgets the old events

        def add(*rows: Row) -> None:
            for row in rows:
                for column, tag in _TAGS.items():
                    if (value := row[column]) is not None:
                        writer.add_scalar(tag, value, row["epoch"], origin + (row["seconds"] or 0))
            writer.flush()

        add(*history)
        yield add
