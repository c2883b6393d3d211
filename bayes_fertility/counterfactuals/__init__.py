"""What if: scenarios simulated from a fit's draws or from a paper's printed estimates."""

from bayes_fertility.counterfactuals.base import Counterfactuals
from bayes_fertility.counterfactuals.engine import counterfactual, counterfactual_at
from bayes_fertility.counterfactuals.scenarios import read_scenarios

__all__ = ["Counterfactuals", "counterfactual", "counterfactual_at", "read_scenarios"]
