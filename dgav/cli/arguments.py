"""The words after `dgav`: a command, `key=value` settings and flags, in any order."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from dgav.errors import InputError, choose
from dgav.text import user_path

COMMANDS = {
    "solve": """Solve one problem and save its trajectory and picture.
  dgav solve problem=sod
  dgav solve problem=my_problem.yaml degree=5 mesh.cells=200 output.frames=100
  dgav solve problem=lax viscosity=entropy viscosity.c_k=1 viscosity.c_max=0.5
  dgav solve resume=outputs/RUN""",
    "train": """Learn a viscosity by differentiating through the solver.
  dgav train problem=sod
  dgav train environment=paper_1d network=paper train.minutes=30
  dgav train -m problem=sod train.lr=1e-3,1e-2
  dgav train resume=outputs/RUN""",
    "eval": """Compare viscosities on a problem or a suite.
  dgav eval problem=sod models=[entropy,outputs/RUN/model.safetensors]
  dgav eval suite=paper_1d""",
    "plot": """Draw the pictures of a run.
  dgav plot run=outputs/RUN""",
    "export": """Write a trajectory for ParaView, or a model as ONNX.
  dgav export run=outputs/RUN
  dgav export model=outputs/RUN/model.safetensors""",
    "check": """Try the compiler and the device, and time them.
  dgav check
  dgav check device=cuda:1 dtype=float32 degree=2 dimension=1""",
}
OVERVIEW = """A discontinuous Galerkin solver with learned artificial viscosity.

commands:
""" + "\n".join(f"  {name:8}{text.splitlines()[0]}" for name, text in COMMANDS.items())
FOOTER = """`dgav COMMAND --help` gives examples, and `dgav COMMAND --cfg job` lists its keys.
Exit status: 0 done, 1 the run failed or was stopped, 2 bad input."""


@dataclass(frozen=True)
class Arguments:
    """A command line, sorted into its parts."""

    command: str
    overrides: list[str]
    multirun: bool
    config_folder: Path | None
    config_file: Path | None
    show: str | None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `dgav --help`.")


def parse_arguments(words: Sequence[str]) -> Arguments | None:
    """Sort the words. If they ask for help or the version, print it and return None."""
    parser = _parser()
    flags, rest = parser.parse_known_args(words)
    for word in rest:
        if word.startswith("-"):
            choose("flag", word.partition("=")[0], parser._option_string_actions)
    names = [word for word in rest if "=" not in word and not word.startswith("~")]
    if flags.version:
        print(f"dgav {version()}")
        return None
    command = choose("command", names[0], COMMANDS) if names else None
    if flags.help or not words:
        parser.description = COMMANDS[command] if command else OVERVIEW
        parser.print_help()
        return None
    if command is None:
        raise InputError(f"Name a command: {', '.join(COMMANDS)}. See `dgav --help`.")
    if len(names) > 1:
        raise InputError(
            f"'{names[1]}' is not a setting. Write settings as key=value, such as problem=sod, "
            "and put quotes round a value that holds spaces."
        )
    folder = user_path(flags.config_dir) if flags.config_dir else None
    if folder and not folder.is_dir():
        raise InputError(f"--config-dir: '{folder}' is not a folder. Check the path.")
    file = _config_file(folder, flags.config_name, command)
    overrides = [word for word in rest if word != names[0]]
    folder = folder or (file.parent if file else None)
    return Arguments(command, overrides, flags.multirun, folder, file, flags.cfg)


def version() -> str:
    """Return the installed version."""
    from importlib import metadata

    return metadata.version("dgav")


def _config_file(folder: Path | None, name: str | None, command: str) -> Path | None:
    """Find the user's main config: the one named, else the folder's file for this command."""
    if not (folder or name):
        return None
    stem = (folder or Path.cwd()) / Path(name or command).expanduser()
    candidates = [Path(f"{stem}{suffix}") for suffix in (".yaml", ".yml", "")]
    found = next((path for path in candidates if path.is_file()), None)
    if name and not found:
        raise InputError(f"--config-name: there is no '{stem}' or '{stem}.yaml'. Check the path.")
    return found


def _parser() -> _Parser:
    parser = _Parser(
        usage="dgav COMMAND [key=value ...] [flags]",
        epilog=FOOTER,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("-h", "--help", action="store_true", help="show this text")
    add("--version", action="store_true", help="show the version")
    add("-m", "--multirun", action="store_true", help="sweep over values such as degree=1,3,5")
    add("-cd", "--config-dir", metavar="DIR", help="a folder of your own configs")
    add("-cn", "--config-name", metavar="FILE", help="a config of yours to start from")
    add("-c", "--cfg", choices=("job", "hydra"), help="show the settings and do not run")
    return parser
