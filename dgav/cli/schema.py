"""From a composed config to a command's typed settings, and back to plain data."""

import dataclasses
import gc
import importlib
import os
import sys
import typing
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import yaml

from dgav.cli.arguments import COMMANDS
from dgav.cli.messages import log
from dgav.cli.parallel import fair_threads
from dgav.cli.plugins import load_plugin
from dgav.errors import InputError, choose
from dgav.parameters import construct, convert, require
from dgav.text import user_path

Keys = dict[str, Any]
"""A section whose keys depend on what it names, and are checked when that is built."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys of every command."""

    plugins: tuple[str, ...] = ()
    threads: int | None = None
    seed: int = 0
    given: frozenset[str] = frozenset()
    """The dotted keys that someone set."""

    def __post_init__(self) -> None:
        require(
            self.threads is None or 0 < self.threads <= 4096, "threads", self.threads, "1 to 4096"
        )
        require(0 <= self.seed < 2**32, "seed", self.seed, "from 0 to 2^32 - 1")

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Refuse settings at or under `keys`, which would have no effect."""
        for key in keys:
            if found := sorted(k for k in self.given if k == key or k.startswith(f"{key}.")):
                typed = found[0].removesuffix(".name").removesuffix(".file")
                raise InputError(f"The key {typed} has no effect {reason}")

    def warn_idle(self, keys: Iterable[str], reason: str) -> None:
        """Warn of keys that the other settings leave without effect, unless at their defaults.

        They are not refused, since a saved config or a sweep's grid may well hold them.
        """
        values, defaults = (dict(leaves(as_data(each))) for each in (self, type(self)()))
        for key in keys:
            if values[key] != defaults[key]:
                log.warning("The key %s has no effect %s", key, reason)

    def warn_of_idle_seed(self) -> None:
        """Outside training, only a plugin can draw random numbers."""
        if not self.plugins:
            self.warn_idle(["seed"], "outside training. A random mesh has its own, mesh.seed.")

    def apply(self, parallel_jobs: int) -> None:
        """Set up this process. A launcher's workers never pass through `main`."""
        import torch

        share = fair_threads(parallel_jobs)
        limit = os.environ.get("OMP_NUM_THREADS", "")
        own = int(limit) if limit.isdecimal() and int(limit) else torch.get_num_threads()
        torch.set_num_threads(self.threads or min(share, own))
        torch.manual_seed(self.seed)
        for plugin in self.plugins:
            load_plugin(plugin)


def command_module(command: str) -> ModuleType:
    """Import a command, and with it torch. It has a dataclass `Schema` and a function `run`."""
    return lasting_module(f"dgav.cli.{command}")


def lasting_module(name: str) -> ModuleType:
    """Import a module that brings large libraries with it."""
    if name not in sys.modules:
        # Libraries live as long as the process. Searching them for garbage, while they load and
        # again at exit, would be a fifth of a short run.
        gc.disable()
        try:
            importlib.import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return sys.modules[name]


def read_settings(command: str, config: Mapping[str, Any]) -> Settings:
    """Check a config against the command's schema. A null stands for the default."""
    schema = command_module(command).Schema
    hints = _key_types(schema)
    values: dict[str, Any] = {}
    for key, value in config.items():
        if key not in hints:
            _refuse_key(command, key)
        if value is not None:
            values[key] = _value(key, hints[key], value)
    given = frozenset(key for key, value in leaves(config) if value is not None)
    settings: Settings = schema(**values, given=given)
    return settings


def as_data(settings: Settings) -> dict[str, Any]:
    """Return the settings as plain data that `read_settings` accepts."""
    data = dataclasses.asdict(settings)
    del data["given"]
    return {**data, "plugins": [str(user_path(plugin)) for plugin in settings.plugins]}


def to_yaml(config: Mapping[str, Any]) -> str:
    """Spell a config as a user would write it."""
    return yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)


def leaves(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of nested mappings under its dotted key."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _key_types(schema: type) -> dict[str, Any]:
    hints = typing.get_type_hints(schema)
    return {f.name: hints[f.name] for f in dataclasses.fields(schema) if f.name != "given"}


def _value(key: str, hint: Any, value: Any) -> Any:
    if not (hint == Keys or dataclasses.is_dataclass(hint)):
        require(not isinstance(value, dict), key, value, "a plain value with no keys under it")
        return convert(value, hint, key)
    if hint == Keys:
        return dict(value)
    if not isinstance(value, dict):
        keys = ", ".join(f"{key}.{field.name}" for field in dataclasses.fields(hint))
        raise InputError(f"{key} takes no value of its own. Set one of {keys}.")
    return construct(hint, key, value)


def _refuse_key(command: str, key: str) -> None:
    hints = _key_types(command_module(command).Schema)
    if homes := [name for name in COMMANDS if key in _key_types(command_module(name).Schema)]:
        raise InputError(
            f"'{key}' is a key of `dgav {homes[0]}`, and has no effect in `dgav {command}`. "
            f"Leave it out, or choose from: {', '.join(hints)}."
        )
    for section, hint in hints.items():
        if dataclasses.is_dataclass(hint) and key in typing.get_type_hints(hint):
            raise InputError(f"Unknown key '{key}'. Did you mean '{section}.{key}'?")
    choose("key", key, [*hints, *(("recipe", "search") if command == "train" else ())])
    raise InputError(f"Write the key '{key}' in lower case.")
