"""The files that a run reads beside its settings. It goes on only with the contents it began with.

`summary.json` holds their digests. A model is small and often replaced, by a training that is
still going or by a newer dgav, so an unfinished run also keeps a copy of its own.
"""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from dgav.cli.messages import log
from dgav.contents import digest, file_digest
from dgav.errors import InputError
from dgav.files import replacing

KEPT_MODEL = "start_model.safetensors"

FIRST_RELEASE_MODELS = {
    "base_1d": "base_1d",
    "default_1d": "invariant_1d",
    "default_2d": "invariant_2d",
    "paper_1d": "former_paper_1d",
    "paper_2d": "former_paper_2d",
}
"""Where each model of dgav 0.1.0 is shipped now. Its runs recorded a name and no digest."""

Digests = dict[str, str | None]


@dataclass(frozen=True)
class StartModel:
    """The model that a solve runs with, or that a training starts from."""

    key: str
    typed: str
    dimension: int


@dataclass(frozen=True)
class Inputs:
    """What a run reads."""

    files: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    """By the key that names them."""
    model: StartModel | None = None

    def digests(self) -> Digests:
        """Digest the files as they are now; None where one cannot be read."""
        digests = {key: _digest(paths) for key, paths in self.files.items() if paths}
        if model := self.model:
            digests[model.key] = _digest(_model_files(model.typed, [model.dimension]))
        return digests

    def require_same(self, folder: Path, recorded: Digests, now: Digests) -> None:
        """Refuse files that have changed since the run in `folder` began."""
        for key in recorded | now:
            then = recorded.get(key)
            is_kept = (
                self.model and key == self.model.key and then == file_digest(folder / KEPT_MODEL)
            )
            if then != now.get(key) and not (then and is_kept):
                paths = ", ".join(f"'{path}'" for path in self.files.get(key, ())[:3])
                raise InputError(
                    f"The run in '{folder}' began with other contents of {key}"
                    f"{f' ({paths})' if paths else ''}. Put back what it began with, or start "
                    "again in another folder."
                )

    def earlier_model(self, folder: Path, recorded: Digests | None, now: Digests) -> Path | None:
        """Find the model that the run in `folder` began with, if its name may now mean another."""
        if (model := self.model) is None or (
            recorded and recorded.get(model.key) == now[model.key]
        ):
            return None
        if (folder / KEPT_MODEL).is_file():
            log.info("Going on with the %s that the run began with, %s", model.key, KEPT_MODEL)
            return folder / KEPT_MODEL
        shipped = _in_first_release(model.typed, model.dimension)
        return _model_files(shipped, [model.dimension])[0] if shipped else None

    def keep_model(self, folder: Path, earlier: Path | None) -> Digests:
        """Copy the run's model into its folder, and return the digest of the copy."""
        from dgav.capture import load_model
        from dgav.capture.model_file import model_path

        kept = folder / KEPT_MODEL
        if self.model is None:
            kept.unlink(missing_ok=True)
            return {}
        source = earlier or model_path(self.model.typed, self.model.dimension)
        load_model(source)  # refuses a wrong file, however large, before it is copied
        if file_digest(source) != file_digest(kept):
            with replacing(kept) as scratch:
                shutil.copyfile(source, scratch)
        return {self.model.key: file_digest(kept)}


def entry_files(entry: str, dimensions: Iterable[int], model: str | None = None) -> list[Path]:
    """The trained models behind an entry of `models`, given the key `viscosity.model`."""
    from dgav.capture import VISCOSITIES, LearnedCapturing

    name = entry.strip().casefold()
    if name == LearnedCapturing.name:
        return _model_files(model or str(LearnedCapturing.model), dimensions)
    return [] if name in VISCOSITIES else _model_files(entry, dimensions)


def teacher_files(entry: str, dimension: int) -> list[Path]:
    """The trained model behind `loss.teacher`, where a default means one with a viscosity."""
    from dgav.capture import LearnedCapturing
    from dgav.capture.model_file import viscous_stand_in

    default = viscous_stand_in(str(LearnedCapturing.model))
    return entry_files(viscous_stand_in(entry), [dimension], default)


def earlier_teacher(entry: str, dimension: int, recorded: Digests | None) -> str:
    """What the `loss.teacher` of a stopped training is called now."""
    then = _in_first_release(entry, dimension) or entry
    key = "loss.teacher"
    is_same = recorded is None or recorded.get(key) == _digest(teacher_files(then, dimension))
    return then if is_same else entry


def _in_first_release(typed: str, dimension: int) -> str | None:
    name = typed.strip().casefold()
    return FIRST_RELEASE_MODELS.get(name) or FIRST_RELEASE_MODELS.get(f"{name}_{dimension}d")


def _model_files(typed: str, dimensions: Iterable[int]) -> list[Path]:
    """The files that a model's name or path stands for; none if it stands for none."""
    from dgav.capture.model_file import model_path  # a sweep's launcher does without torch

    with suppress(InputError):
        return [model_path(typed, dimension) for dimension in dimensions]
    return []


def _digest(paths: Sequence[Path]) -> str | None:
    each = [file_digest(path) for path in paths]
    if not each or None in each:
        return None
    return each[0] if len(each) == 1 else digest(each)
