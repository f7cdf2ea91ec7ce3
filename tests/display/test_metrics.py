"""The terminal's table."""

from io import StringIO

from rich.console import Console

from dgav.display import print_metrics
from dgav.evaluation import Row


def test_every_figure_is_whole_at_80_columns_and_names_are_not_markup():
    path = "outputs/2025-01-01_00-00-00_000000_train/" * 3 + "model.safetensors"
    figures = {"error": 2615200.0, "over_undershoot": 1.234e-5, "steps": 123456}
    figures |= {"paper_error": 2836800.0, "paper_over_undershoot": 19289.0}
    rows = [
        Row("[red]kpp", "kpp", 5, 7200, model, "done", figures, 8) for model in (path, "entropy")
    ]
    rows.append(Row("[red]kpp", "kpp", 5, 7200, "[/b]", "failed", {}, 8, note="[/i] blew up"))
    console = Console(width=80, record=True, file=StringIO())
    print_metrics(rows, console)
    text = console.export_text()
    assert max(map(len, text.splitlines())) <= 80
    assert "…" not in text
    for expected in ("2615200", "2836800", "1.23e-05", "19289", "123456"):
        assert text.count(expected) == 2
    for expected in ("[red]kpp", "[/b]", "[/i] blew up", "failed", "1.000", "Caldana"):
        assert expected in text


def test_a_weak_baseline_does_not_flatter_the_comparison_with_the_paper():
    errors = {"neural": [(2, 1), (8, 1)], "entropy": [(16, 2), (16, 2)]}  # ours, the paper's
    rows = [
        Row("sod", "euler", degree, 9, model, "done", {"error": ours, "paper_error": paper}, 5)
        for model, pairs in errors.items()
        for degree, (ours, paper) in enumerate(pairs, 1)
    ]
    console = Console(width=80, record=True, file=StringIO())
    print_metrics(rows, console)
    ratios, absolute = console.export_text().split("over the paper's own")
    assert "0.250 0.500" in " ".join(ratios.split())
    assert "neural 4.000 entropy 8.000" in " ".join(absolute.split())
