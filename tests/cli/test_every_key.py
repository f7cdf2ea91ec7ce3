"""Every key of every command changes its result, or the user is told that it cannot.

The keys come from the schemas, so a new one fails here until `CHANGES` has a value for it.
"""

import csv
import functools
import itertools
import re
from dataclasses import dataclass, field, fields
from pathlib import Path
from unittest import mock

import pytest
import torch
from safetensors.torch import load_file

from dgav.cli.arguments import COMMANDS
from dgav.cli.schema import as_data, command_module, leaves
from dgav.cli.solver_settings import METHOD_KEYS
from dgav.contents import digest, file_digest
from dgav.dg import Method
from dgav.learning import windows
from dgav.learning.environment import ProblemSet
from dgav.physics import LAWS
from dgav.problems.sources import KEYS as PROBLEM_KEYS
from dgav.storage.trajectory import load_trajectory
from dgav.text import parse_yaml
from dgav.viscosity import VISCOSITIES

# The jump lies inside a cell, and is strong enough to wake the limiter.
TUBE = """
flux: euler
domain: [[0, 1]]
final_time: 0.03
define: {jump: 0.45}
initial: {rho: "where(x < jump, 1, 0.2)", vx: 0, p: "where(x < jump, 1, 0.002)"}
boundary: dirichlet
mesh: {cells: 4}
"""
SQUARE = """
flux: advection
domain: [[0, 1], [0, 1]]
final_time: 0.01
initial: x + y^2
boundary: {default: dirichlet, part: {dirichlet: 5}}
sides: {part: x < 0.1}
mesh: {cells: 2}
"""
MESH = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
    "$EndNodes\n$Elements\n2\n1 2 2 0 1 1 2 3\n2 2 2 0 1 1 3 4\n$EndElements\n"
)
PLUGIN = """
from dataclasses import dataclass
from dgav.viscosity import EntropyViscosity, register_viscosity
@register_viscosity
@dataclass(frozen=True)
class Weaker(EntropyViscosity):
    c_max: float = 0.01
"""
FILES = {
    "tube.yaml": TUBE,
    "square.yaml": SQUARE,
    "square.msh": MESH,
    "weaker.py": PLUGIN,
    "probes.csv": "t,x,p\n0.01,0.2,1\n0.01,0.5,1\n0.01,0.7,1",
    "set.yaml": "degrees: [1]\nsamples: 1\nrefine: 2\nsets: [{problem: tube.yaml, cells: [4, 5]}]",
    "family.yaml": "degrees: [1]\ncells: 3\nsamples: 1\nsteps: 1\nsets: [{family: advection}]",
}
OTHER_SUITES = ("suite.seed", "suite.shapes", "suite.protocol")
SUITE = """
problems:
  - problem: tube.yaml
    method: {numerical_flux: hllc, flux_points: quadrature}
    frames: 2
    runs: [{degrees: [1, 2]}]
  - {problem: square.yaml, frames: 1, runs: [{degrees: [1]}]}
"""

SUBCELL_CONSTANTS = {
    "smooth": 9, "front": 9, "shock": 0, "contact": 0, "sharpness": 1, "linearity": 1,
}  # fmt: skip

