"""Bad input exits 2 with its cause and remedy, and no setting is dropped in silence."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch
import yaml

from dgav.cli.schema import read_settings
from dgav.dg import Method
from dgav.mesh import MESH_KINDS
from dgav.physics import LAWS, NUMERICAL_FLUXES
from dgav.text import conf_folder
from dgav.viscosity import VISCOSITIES

REFUSALS = [
    ("slove", "Did you mean 'solve'"),
    ("problem=sod", "Name a command"),
    ("solve sod", "key=value"),
    ("solve --multirnu", "Did you mean '--multirun'"),
    ("solve degre=2", "Did you mean 'degree'"),
    ("solve cfl=0.1", "Did you mean 'time.cfl'"),
    ("solve time.clf=0.1", "Did you mean 'cfl'"),
    ("solve +problem.cfll=1", "Did you mean 'cfl'"),
    ("solve problem=sood", "Did you mean 'sod'"),
    ("solve problem=missing.yaml", "missing.yaml"),
    ("solve viscosity=entorpy", "Did you mean 'entropy'"),
    ("solve mesh=unstructred", "Did you mean 'unstructured'"),
    ("solve flux=rusanov", "numerical_flux=rusanov"),
    ("solve degree=9", "from 1 to 8"),
    ("solve degree=2.5", "whole number"),
    ("solve degree=", "no value"),
    ("solve degree.x=1", "degree"),
    ("solve degree=[1,2", "degree"),
    ("solve time=3", "time.cfl"),
    ("solve time.cfl=nan", "finite"),
    ("solve time.cfl=${nothing}", "nothing"),
    ("solve output.frames=0", "output.frames"),
    ("solve threads=0", "threads"),
    ("solve mesh.cells=1000000000", "memory"),
    ("solve problem=sine problem.initial.u=9**9**9", "initial.u"),
    ("solve problem.initial.p=-1", "positive"),
    ("solve degree=1,2", "Add -m"),
    ("solve resume=nowhere", "no run to resume"),
    ("solve --config-dir nowhere", "not a folder"),
    ("solve plugins=[nowhere.py]", "not a Python file"),
    ("train recipe=nothing", "Unknown recipe"),
    ("train environment=random_1e", "Did you mean 'random_1d'"),
    ("train train.lrr=1", "Did you mean 'lr'"),
    ("train -m train.lrr=1,2", "Did you mean 'lr'"),
    ("train -m hydra/launcher=joblip", "Did you mean 'joblib'"),
    ("plot", "run=outputs/RUN"),
    ("export run=a model=b", "either"),
    ("train environment=ripples_1d", "no longer shipped. Use environment=extended_1d"),
    # Settings that would have no effect
    ("solve viscosity.c_k=1", "viscosity=neural"),
    ("solve viscosity=none viscosity.c_k=1", "viscosity.c_k"),
    ("solve diffusion.tau=3", "sipg"),
    ("solve mesh.seed=3", "mesh=unstructured"),
    ("solve mesh.path=a.msh mesh=structured", "mesh=gmsh"),
    ("solve problem=sine flux.gamma=1.4", "gamma"),
    ("solve train.lr=0.1", "`dgav train`"),
    ("solve models=[entropy]", "`dgav eval`"),
    ("eval viscosity=modal", "models=[modal]"),
    ("eval models=[none] viscosity.c_k=1", "viscosity.c_k"),
    ("eval suite=paper_1d degree=3", "suite.degrees"),
    ("eval suite=paper_1d problem=sod", "suite.problems"),
    ("eval suite.degrees=[1]", "without a suite"),
    ("train environment=random_1d problem=sod", "environment"),
    ("train environment.count=2", "without an environment"),
    ("train viscosity=entropy", "viscosity"),
    ("train hydra/launcher=submitit_slurm", "only with -m"),
    ("train hydra.sweep.dir=out", "Add -m"),
]


@pytest.mark.parametrize(("line", "phrase"), REFUSALS)
def test_refusal(dgav, line, phrase):
    dgav(line).fails(2, phrase)
    assert not list(Path().rglob("*.h5"))


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
@pytest.mark.parametrize("command", ["solve", "train", "eval"])
def test_cuda_without_a_gpu(dgav, command):
    dgav(f"{command} device=cuda").fails(2, "device=cpu")


def test_help_imports_neither_torch_nor_hydra():
    code = "import sys, dgav.cli as c; c.main(['solve', '--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "viscosity=entropy" in words
    assert not {"torch", "hydra", "numpy"} & set(words)


def test_version_is_ours(dgav):
    assert dgav("solve degree=1 --version").done().out.startswith("dgav 0.")


def test_flags_go_anywhere_and_names_take_any_case(dgav):
    out = (
        dgav(
            "viscosity=none Degree=2 SOLVE --cfg job Viscosity.C_K=2 VISCOSITY=Entropy time.cfl=1/4"
        )
        .done()
        .out
    )
    settings = yaml.safe_load(out)
    assert (settings["degree"], settings["time"]["cfl"]) == (2, 0.25)
    assert settings["viscosity"] == {"name": "entropy", "c_k": 2}


def test_every_field_of_the_method_has_a_key():
    typed = {
        "degree": 2,
        "numerical_flux": {"name": "hll"},
        "diffusion": {"name": "sipg", "tau": 4},
        "limiter": {"name": "none"},
        "viscosity": {"every": 2},
        "initial": "project",
        "flux_points": "quadrature",
        "device": "cpu",
        "dtype": "float32",
        "compile": False,
    }
    methods = [
        read_settings("solve", {**typed, "time": {"integrator": "ssprk3", **step}}).method()
        for step in ({"cfl": 0.1}, {"dt": 0.1}, {"steady": 0.1, "max_steps": 5})
    ]
    for name, default in vars(Method()).items():
        assert any(getattr(method, name) != default for method in methods), name


def test_each_group_has_a_file_for_each_option():
    shipped = {
        group: {name for name, cls in table.items() if cls.__module__.startswith("dgav.")}
        for group, table in {"flux": LAWS, "viscosity": VISCOSITIES}.items()
    }
    fluxes = ["auto", *NUMERICAL_FLUXES]
    for group, names in {**shipped, "mesh": MESH_KINDS, "numerical_flux": fluxes}.items():
        files = (conf_folder() / group).glob("*.yaml")
        options = {file.stem: yaml.safe_load(file.read_text())["name"] for file in files}
        assert options == {name: name for name in names}
