"""Pictures of models beside WENO5-Z: the densities that were scored, and the ratios of errors."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dgav.display.style import GREY, colour, marker, picture, plain
from dgav.evaluation import Row

RIVAL_COLOUR = "#999999"
_LABEL = 36  # characters: the end of a path is the part that tells models apart


def plot_rivals(folder: Path, rows: Sequence[Row]) -> list[Path]:
    """Draw `ratios.png`, and `solutions.png` if the rows still hold their solutions."""
    models = list(dict.fromkeys(row.model for row in rows))
    paths = [_draw_ratios(rows, models, folder / "ratios.png")]
    if finals := [row for row in rows if row.final]:
        paths.append(_draw_solutions(finals, models, folder / "solutions.png"))
    return paths


def draw_bins(
    axes: Axes,
    rows: Sequence[Row],
    models: Sequence[str],
    window: tuple[float, float] | None = None,
) -> None:
    """Draw the densities by bin of one case. In a `window` of x, each bin gets a mark."""
    finals = {row.model: row.final for row in rows if row.final}
    case = next(iter(finals.values())).case
    assert case.yardstick is not None
    truth, rival = case.yardstick.truth, case.yardstick.rival
    (low, high), bins = case.problem.domain[0], len(truth)
    x = low + (high - low) * (np.arange(bins) + 0.5) / bins
    shown = (x >= window[0]) & (x <= window[1]) if window else np.full(bins, True)
    curves = [("WENO5-Z", rival, RIVAL_COLOUR, "x")]
    for model, final in finals.items():
        index = models.index(model)
        curves.append((plain(model, _LABEL), final.bins, colour(index), marker(index)))
    axes.plot(x[shown], truth.numpy()[shown], color="black", lw=0.8, label="truth", zorder=3)
    for label, density, shade, mark in curves:
        if density is not None:
            (line,) = axes.plot(x[shown], density.numpy()[shown], color=shade, label=label, lw=1)
            line.set(marker=mark if window else "", markersize=3)
    axes.margins(x=0)


def add_legend(panels: Sequence[Axes]) -> None:
    """Name every curve of the panels once, below them."""
    named = {
        line.get_label(): line for axes in panels for line in axes.get_legend_handles_labels()[0]
    }
    panels[0].figure.legend(handles=list(named.values()), loc="outside lower center", ncols=4)


def _draw_solutions(rows: Sequence[Row], models: Sequence[str], path: Path) -> Path:
    """A panel for each problem, at the middle degree."""
    degrees = sorted({row.degree for row in rows})
    degree = degrees[len(degrees) // 2]
    rows = [row for row in rows if row.degree == degree]
    problems = list(dict.fromkeys(row.problem for row in rows))
    title, columns = f"Final density by bin, k = {degree}", 3 if len(problems) < 10 else 4
    with picture(path, title, len(problems), columns, (4, 2.4)) as panels:
        for axes, problem in zip(panels, problems, strict=True):
            draw_bins(axes, [row for row in rows if row.problem == problem], models)
            axes.set_title(plain(problem, 45))
        add_legend(panels)
    return path


def _draw_ratios(rows: Sequence[Row], models: Sequence[str], path: Path) -> Path:
    problems = list(dict.fromkeys(row.problem for row in rows))
    degrees = sorted({row.degree for row in rows})
    size = (4.4, 1.6 + 0.16 * len(problems))
    with picture(path, "Error over that of WENO5-Z", len(degrees), 3, size) as panels:
        for axes, degree in zip(panels, degrees, strict=True):
            scored = [row for row in rows if row.degree == degree and "weno_ratio" in row.figures]
            for index, model in enumerate(models):
                own = [row for row in scored if row.model == model]
                ratios = [row.figures["weno_ratio"] for row in own]
                places = [problems.index(row.problem) for row in own]
                label = plain(model, _LABEL)
                axes.plot(ratios, places, marker(index), color=colour(index), label=label)
            axes.axvline(1, color=GREY, lw=0.8)
            axes.set_yticks(range(len(problems)), [plain(name, 24) for name in problems])
            axes.set(title=f"k = {degree}", xlim=(0, None), ylim=(len(problems) - 0.5, -0.5))
            axes.grid(axis="y", lw=0.3)
        add_legend(panels)
    return path
