"""Ctrl-C, SIGTERM and SIGUSR2 as requests to save and stop."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from dgav.cli import slurm

STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, n)]


class Interrupted(SystemExit):
    """The run was asked to stop. No launcher mistakes a `SystemExit` for a trial's result."""


@contextmanager
def handling(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Send the stop signals to `handler` for a while."""
    before = {number: signal.signal(number, handler) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def noting_signals(requeues: bool) -> Iterator[list[int]]:
    """Yield the list of stop signals so far. Only a second Ctrl-C breaks in at once.

    With `requeues`, a SLURM job that is pre-empted goes back in the queue once it has saved.
    """
    received: list[int] = []
    before: dict[int, object] = {number: signal.getsignal(number) for number in STOP_SIGNALS}

    def note(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    with handling(note):
        try:
            yield received
        except Interrupted:
            if requeues and slurm.requeue_if_preempted():
                raise
            # submitit requeues from its SIGUSR2 handler, even a job that was cancelled meanwhile.
            for number in set(received) - {signal.SIGINT, signal.SIGTERM}:
                if callable(requeue := before[number]) and not slurm.is_ending():
                    requeue(number, None)
            raise