# A key's change is the last word; the words before it give the key something to act on.
CHANGES = {
    "plugins": "plugins=[weaker.py]",
    "threads": "threads=2",
    "seed": "seed=1",
    "degree": "degree=2",
    "numerical_flux.name": "numerical_flux=hll",
    "diffusion.name": "diffusion=sipg",
    "diffusion.tau": "diffusion=sipg diffusion.tau=4",
    "limiter.name": "limiter=none",
    "time.integrator": "time.integrator=lsrk54",
    "time.cfl": "time.cfl=0.03",
    "time.dt": "time.dt=0.005",
    "time.steady": "time.steady=0.5",
    "time.max_steps": "time.steady=0.5 time.max_steps=1",
    "output.forces": "output.forces=[left]",
    "output.integrals": "output.integrals=true",
    "output.probes": "output.probes=[0.5]",
    "output.every": "time.dt=0.005 output.probes=[0.5] output.every=1",
    "problem.source": "problem.source.rho=1",
    "flux.mu": "flux=navier_stokes flux.mu=0.001 flux.mu=0.002",
    "flux.prandtl": "flux=navier_stokes flux.mu=0.001 flux.prandtl=1",
    "flux.gas_constant": "flux=navier_stokes flux.mu=0.001 "
    "problem.boundary.left={noslip:{temperature:1}} flux.gas_constant=2",
    "initial": "initial=project",
    "flux_points": "flux_points=quadrature",
    "dtype": "dtype=float32",
    "output.frames": "output.frames=3",
    "output.picture": "output.picture=true",
    "mesh.name": "mesh=unstructured",
    "mesh.cells": "mesh.cells=6",
    "mesh.seed": "mesh=unstructured mesh.seed=1",
    "mesh.shape": "problem=square.yaml mesh.shape=quadrilateral",
    "mesh.path": "problem=square.yaml mesh.path=square.msh",
    "problem.name": "problem.name=lax",
    "problem.flux": "problem.flux.gamma=2",
    "problem.domain": "problem.domain=[0,2]",
    "problem.geometry": "problem.boundary=wall problem.geometry=spherical",
    "problem.final_time": "problem.final_time=0.02",
    "problem.initial": "problem.initial.vx=0.1",
    "problem.boundary": "problem.boundary=periodic",
    "problem.exact": "problem=square.yaml problem.exact=x",
    "problem.define": "problem.define.jump=0.7",
    "problem.mesh": "problem.mesh.cells=6",
    "problem.cfl": "problem.cfl=0.03",
    "problem.cutouts": "problem=square.yaml problem.cutouts=[[[0.5,1],[0.5,1]]]",
    "problem.sides": "problem=square.yaml problem.sides.part=y<0.1",
    "flux.name": "problem=square.yaml flux=burgers",
    "flux.gamma": "flux.gamma=2",
    "flux.velocity": "problem=square.yaml flux.velocity=[1,0]",
    "viscosity.name": "viscosity=modal",
    "viscosity.every": "viscosity.every=3",
    "viscosity.c_k": "viscosity.c_k=0.01",
    "viscosity.c_max": "viscosity.c_max=0.01",
    "viscosity.c_a": "{use}=modal viscosity.c_a=-1",
    "viscosity.c_kappa": "{use}=modal viscosity.c_kappa=9",
    **{
        f"viscosity.{key}": f"{{use}}=subcell viscosity.{key}={value}"
        for key, value in SUBCELL_CONSTANTS.items()
    },
    "viscosity.model": "{use}=neural viscosity.model=paper",
    "viscosity.path": "{use}=supervised viscosity.path=ones viscosity.path=halves",
    "models": "models=modal",
    "suite.name": "suite=stress",
    "suite.seed": "suite.seed=1",
    "suite.protocol": "suite.protocol=paper",
    "suite.shapes": "suite.shapes=triangle",
    "suite.degrees": "suite.degrees=2",
    "suite.problems": "suite.problems=square.yaml",
    "reference.refine": "problem.initial.vx=x reference.refine=3",
    "reference.path": "reference.path=probes.csv",
    "environment.problem": "environment.problem=lax",
    "environment.vary": "environment.vary={cfl:[0.03]}",
    "environment.family": "environment=family.yaml environment.family=burgers",
    "environment.count": "environment=family.yaml environment.count=3",
    "environment.dimension": "environment=family.yaml environment.dimension=2",
    "environment.degrees": "environment.degrees=[2]",
    "environment.cells": "environment.cells=6",
    "environment.shape": "environment.problem=square.yaml environment.shape=quadrilateral",
    "environment.meshes": "environment.meshes=[unstructured]",
    "environment.final_time": "environment.final_time=0.02",
    "environment.steps": "environment.final_time=0.1 environment.steps=1",
    "environment.room": "network=invariant environment.room=20",
    "environment.smooth": "loss.blend=7 environment.smooth=true",
    "environment.samples": "environment.samples=3",
    "environment.refine": "environment.vary={initial.vx:[x]} environment.refine=3",
    "network.name": "network=paper",
    "network.width": "network.width=5",
    "network.depth": "network.depth=2",
    "network.activation": "network.activation=tanh",
    "network.features": "network=paper network.features=[state]",
    "network.stats": "network=paper network.stats=[mean]",
    "train.epochs": "train.epochs=2",
    "train.lr": "train.lr=0.1",
    "train.batch_size": "train.batch_size=1",
    "train.accumulate": "train.batch_size=1 train.accumulate=2",
    "train.minutes": "train.epochs=2 train.minutes=1e-9",
    "train.init": "network.width=null network.depth=null train.init=base_1d",
    "train.optimizer": "train.epochs=2 train.optimizer=adamw",
    "train.schedule": "train.schedule=plateau",
    "train.patience": "train.schedule=plateau train.epochs=3 train.lr=1e-30 train.patience=1",
    "train.weight_decay": "train.epochs=2 train.weight_decay=0.5",
    "train.clip": "train.clip=0.1",
    "train.sensitivity": "train.sensitivity=1e-6",
    "train.test_every": "train.epochs=2 train.test_every=2",
    "train.max_loss": "train.max_loss=1e-30",
    "train.first_steps": "environment.samples=4 train.first_steps=1",
    "train.min_growth": "{growing} train.growth_tolerance=0.01 train.min_growth=2",
    "train.max_growth": "{growing} train.growth_tolerance=99 train.max_growth=2",
    "train.growth_tolerance": "{growing} train.growth_tolerance=99 train.growth_tolerance=0.01",
    "train.windows": "environment.final_time=0.3 environment.samples=3 train.windows=true",
    "loss.blend": "environment=family.yaml environment.family=smooth_advection "
    "environment.degrees=[3] loss.blend=7",
    "loss.excess": "network=paper time.dt=0.06 environment.final_time=0.18 loss.excess=7",
    "loss.q": "loss.q=2",
    "loss.share": "loss.share=1",
    "loss.teacher": "loss.supervised=7 loss.teacher=none",
    **{
        f"loss.{term}": f"loss.{term}=7"
        for term in (
            *("error", "grad_error", "jump_error", "over_undershoot", "oscillation", "pressure"),
            *("mass_variation", "viscosity_penalty", "supervised", "entropy_production"),
        )
    },
    "run": "run=other",
    "animation": "animation=true",
    **{f"slice.{axis}": f"slice.{axis}=0.5" for axis in "xyz"},
    "model": "model=base_1d",
    "dimension": "dimension=2",
}
GROWING = "environment.samples=4 train.epochs=2 train.first_steps=1 train.min_growth=1"
NO_EFFECT = "has no effect|compares the entries of models|Give either run|are fixed"

