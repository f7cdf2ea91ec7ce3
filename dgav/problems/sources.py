"""The plain data of a problem: found, brought into one spelling, and overridden."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dgav.dg import BOUNDARY_KINDS
from dgav.errors import InputError, choose
from dgav.mesh import FILE_KINDS
from dgav.problems.problem import OTHER_SIDES
from dgav.text import conf_folder, known_keys, read_yaml, user_path

Source = dict[str, Any]

KEYS = (
    *("name", "flux", "domain", "final_time", "initial", "boundary", "exact"),
    *("define", "mesh", "cfl", "cutouts", "sides"),
)
# A stated exact solution holds only for these as they were written.
DETERMINE_SOLUTION = ("flux", "domain", "initial", "boundary", "cutouts", "sides")


def builtin_problems() -> list[str]:
    """Return the names of the problems that ship with dgav."""
    return sorted(path.stem for path in (conf_folder() / "problem").glob("*.yaml"))


def read_source(problem: str | os.PathLike[str] | Mapping[str, Any]) -> Source:
    """Return the data of a built-in problem, a problem file or a mapping."""
    if isinstance(problem, Mapping):
        return {"name": "problem", **_normalised(problem, Path.cwd())}
    name = os.fspath(problem)
    builtin = name.strip().casefold() in builtin_problems()
    if builtin or not (Path(name).suffix or Path(name).parent.name or user_path(name).is_file()):
        path = conf_folder() / "problem" / f"{choose('problem', name, builtin_problems())}.yaml"
    else:
        path = user_path(name)
    return {"name": path.stem, **_normalised(read_yaml(path), path.parent)}


def overridden(source: Source, overrides: Mapping[str, Any]) -> Source:
    """Return `source` with `overrides`, whose keys are nested or dotted, merged into it."""
    changes = _normalised(_nested(overrides), Path.cwd())
    for name in changes.get("define") or ():
        choose("definition", name, source.get("define") or changes["define"])
    merged = {**source, **{key: _merged(key, source.get(key), new) for key, new in changes.items()}}
    if _law_name(merged) != _law_name(source):
        # Another law has other variables, so new data replaces the old instead of amending it.
        merged |= {key: changes[key] for key in ("initial", "exact") if key in changes}
    changed = [key for key in DETERMINE_SOLUTION if merged.get(key) != source.get(key)]
    if changed and source.get("exact") and "exact" not in changes:
        warnings.warn(
            f"The problem's stated exact solution is dropped, since its {changed[0]} was changed.",
            stacklevel=3,
        )
        del merged["exact"]
    return merged


def _law_name(source: Source) -> object:
    return (source.get("flux") or {}).get("name")


def _merged(key: str, old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    if key == "boundary":
        # One word for all sides replaces every condition; formulas alone amend a side's.
        kept = {} if "kind" in new.get(OTHER_SIDES, ()) and len(new) == 1 else old
        return kept | {
            side: rule if "kind" in rule else old.get(side, old.get(OTHER_SIDES, {})) | rule
            for side, rule in new.items()
        }
    if key == "flux" and new.get("name", old.get("name")) != old.get("name"):
        return new
    if key == "mesh" and "name" in new and _from_file(new) != _from_file(old):
        return new
    return old | new


def _from_file(mesh: Source) -> bool:
    return mesh.get("name") in FILE_KINDS


def _nested(overrides: Mapping[str, Any]) -> Source:
    nested: Source = {}
    # Short keys first, so that `flux` and `flux.gamma` combine in either order.
    for dotted, value in sorted(overrides.items(), key=lambda item: item[0].count(".")):
        *parents, last = dotted.split(".")
        level = nested
        for depth, parent in enumerate(parents):
            above = level.get(parent, {})
            word_key = "name" if parent.casefold() in ("flux", "mesh") else OTHER_SIDES
            if not isinstance(above, Mapping):
                above = {"kind" if depth else word_key: above}
            level[parent] = level = dict(above)
        level[last] = value
    return nested


def _normalised(data: Mapping[str, Any], folder: Path) -> Source:
    """Lower the case of names, expand the short forms, and anchor a mesh's path at `folder`."""
    source = {key: _plain(value) for key, value in known_keys(data, "problem key", KEYS).items()}
    for key in ("flux", "mesh"):
        if isinstance(source.get(key), str):
            source[key] = {"name": source[key]}
    for key in ("flux", "mesh", "define", "sides"):
        if source.get(key) is not None and not isinstance(source[key], dict):
            raise InputError(f"'{key}' must hold lines such as 'key: value', not '{source[key]}'.")
    for key in ("flux", "mesh"):
        if "name" in (source.get(key) or ()):
            source[key]["name"] = str(source[key]["name"]).strip().casefold()
    if (source.get("mesh") or {}).get("path") is not None:
        path = folder / os.path.expanduser(str(source["mesh"]["path"]))  # noqa: PTH111
        source["mesh"] = {"name": "file", **source["mesh"], "path": str(user_path(path))}
    if (boundary := source.get("boundary")) is not None:
        if not isinstance(boundary, dict) or "kind" in boundary or _is_keyed_by_kind(boundary):
            boundary = {OTHER_SIDES: boundary}
        source["boundary"] = {side: _condition(rule) for side, rule in boundary.items()}
    return source


def _plain(value: Any) -> Any:
    """Copy as dicts and lists, with keys in lower case."""
    if isinstance(value, Mapping):
        keys = [str(key).strip().casefold() for key in value]
        if len(set(keys)) < len(keys):
            twice = next(key for key in keys if keys.count(key) > 1)
            raise InputError(f"'{twice}' is given twice (letter case does not count). Keep one.")
        return dict(zip(keys, map(_plain, value.values()), strict=True))
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [_plain(item) for item in value]
    return value


def _is_keyed_by_kind(rule: Source) -> bool:
    """Recognise `{dirichlet: {u: 1}}`, as against `{wall: wall}` for a side called wall."""
    if list(rule) not in (["dirichlet"], ["neumann"]):
        return False
    (values,) = rule.values()
    return str(values).casefold() not in BOUNDARY_KINDS and not (
        isinstance(values, dict) and {"kind", *BOUNDARY_KINDS} & set(values)
    )


def _condition(rule: Any) -> Source:
    """Spell one side's condition as `{kind: ..., variable: formula, ...}`."""
    if not isinstance(rule, dict):
        rule = {"kind": rule}
    elif _is_keyed_by_kind(rule):
        ((kind, values),) = rule.items()
        rule = {"kind": kind, **(values if isinstance(values, dict) else {"u": values})}
    if "kind" not in rule:
        return dict(rule)
    return {**rule, "kind": choose("boundary kind", rule["kind"], BOUNDARY_KINDS)}
