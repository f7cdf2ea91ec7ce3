"""The wheel works on its own, away from the checkout."""

import json
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def run(*words, folder):
    finished = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_the_wheel_solves_and_trains_with_its_own_configs_and_models(tmp_path):
    run(sys.executable, "-m", "build", "-wn", "--outdir", tmp_path, ROOT, folder=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "venv", symlinks=True)
    python, dgav = (tmp_path / "venv" / "bin" / name for name in ("python", "dgav"))
    pip = sys.executable, "-m", "pip", "--python", python, "--disable-pip-version-check"
    run(*pip, "install", "--no-deps", "--no-index", wheel, folder=tmp_path)
    # Borrow torch and the rest. A path in a .pth file does not bring the editable install along.
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    where = run(python, "-c", "import dgav.text as t; print(t.conf_folder())", folder=tmp_path)
    assert Path(where.strip()) == site / "dgav" / "conf"
    run(dgav, "solve", "problem=sod", "hydra.run.dir=solved", folder=tmp_path)
    short = "train problem=sod degree=1 mesh.cells=8 train.epochs=1 compile=false output.frames=2"
    run(dgav, *short.split(), "hydra.run.dir=trained", folder=tmp_path)
    for folder in ("solved", "trained"):
        assert json.loads((tmp_path / folder / "summary.json").read_text())["status"] == "done"
    assert (tmp_path / "trained" / "model.safetensors").is_file()
