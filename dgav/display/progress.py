"""Progress: a bar on a terminal, and plain log lines anywhere else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

Report = Callable[[str, float], None]
"""Takes what is being done, and the fraction of it that is complete."""


@contextmanager
def progress(bar: bool = True, line_seconds: float = 10.0) -> Iterator[Report]:
    """Yield the function that shows progress. Without a bar it logs a line every so often."""
    due = time.monotonic()

    def write_line(label: str, fraction: float, level: int = logging.INFO) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + line_seconds
            log.log(level, "%3.0f%%  %s", 100 * fraction, label)

    if not (bar and sys.stdout.isatty()):
        yield write_line
        return

    from rich import progress as rich

    text = rich.TextColumn("{task.description}", markup=False)
    columns = rich.BarColumn(24), rich.TaskProgressColumn(), rich.TimeElapsedColumn(), text
    with rich.Progress(*columns, transient=True) as display:
        task = display.add_task("starting", total=1.001)  # at its total, a task's clock stops

        def move_bar(label: str, fraction: float) -> None:
            display.update(task, description=label, completed=fraction)
            write_line(label, fraction, logging.DEBUG)

        yield move_bar
