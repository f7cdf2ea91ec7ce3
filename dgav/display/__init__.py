"""What a user sees: progress, tables and pictures.

The names load on first use, since matplotlib and rich are slow to import and few runs need both.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dgav.display.comparisons import plot_evaluation
    from dgav.display.history import plot_history
    from dgav.display.metrics import print_metrics
    from dgav.display.runs import plot_run, plot_solution

__all__ = ["plot_evaluation", "plot_history", "plot_run", "plot_solution", "print_metrics"]
_HOMES = dict(zip(__all__, ("comparisons", "history", "runs", "runs", "metrics"), strict=True))

if not TYPE_CHECKING:  # else a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'dgav.display' has no attribute '{name}'")
        return getattr(import_module(f"dgav.display.{_HOMES[name]}"), name)
