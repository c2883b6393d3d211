"""What if: scenarios simulated from a fit's draws or from a paper's published estimates."""

from bayes_fertility.analysis.scenarios.engine import counterfactual, counterfactual_at
from bayes_fertility.analysis.scenarios.resolving import read_scenarios
from bayes_fertility.analysis.scenarios.summary import Counterfactuals

__all__ = ["Counterfactuals", "counterfactual", "counterfactual_at", "read_scenarios"]
