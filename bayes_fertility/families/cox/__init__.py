"""Cox's proportional hazards model of birth intervals: hazard(t) = baseline(t) exp(x'b + effects)."""
