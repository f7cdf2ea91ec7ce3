"""One holder at a time, on any file system and across hosts.

`flock` dies with its process, but a cluster's file system may lack it or keep it within one host.
So a holder also renews a lease, which others take over once it has gone without renewal.
"""

import errno
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, LeaseCompromise, SoftFileLease, Timeout

LEASE_SECONDS = 30.0
"""Every release must keep this value: filelock refuses a lease of another length."""

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

log = logging.getLogger(__name__)


@contextmanager
def exclusive(
    path: Path, patience: float | None, on_loss: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Hold the lock at `path`, or raise `TimeoutError` if a live holder outlasts `patience`.

    Another thread calls `on_loss` if this process stood still for so long that it was replaced.
    """

    def report(loss: LeaseCompromise) -> None:
        if loss.reason == "refresh-failed":
            log.warning("Cannot renew the lock '%s': %s", loss.lock_file, loss.error)
        else:
            on_loss()

    lease = SoftFileLease(
        path.with_name(f"{path.name.removesuffix('.lock')}.lease.lock"),
        lease_duration=LEASE_SECONDS,
        heartbeat_interval=LEASE_SECONDS / 15,
        poll_interval=LEASE_SECONDS / 150,
        on_compromise=report,
    )
    with ExitStack() as stack:
        try:
            # filelock's own fallback never frees what a process on another host left behind.
            stack.enter_context(
                FileLock(path, -1 if patience is None else patience, fallback_to_soft=False)
            )
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
        _acquire(lease, patience)
        stack.callback(lease.release)
        yield


def _acquire(lease: SoftFileLease, patience: float | None) -> None:
    start = time.monotonic()
    while not _outwait(lease):
        if patience is not None and time.monotonic() - start > patience:
            raise Timeout(lease.lock_file)


def _outwait(lease: SoftFileLease) -> bool:
    """Take the lease, unless its holder shows a sign of life first."""
    path = Path(lease.lock_file)
    seen = _renewal(path)

    def is_renewed() -> bool:
        return _renewal(path) not in (seen, None)

    for seconds in (LEASE_SECONDS / 6, LEASE_SECONDS):
        with suppress(Timeout):
            lease.acquire(seconds, cancel_check=is_renewed)
            return True
        if is_renewed():
            return False
        if seconds < LEASE_SECONDS:
            log.info("Waiting up to %.0f s for the lock '%s' to expire", LEASE_SECONDS, path)
    path.unlink(missing_ok=True)  # a crash left it empty, and filelock never expires such a one
    return _outwait(lease)


def _renewal(path: Path) -> int | None:
    """When the holder last renewed, by a clock that need not agree with ours."""
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None
