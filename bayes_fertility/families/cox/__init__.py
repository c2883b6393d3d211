"""Cox's proportional hazards model of birth intervals: hazard(t) = baseline(t) exp(x'b + effects)."""

from bayes_fertility.families.cox.derive import cumulative_hazard, derive
from bayes_fertility.families.cox.prepare import prepare
from bayes_fertility.families.cox.simulate import replicate, twin

__all__ = ["cumulative_hazard", "derive", "prepare", "replicate", "twin"]
