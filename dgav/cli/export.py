"""`dgav export`: a trajectory for ParaView, or a model for another solver."""

from dataclasses import dataclass
from pathlib import Path

from dgav.cli.folder import make_folder
from dgav.cli.schema import Settings
from dgav.errors import InputError
from dgav.text import user_path


@dataclass(frozen=True, kw_only=True)
class Schema(Settings):
    run: str | None = None
    model: str | None = None
    dimension: int | None = None


def run(settings: Schema, folder: Path, is_named: bool) -> list[Path]:
    """Write beside the input; into `folder` if the user named it, or for a shipped model."""
    settings.warn_of_idle_seed()
    if settings.run and not settings.model:
        from dgav.export.vtkhdf import export_vtkhdf

        settings.refuse(["dimension"], "with run=. It picks one of the shipped models.")
        return [export_vtkhdf(user_path(settings.run), make_folder(folder) if is_named else None)]
    if settings.run or not settings.model:
        raise InputError("Give either run=DIR to export a trajectory, or model=PATH for a model.")
    from dgav.export.onnx_model import export_onnx

    path = user_path(settings.model)
    output = path.parent if path.is_file() and not is_named else folder
    return export_onnx(settings.model, make_folder(output), settings.dimension)
