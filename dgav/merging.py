"""The one rule by which an override is laid over a section of settings."""

from collections.abc import Collection, Mapping
from typing import Any


def amended(
    old: Mapping[str, Any], new: Mapping[str, Any], selector: str, kept: Collection[str] = ()
) -> dict[str, Any]:
    """Lay `new` over `old`, where the key `selector` names one of several options.

    The other keys belong to that option, so choosing another drops all but those in `kept`.
    """
    before, after = old.get(selector), new.get(selector)
    if before and after and str(before).casefold() != str(after).casefold():
        old = {key: value for key, value in old.items() if key in kept}
    return {**old, **new}
