"""Turn C++ source into a loaded library, through a cache that outlives the process."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
from functools import cache

from dgav.files import cache_folder, replacing
from dgav.fusion.errors import UnfusableError

# Kernels are long straight code, on which -O2 takes much longer and gains little.
_FLAGS = (
    "-std=c++17",
    "-O1",
    "-fexpensive-optimizations",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-exceptions",
)
_FLAGS_BY_PREFERENCE = (
    ("-march=native", "-fopenmp"),
    ("-march=native", "-fopenmp-simd"),
    ("-fopenmp-simd",),
)


def build(source: str) -> ctypes.CDLL:
    """Compile with `CXX`, unless this source was compiled for this kind of processor before."""
    _keep_freed_memory()
    try:
        command, target = _compiler(os.environ.get("CXX", "c++"))
        key = hashlib.sha256(f"{command}{target}{source}".encode()).hexdigest()[:32]
        library = cache_folder("kernels") / f"{key}.so"
        if not library.exists():
            with replacing(library) as scratch:
                _run([*command, "-shared", "-fPIC", "-o", str(scratch), "-lm"], source)
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise UnfusableError(f"no working C++ compiler: {error}") from error


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from handing each state back: faulting it in again costs more than a stage."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max = -1, -4
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 2**30)
        mallopt(mmap_max, 0)


@cache
def _compiler(name: str) -> tuple[list[str], str]:
    """Return a command that works, and the macros that describe the compiler and processor."""
    failure = OSError()
    for flags in _FLAGS_BY_PREFERENCE:
        command = [*shlex.split(name), *_FLAGS, *flags, "-x", "c++", "-"]
        try:
            return command, "".join(sorted(_run([*command, "-dM", "-E"], "").splitlines()))
        except OSError as error:
            failure = error
    raise failure


def _run(command: list[str], source: str) -> str:
    done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(f"{command[0]} failed. {done.stderr[:300]}".strip())
    return done.stdout
