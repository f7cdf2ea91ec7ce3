"""What is drawn is the polynomial itself, and each kind of run gets its pictures."""

import numpy as np
import pytest
from matplotlib import rc_context
from PIL import Image

import dgav
from dgav.dg import Space
from dgav.display import plot_evaluation, plot_run, plot_solution
from dgav.display.canvas import Canvas
from dgav.evaluation import Row
from dgav.mesh import MeshSpec
from dgav.storage.tables import write_metrics

LINEAR = dgav.Method(degree=1, compile="false")


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr("dgav.display.canvas.PIXELS", 10_000)
    monkeypatch.setitem(dgav.display.style.STYLE, "savefig.dpi", 40)


def drawn(paths) -> list[str]:
    for path in paths:
        with Image.open(path) as image:
            assert np.asarray(image.convert("L")).std() > 5
    return sorted(path.name for path in paths)


@pytest.mark.parametrize(
    ("name", "mesh"), [("sod", MeshSpec("unstructured", 5)), ("forward_step", MeshSpec(cells=5))]
)
def test_every_point_drawn_is_on_the_polynomial(name, mesh):
    built = dgav.load_problem(name).build_mesh(mesh)
    canvas, nodes = Canvas(built, 4), Space(built, 4).nodes.numpy()
    values = canvas.sample(nodes[0] ** 3 * nodes[-1])
    x, y = canvas.points[0], canvas.points[-1]
    in_step = (x > 0.6) & (y < 0.2) & (name == "forward_step")
    np.testing.assert_allclose(values, np.where(in_step, np.nan, x**3 * y), atol=1e-10)


def test_a_fine_reference_is_computed_only_when_asked_for(tmp_path, monkeypatch):
    monkeypatch.setenv("DGAV_CACHE", str(tmp_path / "cache"))
    problem = dgav.load_problem("buckley_leverett", {"name": r"$\oops$ 波", "final_time": 0.02})
    dgav.solve(problem, mesh=6, method=LINEAR, viscosity="none", frames=2).save(tmp_path)
    with rc_context({"text.usetex": True}):
        assert drawn(plot_solution(tmp_path)) == ["solution.png"]
    assert not (tmp_path / "cache" / "references").exists()
    names = drawn(plot_run(tmp_path))
    assert names == ["animation.gif", "error.png", "solution.png", "viscosity.png"]
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 3


def test_a_run_in_2d(tmp_path):
    problem = dgav.load_problem("squares_2d", {"final_time": 0.01})
    dgav.solve(problem, mesh=4, method=LINEAR, viscosity="entropy").save(tmp_path)
    assert len(drawn(plot_run(tmp_path))) == 4


@pytest.mark.parametrize("name", ["composite", "squares_2d"])
def test_an_evaluation(tmp_path, name):
    problem = dgav.load_problem(name, {"final_time": 0.05})
    rows = dgav.evaluate(problem, ["none", "entropy"], mesh=6, method=LINEAR, frames=1)
    assert drawn(plot_evaluation(tmp_path, rows)) == ["solutions.png", "tradeoff.png"]


def test_tables_and_histories_are_drawn_from_their_files(tmp_path):
    rows = [
        Row("sine", "advection", 1, n, "$a", "done", {"l2_final": n**-2, "rate": 2}, mesh="even")
        for n in (4, 8)
    ]
    write_metrics(tmp_path, rows)
    (tmp_path / "history.csv").write_text(
        "epoch,train_loss,test_loss,lr,steps,seconds\n1,-1,,0.1,4,1\n2,nan,3,0.001,8,2\n"
    )
    assert drawn(plot_run(tmp_path)) == ["convergence.png", "loss.png"]


def test_a_suite_is_drawn_as_ratios(tmp_path):
    figures = {"error": 2, "over_undershoot": 1, "paper_error": 3, "paper_over_undershoot": 4}
    models = ("entropy", "neural")
    rows = [Row("sod", "euler", k, 9, model, "done", figures) for k in (1, 3) for model in models]
    assert drawn(plot_evaluation(tmp_path, rows)) == ["tradeoff.png"]


def test_a_folder_with_no_run_is_refused(tmp_path):
    with pytest.raises(dgav.InputError, match="nothing to draw"):
        plot_run(tmp_path)
