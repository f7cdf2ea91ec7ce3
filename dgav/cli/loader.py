"""Hydra's config loader, taught that a group's value may be a path and that keys need no `+`.

The composed config holds only what someone asked for. Defaults belong to the schemas, so that a
command can tell a setting that it would ignore from one that was never given.
"""

from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.plugins.config_source import ConfigSource
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from dgav.cli.arguments import Arguments
from dgav.cli.config_files import (
    FILE_GROUPS,
    SELECTORS,
    ConfigFolder,
    UserFolder,
    plain,
    tidy,
    tidy_key,
)
from dgav.cli.folder import CONFIG
from dgav.cli.hydra_adapter import HydraLoader
from dgav.errors import InputError, choose
from dgav.merging import amended
from dgav.mesh import FILE_KINDS
from dgav.text import conf_folder, read_yaml, user_path

CHOSEN = "_chosen"
"""Where Hydra puts the command line's choices, so that no config file can come after them."""
WRITTEN_OUT = {"problem": {"flux", "initial"}, "environment": {"sets"}}
"""The keys that show that a config holds the thing itself, and not overrides for a file."""
KEPT_ON_CHANGE = {"mesh": ("cells", "shape"), "viscosity": ("every",)}


class Loader(HydraLoader):
    """Composes one command's config. Launchers send it to their workers."""

    def __init__(self, arguments: Arguments) -> None:
        folder, main = arguments.config_folder, arguments.config_file
        self.user = UserFolder(folder, main, arguments.command) if folder else None
        shipped = ConfigFolder("dgav", f"file://{conf_folder()}")
        super().__init__([self.user, shipped] if self.user else [shipped])

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        parsed = OverridesParser.create().parse_overrides(overrides)
        last = {tidy_key(override.key_or_group): override for override in parsed}
        ours = [override for override in last.values() if not self._is_hydras(override)]
        lines = [self._checked(override) for override in parsed if self._is_hydras(override)]
        fixed = [override for override in ours if not override.is_sweep_override()]
        lines += filter(None, map(self._choice_line, fixed))
        compose = super().load_configuration
        config = compose(config_name, lines, run_mode, from_shell, validate_sweep_overrides)
        launcher = config.hydra.runtime.choices["hydra/launcher"]
        if self._source_of(f"launcher/{launcher}"):  # dgav's defaults for it
            lines.append(f"launcher@hydra.launcher={launcher}")
            config = compose(config_name, lines, run_mode, from_shell, validate_sweep_overrides)
        OmegaConf.set_struct(config, False)
        files = plain(config, resolve=False)
        chosen = files.pop(CHOSEN, {})
        del files["hydra"]
        settings = self._overridden(files, chosen, fixed)
        if resume := settings.get("resume"):
            saved = OmegaConf.merge(_saved_settings(resume, bool(settings.get("plugins"))), files)
            settings = self._overridden(plain(saved, resolve=False), chosen, fixed)
        for key in [key for key in config if key != "hydra"]:
            del config[key]
        config.merge_with(settings)

        task = [override for override in parsed if not override.is_hydra_override()]
        config.hydra.overrides.task = [override.input_line for override in task]
        naming = config.hydra.job.config.override_dirname
        named = [str(o.input_line) for o in task if o.key_or_group not in naming.exclude_keys]
        name = naming.item_sep.join(sorted(named)).replace("=", naming.kv_sep)
        config.hydra.job.override_dirname = name
        return config

    def _source_of(self, config_path: str) -> ConfigSource | None:
        return next((s for s in self.get_sources() if s.is_config(config_path)), None)

    def _is_group(self, name: str) -> bool:
        return any(source.is_group(name) for source in self.get_sources())

    def _is_hydras(self, override: Override) -> bool:
        """Tell Hydra's own keys and groups from ours. A folder called `models` is no group."""
        key, value = override.key_or_group, override.value()
        if override.is_hydra_override() or key in ("recipe", "search"):
            return True
        if key.lower() in SELECTORS or not self._is_group(key):
            return False
        return override.is_add() or self._source_of(f"{key}/{value}") is not None

    def _checked(self, override: Override) -> str:
        """Return an override's line, refusing an option that its group does not have."""
        key, value = override.key_or_group, override.value()
        if key == "hydra.searchpath":
            raise InputError("hydra.searchpath is not supported. Use --config-dir.")
        if not (self._is_group(key) and isinstance(value, str)):
            return str(override.input_line)
        if self._source_of(f"{key}/{value}"):
            return str(override.input_line)
        try:
            option = choose(key, value, self.get_group_options(key))
        except InputError as error:
            if key in ("hydra/launcher", "hydra/sweeper"):
                raise InputError(f"{error} For more, install dgav's 'sweep' extra.") from error
            raise
        return f"{override.get_key_element()}={option}"

    def _choice_line(self, override: Override) -> str | None:
        """Ask Hydra for a group's file. Paths and plugins' names have none."""
        group, option = override.key_or_group.lower(), override.value()
        if group not in SELECTORS or not isinstance(option, str) or override.is_delete():
            return None
        if not option.replace("-", "_").isidentifier() or not option.isascii():
            return None
        if not (source := self._source_of(f"{group}/{option}")):
            return None
        if source.load_config(f"{group}/{option}").header["package"] == "_global_":
            return f"{group}={option}"
        return f"+{group}@{CHOSEN}.{group}={option}"

    def _overridden(
        self, files: dict[str, Any], chosen: dict[str, Any], overrides: list[Override]
    ) -> dict[str, Any]:
        """Lay the command line over the files: first its choices, then its other values."""
        for group, marks in WRITTEN_OUT.items():  # overrides then work on it as on a file
            if "file" not in (section := files.get(group, {})) and marks <= section.keys():
                files = {**files, group: {"file": section}}
        settings = OmegaConf.create(files)
        for override in sorted(overrides, key=lambda override: "." in override.key_or_group):
            key, value = tidy_key(override.key_or_group), override.value()
            if override.package is not None:
                raise InputError(f"{override.input_line}: {key} takes no package. Leave out the @.")
            if override.is_delete():
                parent, _, last = key.rpartition(".")
                section = OmegaConf.select(settings, parent)
                if not isinstance(section, DictConfig) or last not in section:
                    raise InputError(f"~{key}: no config sets that key. Leave the word out.")
                del section[last]
            elif key.startswith("problem."):
                # Left dotted, so that `boundary=wall` and `boundary.left=dirichlet` both count.
                settings.merge_with({"problem": {key.removeprefix("problem."): value}})
            elif key not in SELECTORS:
                settings.merge_with(tidy({key: value}))
            elif key in chosen or not self._choice_line(override):
                choice = chosen[key] if key in chosen else tidy({key: value})[key]
                settings[key] = _with_choice(key, files.get(key) or {}, choice)
        result = plain(settings, resolve=False)
        for group in FILE_GROUPS:  # the user's own problem/sod.yaml wins over the shipped one
            name = result.get(group, {}).get(SELECTORS[group])
            if self.user and isinstance(name, str) and (file := self.user.find(f"{group}/{name}")):
                result[group][SELECTORS[group]] = str(file)
        return result


def _with_choice(group: str, before: dict[str, Any], choice: dict[str, Any]) -> dict[str, Any]:
    """Choose an option. Parameters that were meant for another option go with that one."""
    from_file = str(choice.get(SELECTORS[group])).casefold() in FILE_KINDS
    kept = () if from_file else KEPT_ON_CHANGE.get(group, ())
    return amended(before, choice, SELECTORS[group], kept)


def _saved_settings(folder: object, has_plugins: bool) -> dict[str, Any]:
    """Read an interrupted run's settings, but none that would run code on the folder's say-so."""
    path = user_path(str(folder)) / CONFIG
    if not path.is_file():
        raise InputError(
            f"There is no run to resume in '{path.parent}': it has no {CONFIG}. "
            "Check the path, or start the run again."
        )
    saved = tidy(read_yaml(path))
    if saved.get("plugins") and not has_plugins:
        raise InputError(
            f"That run used the plugins {saved['plugins']}, and a saved run is not trusted to "
            "load code. Name them again, as in plugins=[FILE.py]."
        )
    return {key: value for key, value in saved.items() if key not in ("hydra", "plugins")}
