"""What is to be solved: a law, a domain, initial data and boundary conditions."""

import itertools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from dgav.errors import InputError, choose
from dgav.mesh import Box, Mesh, MeshSpec, format_point
from dgav.physics import Field, Forcing, Law, NavierStokes, SourceFunction
from dgav.problems.fields import require_state, require_values
from dgav.scheme import Boundary, Method
from dgav.space.revolution import TURNS

OTHER_SIDES = "default"
BOUNDARY_CHECK_TIMES = 33
_PYFR_PERIODIC = re.compile(r"periodic[-_]\w+[-_][lr]", re.IGNORECASE)
_ON_AXIS = 1e-9  # of the largest radius
_PLAIN_FIELDS = frozenset(("name", "final_time", "cfl", "mesh"))  # none alters the exact solution


@dataclass(frozen=True, eq=False)
class Problem:
    """An initial-boundary value problem, from `load_problem` or from Python functions.

    `dataclasses.replace` leaves behind an `exact` or a `source` that its changes make untrue.
    """

    name: str
    law: Law
    domain: Box
    final_time: float
    initial: Field
    boundary: Mapping[str, Boundary] | Boundary  # The key "default" serves sides not named.
    exact: Field | None = None
    mesh: MeshSpec = field(default_factory=MeshSpec)
    cfl: float | None = None
    source: dict[str, Any] | None = None  # Plain data from which `load_problem` rebuilds it.
    cutouts: Sequence[Box] = ()  # Boxes taken out of a generated mesh.
    sides: Mapping[str, Field] = field(default_factory=dict)  # Each is non-zero on its faces.
    forcing: Forcing | SourceFunction | None = None  # The source term, added to the law's own.
    geometry: str = "planar"  # If it is round, the last coordinate is the radius.
    _as_made: Mapping[str, Any] | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        """Refuse what is wrong on any mesh."""
        self._drop_the_outdated()
        self._check_geometry()
        _check_box(self.domain, self.law.dimension, "domain")
        for cutout in self.cutouts:
            _check_box(cutout, self.law.dimension, "cutout")
        if self.cutouts and self.law.dimension == 1:
            raise InputError("cutouts are for 2D and 3D problems. In 1D, shorten the domain.")
        for name, value in (("final_time", self.final_time), ("cfl", self.cfl)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite, not {value}.")
        for rule in self._rules.values():
            rule.face_kind.require_suitable(self.law)

    def _check_geometry(self) -> None:
        law, turns = self.law, self.turns
        if turns and law.dimension + turns > 3:
            fitting = "cylindrical or planar" if law.dimension == 2 else "planar"
            raise InputError(
                f"geometry: {self.geometry} has no meaning in {law.dimension}D. Use {fitting}."
            )
        if turns and len(law.variables) > 1:
            if type(law).pressure is Law.pressure:
                raise InputError(f"Define pressure(u) on the {law.name} law, or keep it planar.")
            if law.is_viscous and not isinstance(law, NavierStokes):
                raise InputError(f"The viscous flux of {law.name} needs geometry: planar.")

    @property
    def turns(self) -> int:
        """The power of the radius in the geometry's measures."""
        return TURNS[choose("geometry", self.geometry, TURNS)]

    @property
    def is_bare(self) -> bool:
        """Whether the equation is du/dt + div f = 0 in a plane, but for a viscous flux."""
        return not (self.turns or self.sources())

    def _drop_the_outdated(self) -> None:
        """`replace` hands `_as_made` on, which shows the fields that it has changed."""
        names = [field.name for field in fields(self) if field.name != "_as_made"]
        before = self._as_made or {}
        changed = {name for name, value in before.items() if getattr(self, name) is not value}
        decisive = changed - _PLAIN_FIELDS - {"source"}
        if decisive and "exact" not in changed and self.exact is not None:
            warnings.warn(
                f"The problem's stated exact solution is dropped, since its {min(decisive)} was "
                "changed.",
                stacklevel=5,
            )
            object.__setattr__(self, "exact", None)
        if changed and "source" not in changed and self.source is not None:
            plain = {name: _plain(getattr(self, name)) for name in sorted(changed - decisive)}
            object.__setattr__(self, "source", None if decisive else self.source | plain)
        object.__setattr__(self, "_as_made", {name: getattr(self, name) for name in names})

    def sources(self) -> Forcing | None:
        """The law's source and the problem's together; None if there is neither."""
        return self._sources

    @cached_property
    def _sources(self) -> Forcing | None:
        given = self.law.source if self.law.has_source else None, self.forcing
        parts = [
            part if isinstance(part, Forcing) else Forcing.of(part, self.law.dimension)
            for part in given
            if part is not None
        ]
        return sum(parts[1:], parts[0]) if parts else None

    def require_steady(self) -> None:
        """Refuse data that changes in time. A source in Python is taken at t = 0."""
        changing = [f"the side '{side}'" for side, rule in self._rules.items() if rule.unsteady]
        if isinstance(self.forcing, Forcing) and self.forcing.unsteady:
            changing.append("the source")
        if changing:
            raise InputError(
                f"time.steady looks for a state that lasts, but {changing[0]} of '{self.name}' "
                "depends on t. Take t out of it, or solve in time."
            )

    def stepping(self, method: Method) -> Method:
        """Return `method` with this problem's `cfl`, unless it chooses its own step."""
        return method if method.cfl or method.dt else replace(method, cfl=self.cfl)

    @property
    def _rules(self) -> Mapping[str, Boundary]:
        return self.boundary if isinstance(self.boundary, Mapping) else {OTHER_SIDES: self.boundary}

    def build_mesh(self, spec: MeshSpec | None = None) -> Mesh:
        """Build a mesh with this problem's sides. What `spec` leaves unset is its own."""
        spec = spec or self.mesh
        if spec.from_file == self.mesh.from_file:
            spec = replace(spec, shape=spec.shape or self.mesh.shape)
        if spec.from_file:
            spec = replace(spec, path=spec.path or self.mesh.path)
        else:
            spec = replace(spec, cells=spec.cells or self.mesh.cells)
        mesh = spec.build(self.domain, self.cutouts, self._is_on_a_side)
        self._check_dimension(mesh)
        mesh = replace(mesh, sides=self._sides_of(mesh))
        self._warn_of_ungrouped(mesh)
        return mesh

    @property
    def is_tied_to_mesh(self) -> bool:
        """Whether other counts of cells are out of the question, or would pose another problem.

        A side that a formula ends within a side of the box ends at the nearest vertex.
        """
        if self.mesh.from_file or not self.sides:
            return self.mesh.from_file
        mesh = self.mesh.build(self.domain, self.cutouts)
        centres = map(mesh.face_centres, mesh.sides.values())
        pairs = itertools.product(self.sides.values(), centres)
        return any(0 < _selected(*pair).mean() < 1 for pair in pairs)

    def _is_on_a_side(self, centres: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Whether a formula under `sides` selects each of the faces with these midpoints."""
        fits = centres.shape[1] == self.law.dimension
        chosen = [_selected(selects, centres) for selects in self.sides.values() if fits]
        return np.asarray(np.any([np.zeros(len(centres), dtype=bool), *chosen], axis=0))

    def _warn_of_ungrouped(self, mesh: Mesh) -> None:
        """Where a file names some of its boundary, the rest may have been forgotten."""
        given = {side.casefold() for side in self._rules}
        rest = [side for side in mesh.ungrouped if side in mesh.sides and side not in given]
        groups = mesh.sides.keys() - mesh.ungrouped - self.sides.keys()
        if rest and groups and OTHER_SIDES in self._rules:
            faces = np.concatenate([mesh.sides[side] for side in rest])
            warnings.warn(
                f"{len(faces)} boundary face(s) are in none of the mesh's groups, as at "
                f"{format_point(mesh.face_centres(faces[:1])[0])}, and take the default condition, "
                f"{self._rules[OTHER_SIDES].kind}. Put them in a group, or name them under "
                f"'boundary' as: {', '.join(rest)}.",
                stacklevel=3,
            )

    def conditions(self, mesh: Mesh) -> dict[str, Boundary]:
        """Return the condition on each side, such that every boundary face has exactly one."""
        self._check_dimension(mesh)
        if self.turns and (lowest := mesh.bounds[-1][0]) < -_ON_AXIS * mesh.bounds[-1][1]:
            raise InputError(
                f"With geometry: {self.geometry}, {'xy'[mesh.dimension - 1]} is the radius, but it "
                f"goes down to {lowest:.6g}. Keep the part of the domain from 0 up."
            )
        rules = dict(self._rules)
        default = rules.pop(OTHER_SIDES, None)
        given = {choose("side", name, mesh.sides): rule for name, rule in rules.items()}
        conditions: dict[str, Boundary] = {}
        covered = np.zeros((len(mesh.cells), len(mesh.shape.faces)), dtype=bool)
        for side in dict.fromkeys([*given, *mesh.sides]):
            faces = mesh.sides[side]
            taken = covered[faces[:, 0], faces[:, 1]]
            if side not in given and taken.all():
                continue
            rule = given.get(side, default)
            if self.turns:
                rule = self._beside_axis(mesh, side, rule, is_named=side in given)
            if rule is None and _PYFR_PERIODIC.fullmatch(side):
                rule = Boundary("periodic")
            if rule is None:
                raise InputError(
                    f"The side '{side}' has no boundary condition. Add it under 'boundary'. "
                    f"The sides of this mesh are: {', '.join(mesh.sides)}."
                )
            if taken.any():
                raise InputError(
                    f"The side '{side}' overlaps another that has a condition, at "
                    f"{format_point(mesh.face_centres(faces[taken])[0])}. Name only one of them."
                )
            covered |= mesh.face_mask(faces)
            conditions[side] = rule
        self._check_data(mesh, conditions)
        return conditions

    def _beside_axis(
        self, mesh: Mesh, side: str, rule: Boundary | None, is_named: bool
    ) -> Boundary | None:
        """The condition of a side in a round geometry, whose axis is a mirror."""
        radii = mesh.face_centres(mesh.sides[side])[:, -1]
        on_axis = radii <= _ON_AXIS * mesh.bounds[-1][1]
        mirror = "wall" if self.law.has_walls else "neumann"
        if on_axis.all() and not is_named:
            return Boundary(mirror)
        if rule and on_axis.any() and (rule.kind != mirror or rule.data):
            remedy = f"Make it {mirror}" if on_axis.all() else "Name that part under 'sides'"
            raise InputError(
                f"The side '{side}' is {rule.kind}, but {'it' if on_axis.all() else 'part of it'} "
                f"lies on the axis, where the radius is 0. {remedy}."
            )
        return rule

    def _check_dimension(self, mesh: Mesh) -> None:
        if mesh.dimension != self.law.dimension:
            raise InputError(
                f"The mesh is {mesh.dimension}D, but the problem '{self.name}' is "
                f"{self.law.dimension}D. Choose another mesh or problem."
            )

    def _sides_of(self, mesh: Mesh) -> dict[str, Any]:
        """Add the sides that formulas select, and trim overlaps from those no condition names."""
        known = {side.casefold() for side in mesh.sides}
        named = {side.casefold() for side in self._rules}
        sides = {}
        taken = np.zeros((len(mesh.cells), len(mesh.shape.faces)), dtype=bool)
        for side, selects in self.sides.items():
            if side.casefold() in known:
                continue
            faces = mesh.boundary_faces()
            chosen = _selected(selects, mesh.face_centres(faces))
            sides[side] = faces[chosen & ~taken[faces[:, 0], faces[:, 1]]]
            if not len(sides[side]):
                raise InputError(
                    f"sides.{side} holds at the midpoint of no free boundary face. "
                    "Check its formula, or refine the mesh."
                )
            taken |= mesh.face_mask(sides[side])
        selected = taken.copy()
        for side in sorted(mesh.sides, key=lambda side: side.casefold() not in named):
            faces = mesh.sides[side]
            lost = selected if side.casefold() in named else taken
            sides[side] = faces[~lost[faces[:, 0], faces[:, 1]]]
            taken |= mesh.face_mask(faces)
        return {
            side: faces for side, faces in sides.items() if len(faces) or side.casefold() in named
        }

    def _check_data(self, mesh: Mesh, conditions: Mapping[str, Boundary]) -> None:
        """Try the data on this mesh, so that the time loop need not check it."""
        x = torch.from_numpy(mesh.centres().T)
        require_state(self.law, self.initial(x, 0.0), x, "The initial data")
        if self.exact is not None:
            require_values(
                self.exact(x, self.final_time), self.law.variables, x, "The exact solution"
            )
        for side, rule in conditions.items():
            if rule.data is None:
                continue
            x = torch.from_numpy(mesh.face_centres(mesh.sides[side]).T)
            kind = rule.face_kind
            for t in np.linspace(0, self.final_time, BOUNDARY_CHECK_TIMES if rule.unsteady else 1):
                values, label = rule.data(x, float(t)), f"At t = {t:.6g}, the side '{side}'"
                if kind.values == "state":
                    require_state(self.law, values, x, label)
                else:
                    require_values(values, list(kind.defaults(self.law)), x, label, kind.positive)


def _selected(selects: Field, points: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray(selects(torch.from_numpy(points.T), 0.0)[0].numpy() != 0)


def _plain(value: Any) -> Any:
    """Spell one of the plain fields as a problem file would."""
    if isinstance(value, MeshSpec):
        return {key: _plain(part) for key, part in asdict(value).items() if part is not None}
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, Path) else value


def _check_box(box: Box, dimension: int, name: str) -> None:
    if len(box) != dimension:
        raise InputError(f"The {name} needs {dimension} pair(s) [low, high], not {len(box)}.")
    for low, high in box:
        if not 0 < high - low < math.inf:
            raise InputError(
                f"The {name} is empty or endless: in [{low}, {high}], "
                "the first number must be below the second."
            )
