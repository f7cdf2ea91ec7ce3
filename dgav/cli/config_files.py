"""A folder of configs as a Hydra source that takes any encoding, letter case and number form."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import DictConfig, OmegaConf

from dgav.cli.arguments import COMMANDS
from dgav.errors import InputError
from dgav.text import MAX_YAML_BYTES, parse_yaml, read_text

FILE_GROUPS = ("problem", "environment", "suite")
"""Their files are data, read by the library. The config holds only which file, and overrides."""
SELECTORS = dict.fromkeys(("problem", "environment"), "file") | dict.fromkeys(
    ("flux", "numerical_flux", "diffusion", "mesh", "viscosity", "limiter", "network", "suite"),
    "name",
)
"""`viscosity=entropy` is short for `viscosity.name=entropy`, and so on."""
USER_CONFIG = "your_config"
"""The name under which Hydra sees the user's main config, which may itself be `solve.yaml`."""


class ConfigFolder(ConfigSource):
    """The shipped configs, or the user's."""

    @staticmethod
    def scheme() -> str:
        return "file"

    def available(self) -> bool:
        return True

    def find(self, config_path: str) -> Path | None:
        """Return the file that holds a config, if this folder has it."""
        wanted = Path(self.path, config_path)
        names = {f"{wanted.name}{suffix}".casefold() for suffix in ("", ".yaml", ".yml")}
        files = sorted(wanted.parent.glob("*.[yY]*[mM][lL]"))
        return next((file for file in files if file.name.casefold() in names), None)

    def is_config(self, config_path: str) -> bool:
        return self.find(config_path) is not None

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def read(self, config_path: str) -> tuple[dict[str, Any], str | None]:
        """Return a config's settings, and the package that its header names."""
        file = self.find(config_path)
        assert file
        group = config_path.rpartition("/")[0]
        text = read_text(file, MAX_YAML_BYTES)
        header = re.search(r"^\s*#\s*@package\s+(\S+)", text, re.MULTILINE | re.IGNORECASE)
        package = header[1].lower() if header else None
        if group in ("", "recipe"):
            package = package or "_global_"
        if group in FILE_GROUPS and package != "_global_":
            return {SELECTORS[group]: file.stem}, None
        data = parse_yaml(text, f"'{file}'") or {}
        if not isinstance(data, dict):
            raise InputError(f"'{file}' has no keys. It should hold lines such as 'degree: 3'.")
        if package == "_global_":
            return tidy(data), package
        return _lower(data) if group in SELECTORS else data, package

    def load_config(self, config_path: str) -> ConfigResult:
        data, package = self.read(config_path)
        config = OmegaConf.create(data)
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        found: list[str] = []
        for entry in Path(self.path, config_path).iterdir():
            path = f"{config_path}/{entry.name}"
            if results_filter != ObjectType.CONFIG and self.is_group(path):
                found.append(entry.name)
            if results_filter != ObjectType.GROUP and self.is_config(path):
                found.append(entry.stem)
        return found


class UserFolder(ConfigFolder):
    """The user's configs. Their main one is laid over the command's, whether it says so or not."""

    def __init__(self, folder: Path, main: Path | None, command: str) -> None:
        super().__init__("user", f"file://{folder}")
        self.main, self.command = main, command

    def find(self, config_path: str) -> Path | None:
        if config_path == USER_CONFIG:
            return self.main
        return None if config_path in (*COMMANDS, "common") else super().find(config_path)

    def read(self, config_path: str) -> tuple[dict[str, Any], str | None]:
        data, package = super().read(config_path)
        if config_path != USER_CONFIG:
            return data, package
        entries = data.get("defaults") or []
        if not isinstance(entries, list):
            raise InputError(f"In '{self.main}', defaults must be a list, such as '- mesh: gmsh'.")
        plain, overrides = [self.command], []
        for entry in entries:
            group = str(next(iter(entry), "")) if isinstance(entry, dict) else ""
            if group.lstrip("/") in SELECTORS:  # the command's config has listed these already
                overrides.append({f"override {group}": entry[group]})
            elif group.startswith("override "):
                overrides.append(entry)
            elif entry not in (self.command, f"/{self.command}"):
                plain.append(entry)
        own = [] if "_self_" in plain else ["_self_"]
        return {**data, "defaults": [*plain, *own, *overrides]}, package


def tidy(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Give top-level settings the one form in which they merge: nested, and in lower case."""
    _lower(settings)  # refuses repeats
    result = OmegaConf.create()
    for typed, value in settings.items():
        key = tidy_key(typed)
        if isinstance(value, dict):
            value = value if "." in key else _lower(value)
        elif key in SELECTORS:
            value = {} if value is None else {SELECTORS[key]: value}
        OmegaConf.update(result, key, value)
    return plain(result, resolve=False)


def tidy_key(key: str) -> str:
    """Lower a dotted key's first two parts. Deeper ones may be a user's names for sides."""
    parts = key.strip().split(".")
    return ".".join([*(part.lower() for part in parts[:2]), *parts[2:]])


def plain(config: Any, resolve: bool = True) -> dict[str, Any]:
    """Return a config as ordinary dictionaries and lists."""
    data = OmegaConf.to_container(config, resolve=resolve, throw_on_missing=resolve)
    assert isinstance(data, dict)
    return {str(key): value for key, value in data.items()}


def task_settings(config: DictConfig) -> dict[str, Any]:
    """Return all but Hydra's own settings, with their interpolations resolved."""
    return {
        str(key): plain(value) if isinstance(value, DictConfig) else _listed(value)
        for key, value in config.items()
        if key != "hydra"
    }


def _listed(value: Any) -> Any:
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_list(value) else value


def _lower(mapping: Mapping[str, Any]) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in mapping.items()}
    if len(lowered) < len(mapping):
        raise InputError(f"One of the keys {', '.join(mapping)} is given twice. Keep one.")
    return lowered