NEUTRAL = {
    "device",
    "compile",
    "resume",
    "output.checkpoint_seconds",
    "train.checkpoint_steps",
    "output.tensorboard",
}
"""These must leave the result as it is. Each has a test of its own."""


@dataclass(frozen=True)
class Use:
    """A way to use a command. Keys are named by their beginnings."""

    line: str
    refused: tuple[str, ...] = ()
    warned: tuple[str, ...] = ()
    elsewhere: tuple[str, ...] = ()  # tried in another use, which runs the same code
    changes: dict[str, str] = field(default_factory=dict)


QUICK = "time.integrator=ssprk3 compile=false dtype=float64 output.picture=false"
ON_TUBE = f"problem=tube.yaml degree=1 output.frames=2 {QUICK}"
LEARN = "network.width=4 network.depth=1 train.epochs=1"
OWN_CASES = ("problem", "flux.", "mesh", "degree", "output.frames")
STEADY = ("time.steady", "time.max_steps")
FLOWS = ("problem.source", "problem.geometry", "flux.mu", "flux.prandtl", "flux.gas_constant")
MODELS = tuple(f"viscosity.{key}" for key in ("name", "c_", "model", "path", *SUBCELL_CONSTANTS))
USES = {
    "solve": Use(
        f"solve {ON_TUBE} viscosity=entropy",
        warned=("seed",),
    ),
    "eval problem": Use(
        f"eval {ON_TUBE} models=entropy reference.refine=2",
        refused=("suite", "viscosity.name"),
        elsewhere=(*FLOWS[3:], *STEADY),
        warned=("seed",),
    ),
    "eval suite": Use(
        f"eval suite=convergence suite.problems=tube.yaml suite.degrees=1 models=entropy {QUICK}",
        refused=(*OWN_CASES, *STEADY, "viscosity.name", *OTHER_SUITES),
        warned=("seed", "reference"),
        elsewhere=("output.picture", "viscosity.path", "viscosity.model"),
        changes={  # the suite has its own, and these are the defaults
            "numerical_flux.name": "numerical_flux=rusanov",
            "flux_points": "flux_points=nodes",
            "reference.refine": "reference.refine=3",
        },
    ),
    "train problem": Use(
        f"train {ON_TUBE} {LEARN} reference.refine=2 problem.final_time=0.01",
        refused=("environment", *MODELS),
        elsewhere=("network", "train", "loss", "output.picture", *FLOWS, *STEADY),
    ),
    "train environment": Use(
        f"train environment=set.yaml environment.final_time=0.012 {LEARN} {QUICK}",
        refused=(*OWN_CASES, "reference", *MODELS, *STEADY),
        changes={
            "plugins": "loss.supervised=7 plugins=[weaker.py]",
            "limiter.name": "network=invariant limiter=none",  # subcells stay positive unaided
        },
    ),
    "plot": Use(
        "plot run=solved animation=false",
        refused=("slice",),
        warned=("seed",),
        elsewhere=("plugins", "threads"),
        changes={"reference.refine": "reference.refine=2"},
    ),
    "check": Use("check", elsewhere=("",)),  # it makes no files
    "export run": Use(
        "export run=solved",
        refused=("model", "dimension"),
        warned=("seed",),
        elsewhere=("plugins", "threads"),
    ),
    "export model": Use(
        "export model=default", refused=("run",), elsewhere=("plugins", "threads", "seed")
    ),
}


