"""What a command says: short lines on the terminal, and everything, with tracebacks, in a log."""

import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from dgav.errors import InputError, RunError

log = logging.getLogger("dgav")


class _Lines(logging.Handler):
    """Prints a record to the streams of the moment, which progress bars redirect, and logs it."""

    def __init__(self, path: Path | None, quiet: bool) -> None:
        super().__init__()
        self.path, self.quiet = path, quiet

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if self.path:
            _append(self.path, f"{record.levelname} {text}")
        with suppress(BrokenPipeError):  # `dgav solve | head` must not lose the run
            if record.levelno >= logging.WARNING and not self.quiet:
                print(f"dgav: warning: {text}", file=sys.stderr)
            elif record.levelno >= logging.INFO and not self.quiet:
                print(text, flush=True)


@contextmanager
def reporting(path: Path | None = None, quiet: bool = False) -> Iterator[None]:
    """Send dgav's log records, and Python's warnings, to the terminal and to the log at `path`."""
    before = log.handlers, log.level, log.propagate
    log.handlers, log.propagate = [_Lines(path, quiet)], False
    log.setLevel(logging.DEBUG)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: log.warning("%s", message)
            yield
    finally:
        log.handlers, level, log.propagate = before
        log.setLevel(level)


@contextmanager
def short_errors(log_path: Callable[[], Path | None]) -> Iterator[None]:
    """Turn any failure into one of dgav's, and leave the traceback of a surprise in the log."""
    try:
        yield
    except (InputError, RunError):
        log.debug("%s", traceback.format_exc())
        raise
    except Exception as error:
        if path := log_path():
            _append(path, traceback.format_exc())
        raise RunError(_explain(error, path)) from error


def _explain(error: Exception, path: Path | None) -> str:
    if isinstance(error, OSError) and error.strerror:
        where = error.filename or (path and path.parent)
        return (
            f"{error.strerror}{f' at {where}' if where else ''}. Free some space or fix the "
            "permissions. What was saved before is intact, and a run continues with resume=DIR."
        )
    cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(". ")
    if "memory" in cause.casefold():
        return f"Out of memory ({cause}). Use fewer cells, a lower degree or a smaller batch."
    return f"{cause}. The traceback is in {path}." if path else f"{cause}."


def _append(path: Path, text: str) -> None:
    with suppress(OSError), path.open("a", encoding="utf-8", errors="replace") as file:
        print(f"{datetime.now():%Y-%m-%d %H:%M:%S} {text}", file=file)
