"""Test dgav with the oldest versions that pyproject.toml admits.

    python3.11 scripts/floors.py FOLDER [PYTEST ARGUMENTS]

FOLDER gets an environment of its own, of about 6 GB, which later calls reuse. The oldest Python is
the one for which all those versions have wheels.
"""

import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NOT_NEEDED = ("dgav", "mypy", "ruff", "types-")  # of the test extra


def pinned(requirement: str) -> str:
    """Turn `name>=floor,<cap` into `name==floor`."""
    floor = re.fullmatch(r"([\w.-]+)>=([\w.]+)(,.*)?", requirement)
    return f"{floor[1]}=={floor[2]}" if floor else requirement


def main() -> int:
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        print(__doc__, file=sys.stderr)
        return 2
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = [line for name in ("cuda", "sweep", "onnx", "tensorboard") for line in extras[name]]
    pins = [pinned(line) for line in (*project["dependencies"], *optional)]
    tools = [line for line in extras["test"] if not line.startswith(NOT_NEEDED)]
    folder = Path(sys.argv[1]).resolve()
    python = str(folder / "bin" / "python")
    if not (folder / "pyvenv.cfg").exists():
        venv.create(folder, with_pip=True)
    print("Installing", *pins, flush=True)
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
    status = subprocess.call([*install, *pins, *tools, "--editable", str(ROOT)])
    return status or subprocess.call([python, "-m", "pytest", *sys.argv[2:]], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
