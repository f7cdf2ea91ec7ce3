"""`plugins=[file.py]`: a user's own laws and viscosities, which register themselves on import."""

import hashlib
import importlib.util
import sys
import traceback

from dgav.contents import file_digest
from dgav.errors import InputError
from dgav.text import user_path


def load_plugin(typed: str) -> None:
    """Import a Python file, once a process unless it has changed."""
    path = user_path(typed)
    name = f"dgav_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}_{file_digest(path)}"
    if name in sys.modules:
        return
    spec = importlib.util.spec_from_file_location(name, path)
    if not (path.is_file() and spec and spec.loader):
        raise InputError(f"plugins: '{typed}' is not a Python file. Check the path.")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)  # dataclasses look here
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(
            f"The plugin '{typed}' failed{lines[-1] if lines else ''}: "
            f"{type(error).__name__}: {error}. Correct the file."
        ) from error
