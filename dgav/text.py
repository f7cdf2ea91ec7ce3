"""Text as people save it: any common encoding, forgiving numbers, and YAML within limits."""

import codecs
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from dgav.errors import InputError, choose

MAX_YAML_BYTES = 1_000_000
MAX_YAML_VALUES = 20_000  # With aliases expanded.
MAX_YAML_DEPTH = 30

_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", re.ASCII)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def conf_folder() -> Path:
    """Return the shipped configs: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return the absolute path that a user means, with `~` expanded."""
    return Path(os.path.expanduser(path)).resolve()  # noqa: PTH111 (pathlib's fails on '~draft')


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """Read a user's file of at most `limit` bytes."""
    try:
        with user_path(path).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Check the path.") from error
    if len(content) > limit:
        raise InputError(f"'{path}' is over the limit of {limit / 1e6:g} MB for such a file.")
    return content


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and make all line ends line feeds."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        # UTF-16 with no mark: the zero half of each Latin letter tells the byte order.
        encoding = "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", "replace")
    # The last of these is the end-of-file mark of DOS.
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: str | os.PathLike[str], limit: int = 200_000_000) -> str:
    """Read a user's text file of at most `limit` bytes, in any common encoding."""
    return decode(read_bytes(path, limit))


def parse_number(value: object, name: str = "A value") -> float:
    """Return the finite number that `value` is or spells: `2`, `1e-3`, `-.5` or `1/3`."""
    match = _NUMBER.fullmatch(str(value).strip().replace("\N{MINUS SIGN}", "-"))
    if match:
        top, bottom = (float(part.lower().replace("d", "e")) for part in match.groups("1"))
        if bottom and math.isfinite(top / bottom):
            return top / bottom
    raise InputError(f"{name} must be a finite number, such as 0.5, 1e-3 or 1/3, not '{value}'.")


def known_keys(mapping: Mapping[Any, Any], kind: str, known: Iterable[str]) -> dict[str, Any]:
    """Return `mapping` with its keys spelled as in `known`, refusing others and repeats."""
    known = tuple(known)
    spelled: dict[str, Any] = {}
    for key, value in mapping.items():
        name = choose(kind, key, known)
        if name in spelled:
            raise InputError(f"The {kind} '{name}' is given twice. Keep one.")
        spelled[name] = value
    return spelled


def read_yaml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a user's YAML file of `key: value` lines as plain data."""
    data = parse_yaml(read_text(path, MAX_YAML_BYTES), f"'{path}'")
    if not isinstance(data, dict):
        found = "is empty" if data is None else "has no keys"
        raise InputError(f"'{path}' {found}. It should hold lines such as 'key: value'.")
    return data


def parse_yaml(text: str, origin: str) -> Any:
    """Parse YAML into plain data with text keys. `origin` names it in messages."""
    # No-break spaces come with text pasted from a web page, and would hide the indentation.
    text = text.replace("\N{NO-BREAK SPACE}", " ").expandtabs(4)
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(
            f"{origin}{line}: {cause}. Check the indentation (spaces, not tabs) and brackets, "
            "and put quotes round text that holds ':' or '#'."
        ) from error
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{origin} is not YAML text: {str(error).splitlines()[0]}.") from error


def _check_size(text: str) -> None:
    """Count values from the parser's events, so that nothing too large is ever built."""
    total = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = total - start
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise InputError(f"the alias '{event.anchor}' contains itself. Write it out.")
            total += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.NodeEvent):
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, total))
            total += 1
        if total > MAX_YAML_VALUES or len(opened) > MAX_YAML_DEPTH:
            raise InputError(
                f"over the limit of {MAX_YAML_VALUES:,} values (aliases expanded) or "
                f"{MAX_YAML_DEPTH} levels of nesting. Simplify it."
            )


class _Loader(yaml.SafeLoader):
    """Safe YAML with decimal numbers only, no dates, and each key once."""

    def resolve(self, kind: type[yaml.Node], value: str, implicit: tuple[bool, bool]) -> str:
        """Read `1e-3` and `-.5` as numbers, and `1:30` and `2024-01-01` as text."""
        tag: str = super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]
        if kind is yaml.ScalarNode and implicit[0]:
            if re.fullmatch(r"[-+]?[0-9]{1,18}", value):
                return "tag:yaml.org,2002:int"
            if re.fullmatch(_DECIMAL.replace("dD", ""), value, re.ASCII):
                return "tag:yaml.org,2002:float"
            if tag.endswith((":int", ":float", ":timestamp")):
                return "tag:yaml.org,2002:str"
        return tag

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Keep keys as they were typed, and refuse one that is repeated."""
        if node.flow_style:
            _rejoin_formulas(node)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and not key.tag.endswith(":merge"):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"line {line} repeats the key '{key.value}'. Keep one.")
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


def _rejoin_formulas(node: yaml.MappingNode) -> None:
    """Mend `{u: where(x < 0, 1, 0)}`, which YAML cuts at the commas into keys with no values."""
    pairs = node.value[:1]
    for key, value in node.value[1:]:
        last = pairs[-1][1]
        cut = isinstance(last.value, str) and last.value.count("(") > last.value.count(")")
        if cut and isinstance(key.value, str) and value.value == "":
            last.value += f", {key.value}"
        else:
            pairs.append((key, value))
    node.value = pairs


# YAML 1.1 would read 010 as eight.
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))
