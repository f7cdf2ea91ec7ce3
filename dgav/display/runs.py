"""Which pictures a run's folder gets."""

from pathlib import Path

from dgav.display.animation import draw_animation
from dgav.display.comparisons import plot_evaluation
from dgav.display.history import plot_history
from dgav.display.records import draw_records
from dgav.display.scene import open_scene
from dgav.display.solutions import draw_error, draw_solution, draw_viscosity_statistics
from dgav.errors import InputError
from dgav.storage.tables import read_metrics
from dgav.storage.trajectory import Trajectory, load_trajectory


def plot_solution(folder: Path) -> list[Path]:
    """Draw the main pictures of a solve. They show a reference only if there is an exact one."""
    with open_scene(load_trajectory(folder), refine=None) as scene:
        return [draw_solution(scene, folder / "solution.png"), *draw_records(scene, folder)]


def plot_run(
    folder: Path, refine: int | None = None, animation: bool = True, output: Path | None = None
) -> list[Path]:
    """Draw every picture that the files of a solve, a training or an evaluation allow.

    Without `refine`, a problem with no exact solution gets a reference 8 times finer in 1D, and
    none in 2D, where it would take far longer than the run did.
    """
    sources = ("trajectory.h5", "history.csv", "metrics.csv")
    solved, trained, evaluated = ((folder / name).is_file() for name in sources)
    if not (solved or trained or evaluated):
        raise InputError(
            f"There is nothing to draw in '{folder}'. Name the folder of a run, which holds "
            f"{', '.join(sources[:-1])} or {sources[-1]}."
        )
    output = output or folder
    paths = _plot_trajectory(load_trajectory(folder), output, refine, animation) if solved else []
    paths += plot_history(folder, output) if trained else []
    return paths + (plot_evaluation(output, read_metrics(folder)) if evaluated else [])


def _plot_trajectory(
    trajectory: Trajectory, folder: Path, refine: int | None, animation: bool
) -> list[Path]:
    if refine is None and trajectory.mesh.dimension == 1:
        refine = 8
    with open_scene(trajectory, refine) as scene:
        paths = [
            draw_solution(scene, folder / "solution.png"),
            draw_viscosity_statistics(scene, folder / "viscosity.png"),
            *draw_records(scene, folder),
        ]
        if scene.reference:
            paths.append(draw_error(scene, folder / "error.png"))
        if animation and scene.last:
            paths.append(draw_animation(scene, folder / "animation.gif"))
    return paths
