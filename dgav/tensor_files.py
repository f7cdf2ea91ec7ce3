"""Safetensors files of a named kind and version: tensors, and plain data beside them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from dgav.errors import InputError
from dgav.files import replacing


@dataclass(frozen=True)
class TensorFormat:
    """One kind of file. It is written at `version`, and read at that or any earlier one."""

    kind: str
    version: int
    remedy: str = "Use another copy of it."
    """What to do about a file that is damaged or of another kind."""
    unlabelled: bool = False
    """Whether a file that names no kind is taken to be of this one."""

    def write(self, path: Path, tensors: Mapping[str, Tensor], facts: Mapping[str, Any]) -> None:
        """Write tensors and plain data so that the file is whole or absent."""
        metadata = {key: json.dumps(value) for key, value in facts.items()}
        metadata |= {"format": f"dgav {self.kind}", "format_version": str(self.version)}
        content = save({key: t.detach().cpu().contiguous() for key, t in tensors.items()}, metadata)
        with replacing(path) as scratch:
            scratch.write_bytes(content)

    def read(self, path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Return the tensors, on the CPU, and the plain data with its `format_version`."""
        try:
            with safe_open(path, "pt") as file:
                metadata, names = dict(file.metadata() or {}), file.keys()
                self._check(path, metadata.pop("format", None), metadata.get("format_version", "0"))
                facts = {key: json.loads(value) for key, value in metadata.items()}
                # A copy, since the file may be replaced while the tensor is still in use.
                return {name: file.get_tensor(name).clone() for name in names}, facts
        except InputError:
            raise
        except (SafetensorError, OSError, ValueError) as error:
            raise InputError(
                f"The {self.kind} '{path}' is cut off, damaged or not a safetensors file "
                f"({error}). {self.remedy}"
            ) from error

    def _check(self, path: Path, label: str | None, version: str) -> None:
        if label != f"dgav {self.kind}" and not (label is None and self.unlabelled):
            raise InputError(f"'{path}' is not a dgav {self.kind}. {self.remedy}")
        if int(version) > self.version:
            raise InputError(
                f"'{path}' has {self.kind} format {version}, newer than the {self.version} "
                "that this dgav reads. Upgrade dgav."
            )
