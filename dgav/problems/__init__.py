"""Problems: read from files of formulas, or made from Python functions."""

from dgav.problems.fields import FormulaField, require_state
from dgav.problems.loading import load_problem
from dgav.problems.problem import Problem
from dgav.problems.sources import builtin_problems

__all__ = ["FormulaField", "Problem", "builtin_problems", "load_problem", "require_state"]