def built_in(registry):
    return [kind for kind in registry.values() if kind.__module__.startswith("dgav.")]


def keys_of(command):
    """The schema's keys, and for a section that takes any keys, those of what it builds."""
    sections = {
        "problem": PROBLEM_KEYS,
        "flux": ["name", *(f.name for law in built_in(LAWS) for f in fields(law)[1:])],
        "viscosity": ["name", "every", *(f.name for v in built_in(VISCOSITIES) for f in fields(v))],
        "environment": [f.name for f in fields(ProblemSet)],
    }
    defaults = as_data(command_module(command).Schema())
    keys = [key for key, _ in leaves(defaults)]
    keys += [f"{name}.{key}" for name in defaults if defaults[name] == {} for key in sections[name]]
    return [key for key in dict.fromkeys(keys) if key not in NEUTRAL]


def result_in(folder):
    """A digest of what a command made, without its timings and its copies of the settings."""
    parts = {"threads": torch.get_num_threads()}
    for path in sorted(folder.glob("*")):
        if path.name == "trajectory.h5":
            trajectory = load_trajectory(path)
            problem = trajectory.problem()  # its name and exact solution go into the pictures
            parts["frames"] = trajectory.u[:], problem.name, problem.exact is None
        elif path.name == "checkpoint.safetensors":
            parts["weights"] = sorted(load_file(path).items())
        elif path.suffix == ".csv":
            rows = csv.DictReader(path.read_text().splitlines())
            parts[path.name] = [row | {"seconds": None} for row in rows]
        elif path.suffix in (".png", ".gif", ".onnx", ".vtkhdf"):
            parts[path.name] = file_digest(path)
    return digest(parts)


