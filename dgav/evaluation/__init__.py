"""Measuring viscosity models: cases, references, metrics and suites."""

from dgav.evaluation.cases import Case, problem_case
from dgav.evaluation.compare import evaluate
from dgav.evaluation.exact import exact_solution
from dgav.evaluation.reference import open_reference
from dgav.evaluation.rows import METRICS, MeanRatio, Row, mean_ratios
from dgav.evaluation.suites import SUITES, suite_cases

__all__ = [
    "METRICS",
    "SUITES",
    "Case",
    "MeanRatio",
    "Row",
    "evaluate",
    "exact_solution",
    "mean_ratios",
    "open_reference",
    "problem_case",
    "suite_cases",
]
