"""From what a user types to Hydra's override grammar, which has no room for paths and formulas."""

import os
import re

from hydra.core.override_parser.types import Quote, QuotedString

from dgav.errors import InputError
from dgav.text import MAX_YAML_DEPTH, user_path

_KEY = re.compile(r"(\+\+|\+|~)?\w[\w.@/-]*", re.ASCII)
_WORD = re.compile(r"[\w.+-]+", re.ASCII)
_QUOTED = re.compile(r"""'(\\.|[^'\\])*'|"(\\.|[^"\\])*\"""")
_SWEEP = re.compile(r"(choice|float|glob|int|interval|range|shuffle|sort|tag)\(.*\)")
_NEW_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")


def quote_override(typed: str) -> str:
    """Quote whatever Hydra would refuse or misread in `key=value`."""
    key, equals, value = (part.strip() for part in typed.partition("="))
    if not _KEY.fullmatch(key):
        raise InputError(f"'{typed}' is not a setting. Write key=value, such as problem=sod.")
    if not equals:
        return key
    if not value:
        raise InputError(f"'{typed}' has no value. Give one, or leave the key out.")
    if key.lstrip("+") in _NEW_FOLDERS and not _QUOTED.fullmatch(value):
        return f"{key}={quoted(os.path.expanduser(value))}"  # noqa: PTH111
    if sum(map(value.count, "[{")) > MAX_YAML_DEPTH**2 or _depth(value) > MAX_YAML_DEPTH:
        raise InputError(f"{key} is nested too deeply. Simplify it.")
    return f"{key}={_items(value)}"


def quoted(text: str) -> str:
    """Spell `text` so that Hydra reads it back unchanged."""
    return QuotedString(text, Quote.single).with_quotes()


def _depth(text: str) -> int:
    deepest = depth = 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        deepest = max(deepest, depth)
    return deepest


def _items(text: str) -> str:
    """Quote each item of a list or a sweep. Commas within the name of a real file stay in it."""
    pieces, items = _split(text), []
    while pieces:
        ends = range(min(len(pieces), 8), 1, -1)
        end = next((end for end in ends if _exists(",".join(pieces[:end]).strip())), 1)
        items.append(_item(",".join(pieces[:end]).strip()))
        pieces = pieces[end:]
    return ",".join(items)


def _item(text: str) -> str:
    if _QUOTED.fullmatch(text) or _SWEEP.fullmatch(text):
        return text
    if _WORD.fullmatch(text):  # Hydra would read the folder 2024_01 as the number 202401
        return quoted(text) if re.fullmatch(r"[\d_.]*_[\d_.]*|0\d+", text) else text
    if not _exists(text):
        inside = text[1:-1].strip()
        if text.startswith("[") and text.endswith("]"):
            return f"[{_items(inside) if inside else ''}]"
        if text.startswith("{") and text.endswith("}"):
            pairs = [piece.partition(":") for piece in _split(inside) if piece]
            entries = (f"{key.strip()}:{_item(value.strip())}" for key, _, value in pairs)
            return f"{{{','.join(entries)}}}"
    return quoted(text)


def _split(text: str) -> list[str]:
    """Cut at the commas that are outside brackets and quotes."""
    pieces, depth = [""], 0
    for match in re.finditer(rf"(?<!\w)(?:{_QUOTED.pattern})|.", text, re.DOTALL):
        token = match.group()
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces


def _exists(text: str) -> bool:
    return os.path.lexists(user_path(text))  # unlike Path.exists, calm about an over-long name
