"""What a user sees: progress, tables and pictures."""

from dgav.display.comparisons import plot_evaluation
from dgav.display.history import plot_history
from dgav.display.metrics import print_metrics
from dgav.display.runs import plot_run, plot_solution

__all__ = ["plot_evaluation", "plot_history", "plot_run", "plot_solution", "print_metrics"]
