"""Whether a fit is the right model: predictive checks, cross-validation and prior sensitivity."""

from bayes_fertility.analysis.checks.result import Checks
from bayes_fertility.analysis.checks.running import check, leave_one_out

__all__ = ["Checks", "check", "leave_one_out"]
