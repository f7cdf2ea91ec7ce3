"""A run's folder: who may write to it, and whether it holds this run or another."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from dgav.cli.messages import reporting
from dgav.cli.schema import leaves, to_yaml
from dgav.errors import InputError
from dgav.files import replacing
from dgav.locks import exclusive
from dgav.text import parse_yaml, read_yaml

CONFIG = "config.yaml"
LOCK = ".lock"
RESULTS = ("trajectory.h5", "checkpoint.safetensors", "model.safetensors", "metrics.csv")
NEUTRAL_KEYS = (
    "device",
    "threads",
    "compile",
    "plugins",
    "output.checkpoint_seconds",
    "output.picture",
    "output.tensorboard",
)
OPEN_SECTIONS = ("problem", "environment", "viscosity")  # elsewhere, a config lists every key
BUDGET_KEYS = ("train.epochs", "train.minutes", "time.max_steps")


def make_folder(folder: Path) -> Path:
    """Create `folder` if need be, and see that it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from error
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's one writer. A process that dies, on whichever host, leaves it free."""

    def give_way() -> None:
        try:
            print(f"dgav: Stopped: another run has taken over '{folder}'.", file=sys.stderr)
        finally:
            os._exit(1)  # an orderly end would write over that run's files

    with ExitStack() as stack:
        try:
            with reporting():
                stack.enter_context(exclusive(folder / LOCK, 0, give_way))
        except TimeoutError:
            raise InputError(
                f"Another run is writing to '{folder}'. Wait for it, or use another folder."
            ) from None
        except OSError as error:
            raise _unwritable(folder, error) from error
        yield


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write to '{folder}': {error.strerror}. Make it writable, or name another folder "
        "with hydra.run.dir=DIR."
    )


def holds_results(folder: Path) -> bool:
    """Tell whether starting afresh in `folder` would lose work."""
    return any((folder / name).exists() for name in (*RESULTS, "multirun.yaml"))


def remove_scraps(folder: Path) -> None:
    """Delete the half-written files that `replacing` leaves when it is killed."""
    for scrap in folder.glob(f".{'[0-9a-f]' * 32}.*"):
        scrap.unlink()


def write_config(folder: Path, config: Mapping[str, Any]) -> None:
    """Save the settings from which the run resumes, or runs again."""
    with replacing(folder / CONFIG) as scratch:
        scratch.write_text(to_yaml(config), encoding="utf-8")


def require_same_run(
    folder: Path, config: Mapping[str, Any], finished: bool, same_files: Iterable[str] = ()
) -> None:
    """Refuse to go on in `folder` with settings other than those that made its results.

    The keys `same_files` name files whose contents are unchanged, wherever they now lie.
    """
    remedy = "Use another folder"
    if not (folder / CONFIG).is_file():
        raise InputError(f"'{folder}' holds the results of something else. {remedy}.")
    saved = dict(leaves(read_yaml(folder / CONFIG)))
    given = dict(leaves(parse_yaml(to_yaml(config), "The config")))  # tuples become lists
    free = (*NEUTRAL_KEYS, *same_files, *(() if finished else BUDGET_KEYS))
    for key in saved | given:
        is_new = key not in saved and key.partition(".")[0] not in OPEN_SECTIONS  # since that dgav
        if key not in free and not is_new and saved.get(key) != given.get(key):
            if finished and key in BUDGET_KEYS and key.startswith("train."):
                remedy += ", with train.init=MODEL to train on from this run's model"
            raise InputError(
                f"'{folder}' holds a{' finished' if finished else ''} run with "
                f"{key}={saved.get(key)}, not {given.get(key)}. {remedy}."
            )
