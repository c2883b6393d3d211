"""Whether a fit is the right model: predictive checks, cross-validation and prior sensitivity."""

from bayes_fertility.checks.result import Checks
from bayes_fertility.checks.running import check, leave_one_out

__all__ = ["Checks", "check", "leave_one_out"]
