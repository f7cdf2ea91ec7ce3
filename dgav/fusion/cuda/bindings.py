"""NVIDIA's `cuda-bindings`, with its failures as ours. It is imported when it is first needed."""

from importlib import import_module
from typing import Any

from dgav.fusion.errors import DeviceError


def library(name: str) -> Any:
    """The module `driver` or `nvrtc`."""
    try:
        return import_module(f"cuda.bindings.{name}")
    except ImportError as error:
        raise DeviceError(f"{error}; install cuda-bindings for the CUDA of your torch") from error


def call(function: Any, *arguments: Any) -> Any:
    """Return what a function gives besides its status, which must be that of success."""
    try:
        status, *results = function(*arguments)
    except (RuntimeError, OSError) as error:  # NVIDIA's own library is missing, or too old
        raise DeviceError(f"{function.__name__} failed: {str(error).splitlines()[0]}") from error
    if status:
        raise DeviceError(f"{function.__name__} failed with {status.name}")
    return results[0] if len(results) == 1 else results
