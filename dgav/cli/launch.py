"""Compose a command's config with Hydra, and start one job or a sweep."""

import io
from contextlib import redirect_stderr

from hydra import version
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobRuntime, run_job, setup_globals
from hydra.errors import HydraException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dgav.cli.arguments import Arguments
from dgav.cli.config_files import USER_CONFIG, plain, task_settings
from dgav.cli.folder import make_folder
from dgav.cli.hydra_adapter import hydra_context
from dgav.cli.job import Task
from dgav.cli.loader import Loader
from dgav.cli.messages import reporting, short_errors
from dgav.cli.overrides import quote_override
from dgav.cli.parallel import first_ranks, process_group, world_size
from dgav.cli.schema import as_data, command_module, read_settings, to_yaml
from dgav.cli.sweep import run_sweep
from dgav.errors import InputError
from dgav.text import user_path

RUNS = ("solve", "train", "eval")
"""The commands that have a folder of their own. The others add files to a run's."""


@process_group()
def launch(arguments: Arguments) -> None:
    """Do what a command line asks."""
    version.setbase("1.3")
    setup_globals()
    JobRuntime().set("name", arguments.command)
    loader = Loader(arguments)
    try:
        _launch(loader, arguments)
    except OverrideParseException as error:
        raise InputError(
            f"Cannot read {error.override}. Check its brackets and commas, or put the value in "
            """quotes within quotes: "key='value'"."""
        ) from error
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error) or str(error.__cause__)
        cause = cause.partition("Config search path:")[0].strip()
        raise InputError(cause.replace(USER_CONFIG, str(arguments.config_file))) from error


def _launch(loader: Loader, arguments: Arguments) -> None:
    command = arguments.command
    name = USER_CONFIG if arguments.config_file else command
    overrides = [quote_override(word) for word in arguments.overrides]
    try:
        config = loader.load_configuration(name, overrides, RunMode.MULTIRUN)
    except (ValueError, TypeError) as error:  # how Hydra meets a malformed defaults list
        raise InputError(str(error)) from error
    is_sweep = arguments.multirun or config.hydra.mode == RunMode.MULTIRUN
    if arguments.show == "hydra":
        own = plain(config.hydra, resolve=False)
        del own["help"], own["hydra_help"]
        print(OmegaConf.to_yaml({"hydra": own}), end="")
    elif arguments.show:
        settings = read_settings(command, task_settings(config))
        print(to_yaml(as_data(settings)), end="")
    elif world_size() > 1 and (is_sweep or command not in ("solve", "train")):
        raise InputError(
            "torchrun is for a single `dgav solve` or `dgav train`. Start anything else without it."
        )
    elif is_sweep:
        if command not in RUNS:
            raise InputError(f"`dgav {command}` does not sweep. Leave out -m.")
        run_sweep(loader, config, command, overrides)
    else:
        _refuse_sweep_settings(config, overrides)
        is_named = not OmegaConf.is_interpolation(config.hydra.run, "dir")
        if command in RUNS:
            _run_once(loader, config, command, is_named)
        else:
            _add_files(config, command, is_named)


def _refuse_sweep_settings(config: DictConfig, overrides: list[str]) -> None:
    """Without -m, Hydra would ignore a launcher and run the job on the login node."""
    for override in OverridesParser.create().parse_overrides(overrides):
        if override.is_sweep_override():
            raise InputError(
                f"{override.input_line} gives several values. Add -m to sweep over them, write a "
                "list as [a,b], or a decimal number with a point."
            )
        if override.key_or_group.startswith("hydra.sweep"):
            raise InputError(f"{override.key_or_group} applies only to a sweep. Add -m.")
    for group in ("hydra/launcher", "hydra/sweeper"):
        if (choice := config.hydra.runtime.choices[group]) != "basic":
            raise InputError(
                f"{group}={choice} takes effect only with -m. Add it, even for one job."
            )


def _run_once(loader: Loader, config: DictConfig, command: str, is_named: bool) -> None:
    folder = user_path(config.hydra.run.dir)
    if resume := config.get("resume"):
        if is_named and folder != user_path(str(resume)):
            raise InputError("resume=DIR continues in that folder. Leave out hydra.run.dir.")
        folder = user_path(str(resume))
    context, name = hydra_context(loader, config), config.hydra.job.config_name
    config.hydra.run.dir = str(make_folder(first_ranks(folder)))
    context.callbacks.on_run_start(config, config_name=name)
    task = Task(command, requeues=is_named or bool(resume))
    result = run_job(task, config, "hydra.run.dir", None, context, False)
    context.callbacks.on_run_end(config, config_name=name, job_return=result)
    with redirect_stderr(io.StringIO()):  # Hydra prints a line of its own first
        _ = result.return_value  # raises the error of a failed job


def _add_files(config: DictConfig, command: str, is_named: bool) -> None:
    """Run `plot` or `export`, which write beside their input unless a folder is named."""
    fresh = user_path(config.hydra.run.dir)
    with reporting(), short_errors(lambda: make_folder(fresh) / f"{command}.log"):
        module = command_module(command)
        settings = read_settings(command, task_settings(config))
        settings.apply(parallel_jobs=1)
        for path in module.run(settings, fresh, is_named):
            print(path)
