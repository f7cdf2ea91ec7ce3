"""Configs in a user's folder, as people write and save them."""

from pathlib import Path

import pytest
import yaml

EXPERIMENT = """# @package _global_
# Résumé: a gentler step
defaults:
  - override /viscosity: entropy
Degree: 2
viscosity: {C_K: 2}
time.cfl: 1/4
"""
QUICK = "degree=1 mesh.cells=4 viscosity=none output.frames=1 output.picture=false"


def write(name, text, encoding="utf-8"):
    path = Path("mine", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))


@pytest.fixture
def shown(dgav):
    return lambda line: yaml.safe_load(dgav(f"{line} --config-dir mine --cfg job").done().out)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_keeps_the_package_header(shown, encoding):
    write("experiment/gentle.yaml", EXPERIMENT.replace("\n", "\r\n"), encoding)
    settings = shown("solve +experiment=gentle")
    assert (settings["degree"], settings["time"]["cfl"]) == (2, 0.25)
    assert settings["viscosity"] == {"name": "entropy", "c_k": 2}


@pytest.mark.parametrize(
    "text",
    [
        "viscosity: entropy",
        "viscosity: {name: entropy}",
        "defaults: [{viscosity: entropy}]",
        "defaults: [solve, _self_, {override viscosity: entropy}]",
    ],
)
def test_a_main_config_needs_no_header(shown, text):
    write("study.yaml", text)
    write("solve.yaml", text)
    assert shown("solve --config-name study")["viscosity"] == {"name": "entropy"}
    assert shown("solve")["viscosity"] == {"name": "entropy"}


def test_the_command_line_wins(shown):
    write("solve.yaml", "viscosity: {name: entropy, c_k: 2, every: 3}\nmesh: {cells: 7}\ndegree: 2")
    assert shown("solve viscosity=entropy")["viscosity"]["c_k"] == 2
    assert "c_k" not in shown("solve ~viscosity.c_k")["viscosity"]
    settings = shown("solve viscosity=modal mesh=unstructured degree=4")
    assert settings["viscosity"] == {"name": "modal", "every": 3}
    assert (settings["mesh"]["cells"], settings["degree"]) == ([7], 4)


def test_a_folder_named_like_a_key_is_not_a_group(shown):
    write("models/notes.yaml", "a: 1")
    assert shown("eval models=entropy")["models"] == ["entropy"]


def test_a_users_option_builds_on_a_shipped_one(shown):
    write("viscosity/strong.yaml", "defaults: [entropy, _self_]\nc_k: 3")
    viscosity = shown("solve viscosity=strong viscosity.c_max=1")["viscosity"]
    assert viscosity == {"name": "entropy", "c_k": 3, "c_max": 1}


def test_a_recipe_lies_beneath_the_command_line(shown):
    write(
        "recipe/mine.yaml", "environment: paper_1d\nnetwork: invariant\ntrain: {lr: 0.5, epochs: 7}"
    )
    settings = shown("train recipe=mine train.lr=0.25 network=paper")
    assert (settings["train"]["lr"], settings["train"]["epochs"]) == (0.25, 7)
    assert (settings["environment"]["file"], settings["network"]["name"]) == ("paper_1d", "paper")


def test_a_users_problem_wins_over_the_shipped_one_of_that_name(dgav, summary):
    text = "flux: burgers\ndomain: [[0, 1]]\nfinal_time: 0.003\ninitial: {u: 1}\nboundary: periodic"
    write("problem/sod.yaml", text)
    dgav(f"solve problem=sod --config-dir mine hydra.run.dir=run {QUICK}").done()
    assert summary("run")["time"] == 0.003


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("degre: 2", "Did you mean 'degree'"),
        ("degree: [2", "line 1"),
        ("- degree", "has no keys"),
        ("degree: 2\ndegree: 3", "repeats"),
        ("degree: 2\nDegree: 3", "twice"),
        ("defaults: [{viscosity: entorpy}]", "entorpy"),
        ("viscosity: {_target_: os.mkdir, path: made}", "_target_"),
    ],
)
def test_bad_configs(dgav, text, phrase):
    write("solve.yaml", text)
    dgav("solve --config-dir mine").fails(2, phrase)
    assert not Path("made").exists()
