"""Run models on cases and measure them.

A metric is a plain sum over nodes and samples, as in the paper, so it grows with the number of
samples. Every model is therefore sampled at the same times, whatever steps it takes in between.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import torch
from torch import Tensor

from dgav.capture import Capturing
from dgav.errors import BlowUpError, InputError, NotConvergedError
from dgav.evaluation.bins import bin_means
from dgav.evaluation.cases import Case
from dgav.evaluation.fine_run import Progress
from dgav.evaluation.measures import sample_measures
from dgav.evaluation.models import Models, resolve_models
from dgav.evaluation.reference import Reference, open_reference
from dgav.evaluation.rows import METRICS, Final, Row, convergence_rate
from dgav.march import State
from dgav.simulation import Simulation
from dgav.space import Space, Subcells

NEED_NO_REFERENCE = ("mass_variation", "viscosity_penalty")
_SUBSTEPS = (2, 3, 4, 8, 16, 32, 64)


def evaluate(
    cases: Sequence[Case],
    models: Models = ("neural", "entropy"),
    refine: int = 8,
    on_row: Callable[[Row], None] | None = None,
    parameters: Mapping[str, Any] | None = None,
    on_progress: Progress | None = None,
) -> list[Row]:
    """Return a row for each case and model.

    A model that blows up, or does not apply to a case, gets a row that says so. One that applies
    to no case at all is refused before any step.
    """
    resolved = resolve_models(models, parameters or {}, cases)
    for viscosities in resolved.values():
        _require_a_use(cases, viscosities)
    rows: list[Row] = []
    for index, case in enumerate(cases):
        viscosities_here = {label: each[index] for label, each in resolved.items()}
        for row in _case_rows(case, viscosities_here, refine, on_progress):
            if (rate := convergence_rate(row, rows)) is not None:
                row.figures["rate"] = rate
            rows.append(row)
            if on_row:
                on_row(row)
    return rows


def _require_a_use(cases: Sequence[Case], viscosities: Sequence[Capturing]) -> None:
    refusals = []
    for case, viscosity in zip(cases, viscosities, strict=True):
        try:
            Simulation(case.problem, case.mesh, case.method, viscosity)
        except InputError as refusal:
            refusals.append(refusal)
        else:
            return
    if refusals:
        raise refusals[0]


def _case_rows(
    case: Case, viscosities: Mapping[str, Capturing], refine: int, on_progress: Progress | None
) -> Iterator[Row]:
    law = case.problem.law
    with ExitStack() as stack:

        @cache  # opened on first use: a case that no model applies to costs no fine run
        def reference() -> Reference:
            return stack.enter_context(open_reference(case, refine, on_progress))

        for label, viscosity in viscosities.items():
            row = Row(
                case.problem.name,
                law.name,
                case.method.degree,
                len(case.mesh.cells),
                label,
                "done",
                test_case=case.test_case,
                dimension=law.dimension,
                mesh=case.series,
                shape=case.mesh.shape.name if case.bins else "",
            )
            try:
                simulation = Simulation(case.problem, case.mesh, case.method, viscosity)
            except InputError as refusal:
                yield replace(row, status="not_applicable", note=str(refusal))
                continue
            truth = reference() if case.has_reference else None
            try:
                figures, final, note = _attempt(case, simulation, truth, label, on_progress)
            except (BlowUpError, NotConvergedError) as error:
                yield replace(row, status="failed", note=str(error))
                continue
            for metric, figure in case.published.get(viscosity.name, {}).items():
                figures[f"paper_{metric}"] = figure
            yield replace(row, figures=figures, final=final, note=note)


def _attempt(
    case: Case,
    simulation: Simulation,
    reference: Reference | None,
    label: str,
    on_progress: Progress | None,
) -> tuple[dict[str, float], Final, str]:
    """Measure a run. One that blows up at the paper's step starts again with shorter ones."""
    note = ""
    for parts in _SUBSTEPS if case.protocol else ():
        with suppress(BlowUpError):
            return *_measure(case, simulation, reference, label, on_progress), note
        method = replace(case.method, dt=case.problem.final_time / (case.samples * parts))
        simulation = Simulation(case.problem, case.mesh, method, simulation.capturing)
        note = f"It blew up at the paper's step, so each was cut into {parts}."
    return *_measure(case, simulation, reference, label, on_progress), note


