"""Build a dataclass from the keys and values that a user typed, and check their ranges."""

import dataclasses
import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from dgav.errors import InputError
from dgav.text import known_keys, parse_number

Built = TypeVar("Built")


def construct(
    cls: type[Built], group: str, typed: Mapping[str, Any], fixed: Mapping[str, Any] | None = None
) -> Built:
    """Call `cls` with `fixed` and the user's `group.*` keys, converted to the fields' types."""
    fixed = fixed or {}
    fields = [f for f in dataclasses.fields(typing.cast(Any, cls)) if f.name not in fixed]
    owner = f"{group}={name}" if (name := getattr(cls, "name", None)) else group
    if typed and not fields:
        raise InputError(f"{owner} takes no settings; remove {group}.{next(iter(typed))}.")
    given = known_keys(typed, f"key of {owner}", [field.name for field in fields])
    for field in fields:
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and given.get(field.name) is None:
            raise InputError(f"{owner} needs {group}.{field.name}.")
    hints = typing.get_type_hints(cls)
    values = {key: convert(value, hints[key], f"{group}.{key}") for key, value in given.items()}
    return cls(**fixed, **values)


def parameter(value: Any, key: str) -> Any:
    """A finite number. From Python it may be a tensor with no axes, which gets a gradient."""
    if not is_tensor(value):
        return parse_number(value, key)
    require(value.ndim == 0 and value.isfinite(), key, value, "one finite number with no axes")
    return value


def is_tensor(value: object) -> bool:
    """Tell a tensor without importing torch, which the command line does not always need."""
    return hasattr(value, "requires_grad")


def require(condition: bool, key: str, value: object, expected: str) -> None:
    """Refuse the value of a key unless `condition` holds."""
    if not condition:
        raise InputError(f"{key} must be {expected}, not {value}.")


def convert(value: Any, hint: Any, key: str) -> Any:
    """Convert the value typed for `key` to the type `hint`."""
    options = typing.get_args(hint)
    if type(None) in options:
        return None if value is None else convert(value, options[0], key)
    if typing.get_origin(hint) is tuple:
        is_list = isinstance(value, Sequence) and not isinstance(value, str)
        return tuple(convert(item, options[0], key) for item in (value if is_list else [value]))
    if hint is float:
        return parameter(value, key)
    if hint is int:
        number = parse_number(value, key)
        require(number.is_integer(), key, value, "a whole number")
        return int(number)
    if hint is bool:
        require(isinstance(value, bool), key, value, "true or false")
    return str(value) if hint is str else value
