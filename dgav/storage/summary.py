"""`summary.json`: how a run stands, for people and scripts."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dgav.errors import InputError
from dgav.files import replacing

SUMMARY = "summary.json"


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Replace the summary atomically. JSON has no NaN or infinity, so those become null."""
    plain = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in summary.items()
    }
    with replacing(folder / SUMMARY) as scratch:
        scratch.write_text(json.dumps(plain, indent=2) + "\n", encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    """Return a run's summary; empty if the folder has none."""
    path = folder / SUMMARY
    try:
        return dict(json.loads(path.read_bytes()))
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError) as error:
        raise InputError(f"'{path}' is not as dgav wrote it. Use another folder.") from error
