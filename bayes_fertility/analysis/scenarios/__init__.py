"""What if: scenarios simulated from a fit's draws or from a paper's published estimates."""

from bayes_fertility.analysis.scenarios.base import Counterfactuals
from bayes_fertility.analysis.scenarios.engine import counterfactual, counterfactual_at
from bayes_fertility.analysis.scenarios.resolving import read_scenarios

__all__ = ["Counterfactuals", "counterfactual", "counterfactual_at", "read_scenarios"]
