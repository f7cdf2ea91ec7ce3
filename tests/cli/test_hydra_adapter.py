"""Hydra's private names stay in one file, and what replaces the others acts as they do."""

import ast
import re
import tomllib
from pathlib import Path

import hydra
import pytest

import dgav
from dgav.cli import main

PACKAGE = Path(dgav.__file__).parent


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def hydras_private_names():
    """Its private functions, methods and fields."""
    pattern = re.compile(r"(?:def |class |self\.|^    )(_[A-Za-z]\w*)", re.MULTILINE)
    files = Path(hydra.__file__).parent.rglob("*.py")
    names = {name for path in files for name in pattern.findall(path.read_text("utf-8"))}
    return {"repository", "config_search_path", *filter(is_private, names)}


def trespasses(source, private):
    nodes = list(ast.walk(ast.parse(source)))
    imported = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            imported += [f"{node.module}.{alias.name}" for alias in node.names]
    hydras = [name for name in imported if name.startswith("hydra")]
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    found = {name for name in hydras if any(map(is_private, name.split(".")))}
    return found | ((used - own) & private if hydras else set())


def test_only_the_adapter_uses_private_names_and_hydra_is_capped():
    private = hydras_private_names()
    example = "from hydra import _internal\nresult._return_value"
    assert trespasses(example, private) == {"hydra._internal", "_return_value"}
    files = [p.name for p in PACKAGE.rglob("*.py") if trespasses(p.read_text("utf-8"), private)]
    assert files == ["hydra_adapter.py"]
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert any(re.fullmatch(r"hydra-core>=.*,<1\.\d+", line) for line in project["dependencies"])


@pytest.mark.parametrize(
    ("flags", "events"),
    [
        ([], "run_start job_start job_end run_end"),
        (["-m"], "multirun_start job_start job_end multirun_end"),
    ],
)
def test_callbacks_hear_of_runs_and_sweeps(flags, events, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("listener.py").write_text(
        "class Listener:\n"
        + "".join(
            f"    def on_{event}(self, config, **rest):\n"
            f"        with open('heard', 'a') as file: print('{event}', file=file)\n"
            for kind in ("run", "multirun", "job")
            for event in (f"{kind}_start", f"{kind}_end")
        )
    )
    line = (
        "solve degree=1 mesh.cells=4 viscosity=entropy problem.final_time=0.01 output.frames=1 "
        "output.picture=false +hydra.callbacks.listener._target_=listener.Listener"
    )
    assert main([*line.split(), *flags]) == 0
    assert Path("heard").read_text().split() == events.split()
