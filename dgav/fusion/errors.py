"""The compiler's one way to say no."""

from collections.abc import Iterator
from contextlib import contextmanager

MIXES_CELLS = "it combines values from different cells"


class UnfusableError(Exception):
    """A function cannot become a fused kernel; it still runs eagerly."""


class DeviceError(UnfusableError):
    """A GPU or its compiler has failed. That stops no run, whatever `compile` says."""


class HiddenGradientError(UnfusableError):
    """The function uses a tensor that needs a gradient and is not among its arguments."""

    def __init__(self, tensor: object) -> None:
        super().__init__("it uses a tensor that needs a gradient and is not an argument")
        self.tensor = tensor


@contextmanager
def as_device_error(what: str, kind: type[Exception] = Exception) -> Iterator[None]:
    """Rename any surprise. A fault of the function's own comes up again when it runs eagerly."""
    try:
        yield
    except UnfusableError:
        raise
    except kind as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise DeviceError(f"{what}: {cause}") from error


class UnrecordableError(Exception):
    """A loop's body does more than call kernels. Those are not at fault, and stay compiled."""