@torch.no_grad()
def _measure(
    case: Case,
    simulation: Simulation,
    reference: Reference | None,
    label: str,
    on_progress: Progress | None,
) -> tuple[dict[str, float], Final]:
    space, law = simulation.space, case.problem.law
    positive = [law.primitives.index(name) for name in law.positive]
    figures = dict.fromkeys(METRICS if reference else NEED_NO_REFERENCE, 0.0)
    courants, smallest, viscosities = [], [], []
    state = first_state(case, simulation)
    for index, time in enumerate(case.times):
        previous, state = state, simulation.reach(state, time)
        truth = reference(index).to(state.u) if reference else state.u
        bounds = _bounds(case, index, truth[0]) if reference else None
        if case.protocol and bounds is not None:
            _require_stable(state, bounds)
        measures = sample_measures(space, state.u, truth, previous.u, state.viscosity, bounds)
        for metric in figures:
            figures[metric] += float(measures[metric])
        courants.append(state.courant)
        if case.protocol:
            viscosities.append(state.viscosity.mean(0).cpu())
        if positive:
            smallest.append(float(law.to_primitive(state.u)[positive].min()))
        if on_progress:
            on_progress(f"{label} on {case.label}", (index + 1) / case.samples)
    figures.update(courant=max(courants), steps=state.steps, seconds=state.seconds)
    if smallest:
        figures["min_positive"] = min(smallest)
    if reference:
        figures.update(_final_errors(case, space, state, truth))
        if case.protocol and law.dimension == 2:  # its 2D tables count a face from both sides
            figures["jump_error"] *= 2
    density = None
    if case.bins and case.yardstick:
        density = bin_means(simulation, state, case.bins)[0]
        figures.update(case.yardstick.figures(density))
    solution = Subcells(*map(Tensor.cpu, state.subcells)) if state.subcells else state.u.cpu()
    history = torch.stack(viscosities) if viscosities else None
    return figures, Final(case, solution, truth.cpu() if reference else None, density, history)


def first_state(case: Case, simulation: Simulation) -> State:
    """The state at time zero, as the case's protocol has it."""
    # Subcells start from the data's means. Those of a polynomial through a jump may be negative.
    if not case.protocol or simulation.scheme.control == "subcells":
        return simulation.initial_state()
    nodes = case.protocol.nodes(case.mesh, case.method.degree)
    return simulation.initial_state(case.problem.initial(nodes, 0.0))


def _bounds(case: Case, index: int, reference: Tensor) -> Tensor:
    """The range that the first variable should keep at a sample."""
    seen = torch.stack(reference.aminmax())
    if case.bounds is None:
        return seen
    true = case.bounds[index].to(seen)
    if case.protocol:  # the paper's bounds, but never wider than the true ones
        return seen.clamp(*true)
    return true if case.exact is None else torch.stack(torch.cat([seen, true]).aminmax())


def _require_stable(state: State, bounds: Tensor) -> None:
    """A bounded flux, as KPP's, keeps a run that is unstable at a fixed step from overflowing."""
    low, high = bounds
    if (state.u[0] - state.u[0].clamp(low, high)).abs().max() > high - low:
        raise BlowUpError(
            f"The run blew up at t = {state.time:.6g}: it left its bounds by more than their "
            "range. Try a stronger viscosity."
        )


def _final_errors(case: Case, space: Space, state: State, truth: Tensor) -> dict[str, float]:
    if (exact := case.exact) is not None:
        return {
            f"l{q}_final": space.error_norm(state.solution, exact, case.times[-1], q)
            for q in (1, 2)
        }
    return {f"l{q}_final": float(space.norm(state.u[0] - truth[0], q)) for q in (1, 2)}
