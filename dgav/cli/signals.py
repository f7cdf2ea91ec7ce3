"""Ctrl-C, SIGTERM and SIGUSR2 as requests to save and stop."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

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
def noting_signals() -> Iterator[list[int]]:
    """Yield the list of stop signals so far. Only a second Ctrl-C breaks in at once."""
    received: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    try:
        with handling(note):
            yield received
    except Interrupted:
        # submitit requeues a job from its SIGUSR2 handler, which has waited for us to save.
        for number in set(received) - {signal.SIGINT, signal.SIGTERM}:
            if callable(requeue := signal.getsignal(number)):
                requeue(number, None)
        raise