@pytest.fixture
def attempt(dgav, monkeypatch):
    """Run a line once among the small files above, and return its outcome and its result."""
    for name, text in FILES.items():
        Path(name).write_text(text)
    for name, weight in (("ones", "1 "), ("halves", "0.5 ")):
        Path(name).mkdir()
        for layer in ("h1", "h2", "h3", "h4", "h5", "out"):
            Path(name, f"w_{layer}_m1.dat").write_text(weight * (2 if layer == "h1" else 1))
            Path(name, f"b_{layer}_m1.dat").write_text("0")
    suites = {"convergence": SUITE, "stress": SUITE.replace("frames: 2", "frames: 1")}
    monkeypatch.setattr(
        "dgav.evaluation.suites.read_yaml", lambda path: parse_yaml(suites[path.stem], "A suite")
    )
    monkeypatch.setattr("dgav.learning.study._COMPARED", 2)
    monkeypatch.setitem(windows.STEPS, 1, 8)
    folders = (Path(str(number)) for number in itertools.count())

    @functools.cache
    def run(line):
        folder = next(folders)
        torch.set_num_threads(1)
        with mock.patch.dict(VISCOSITIES):  # a plugin must not outlast its run
            outcome = dgav(f"{line} hydra.run.dir={folder}")
        return outcome, result_in(folder)

    return run


@pytest.mark.parametrize("name", USES)
def test_every_key_changes_the_result_or_says_that_it_cannot(dgav, attempt, name):
    use, faults = USES[name], {}
    command = use.line.split()[0]
    for folder, slope in (("solved", "x"), ("other", "2*x")) if "run=" in use.line else ():
        line = f"solve {ON_TUBE} viscosity=entropy problem.initial.vx={slope}"
        dgav(f"{line} hydra.run.dir={folder}").done()
    keys = keys_of(command)
    for key in keys:
        assert key in CHANGES, f"Give CHANGES a value of {key} that changes a result."
        if key.startswith(use.elsewhere):
            continue
        words = use.changes.get(key, CHANGES[key])
        words = words.replace("{use}", "models" if command == "eval" else "viscosity")
        *context, change = words.replace("{growing}", GROWING).split()
        if key.startswith(use.refused + use.warned):
            section = key.partition(".")[0]
            if section in use.refused and key != max(k for k in keys if k.startswith(section)):
                continue  # a section is refused as a whole
            outcome, _ = attempt(f"{use.line} {change}")
            status = 2 if key.startswith(use.refused) else 0
            if outcome.status != status or not re.search(NO_EFFECT, outcome.err):
                faults[key] = f"is not pointed out: {outcome.err}"
            continue
        before, old = attempt(" ".join([use.line, *context]))
        after, new = attempt(" ".join([use.line, *context, change]))
        if before.status or after.status == 2 or "Error" in after.err:
            faults[key] = f"could not be tried: {before.err} {after.err}"
        elif old == new:
            faults[key] = "changes nothing"
    assert not faults, "\n".join(f"{key} {fault}" for key, fault in faults.items())


def test_every_command_and_every_field_of_the_method_is_covered():
    assert {use.line.split()[0] for use in USES.values()} == set(COMMANDS)
    assert METHOD_KEYS.keys() == {field.name for field in fields(Method)}


def test_a_suites_saved_config_runs_the_same_again(attempt):
    _, first = attempt(USES["eval suite"].line)
    assert attempt("eval --config-name 0/config.yaml")[1] == first


def test_a_key_that_needs_another_says_so(attempt):
    keys = "train.patience=5 train.min_growth=3 loss.teacher=modal"
    outcome, _ = attempt(f"{USES['train environment'].line} {keys}")
    for word in keys.split():
        assert f"{word.partition('=')[0]} has no effect" in outcome.done().err
