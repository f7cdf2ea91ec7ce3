"""`dgav plot`: every picture that a run's files allow."""

from dataclasses import dataclass, field
from pathlib import Path

from dgav.cli.folder import make_folder
from dgav.cli.schema import Settings
from dgav.cli.solver_settings import Reference
from dgav.errors import InputError
from dgav.text import user_path


@dataclass(frozen=True, kw_only=True)
class Schema(Settings):
    run: str | None = None
    reference: Reference = field(default_factory=Reference)
    animation: bool = True


def run(settings: Schema, folder: Path, is_named: bool) -> list[Path]:
    """Draw into the run's own folder, or into `folder` if the user named it."""
    from dgav.display import plot_run

    if settings.run is None:
        raise InputError("Name the run to draw: dgav plot run=outputs/RUN.")
    settings.warn_of_idle_seed()
    source = user_path(settings.run)
    source = source.parent if source.is_file() else source
    refine = settings.reference.refine if "reference.refine" in settings.given else None
    return plot_run(source, refine, settings.animation, make_folder(folder) if is_named else None)
